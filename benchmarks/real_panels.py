"""Real panels with a known answer, beside least squares with unit and time effects.

python benchmarks/real_panels.py [--panel NAME]... [--chains N --draws N]
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from outside import reference

import bayes_rded as rded


class Study(NamedTuple):
    file: str
    columns: str  # unit, time, response and the driver of interest
    lags: range  # of the driver in least squares, beside `own` lags of the response
    own: int = 3
    reading: tuple = ()
    shared: bool = False


JUICE = "log_price,deal,feature,log_price_minute_maid,log_price_own_label"
DEATHS = "state date deaths_per_million new_cases_per_million"
STUDIES = {
    "juice": Study(
        "orange_juice", "store week log_units log_price", range(1), 3, (("covariates", JUICE),)
    ),
    "cigarettes": Study("cigar", "state year log_sales log_price", range(1)),
    "rivers": Study("rivers", "catchment date flow_mm rain_mm", range(2)),
    "london": Study("london_heat", "borough date deaths tmean", range(4), 0, shared=True),
    "london as counts": Study(
        "london_heat", "borough date deaths tmean", range(4), 0, (("response_kind", "count"),), True
    ),
    "deaths": Study("covid_deaths", DEATHS, range(29), 0, (("cumulative", True),)),
    "deaths as a level": Study("covid_deaths", DEATHS, range(29), 0, (("response_kind", "level"),)),
}


def read(study):
    unit, time, response, _ = study.columns.split()
    options = {"response_kind": "amount", **dict(study.reading)}
    file = reference(f"data/panels/{study.file}.csv")
    return rded.Panel.from_file(file, unit=unit, time=time, response=response, **options)


def least_squares(study, panel):
    """The driver's coefficient at each lag, and the standard error of their sum, by unit."""
    unit, time, response, driver = study.columns.split()
    table = panel.to_frame()
    if panel.cumulative or not panel.is_amount:
        table[response] = table.groupby(unit)[response].diff()
    pasts = [(driver, lag) for lag in study.lags] + [
        (response, 1 + lag) for lag in range(study.own)
    ]
    lagged = pd.concat([table.groupby(unit)[name].shift(lag) for name, lag in pasts], axis=1)
    kept = lagged.notna().all(axis=1) & table[response].notna()
    dummies = pd.get_dummies(table.loc[kept, [unit] if study.shared else [unit, time]].astype(str))
    x, y = (
        np.column_stack([lagged[kept], dummies]).astype(float),
        table.loc[kept, response].to_numpy(),
    )
    weights = np.linalg.pinv(x)
    influence = weights[: len(study.lags)].sum(axis=0) * (y - x @ (weights @ y))
    error = np.linalg.norm(pd.Series(influence).groupby(table.loc[kept, unit].to_numpy()).sum())
    return (weights @ y)[: len(study.lags)], error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panel", choices=STUDIES, action="append")
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--seed", type=int, default=1)
    for flag in ("--draws", "--cores"):
        parser.add_argument(flag, type=int)
    args = parser.parse_args()
    sampling = {name: getattr(args, name) for name in ("chains", "draws", "cores", "seed")}
    warnings.simplefilter("ignore", rded.FitWarning)  # each fit's verdict is printed
    for name in args.panel or STUDIES:
        study, driver = STUDIES[name], STUDIES[name].columns.split()[-1]
        panel = read(study)
        fit = rded.DelayModel(shared=[driver] * study.shared).fit(panel, progress=False, **sampling)
        by_lag, error = least_squares(study, panel)
        row = fit.drivers().set_index("covariate").loc[driver]
        profile = fit.delays().query("covariate == @driver")
        print(f"\n== {name}, {fit.seconds:.0f} s\n{fit}")
        print(f"mean delay {row['mean_delay']:.1f}; largest share {profile['mean'].max():.2f}")
        print(
            f"least squares: {by_lag.sum():.3g} ({error:.2g}) in all, {by_lag[0]:.3g} at lag 0, "
            f"mean delay {by_lag @ study.lags / by_lag.sum():.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
