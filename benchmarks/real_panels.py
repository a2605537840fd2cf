"""Real panels with a known answer, beside least squares with unit and time effects.

python benchmarks/real_panels.py [--panel NAME]... [--engine NAME] [--reports DIR]
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from outside import reference
from quiet import quiet_fit

import bayes_rded as rded
from bayes_rded.inference.workers import run_tasks
from bayes_rded.model.least_squares import LeastSquares


class Study(NamedTuple):
    file: str
    columns: str  # unit, time and response
    reading: dict
    model: dict


def short(max_lag, history):
    return {"max_lag": max_lag, "history": history}


JUICE = "log_price,deal,feature"
COUNT = {"response_kind": "count"}
ROADS = COUNT | {"exposure": "population", "covariates": "beertax,unemp,log_income,drinkage"}
HEAT, COLD = {"shared": ["tmean"]}, {"shared": ["temperature"]}
WET = {"modifier": "rain_mm=flow_mm"}
STUDIES = {
    "gasoline": Study("gasoline", "country year log_fuel_per_car", {}, {}),
    "firms": Study("empluk", "firm year log_emp", {"group": "sector"}, short(2, 2)),
    "grunfeld": Study("grunfeld", "firm year inv", {}, short(2, 2)),
    "patents": Study("patents", "firm year patents", COUNT, short(3, 2)),
    "road deaths": Study("fatalities", "state year fatal", ROADS, short(1, 1)),
    "democracy": Study("democracy", "country year log_gdp_x100", {}, short(4, 4)),
    "depression": Study("depression", "patient week score_change", {}, short(1, 1)),
    "juice": Study("orange_juice", "store week log_units", {"covariates": JUICE}, short(4, 3)),
    "cigarettes": Study("cigar", "state year log_sales", {}, {}),
    "rivers": Study("rivers", "catchment date flow_mm", {}, {}),
    "wet ground": Study("rivers", "catchment date flow_mm", {}, WET),
    "log wet ground": Study("rivers", "catchment date flow_mm", {"log": "flow_mm"}, WET),
    "london": Study("london_heat", "borough date deaths", HEAT, HEAT),
    "deaths": Study(
        "covid_deaths",
        "state date deaths_per_million",
        {"cumulative": True},
        {"max_lag": 28},
    ),
    "cities": Study(
        "korea_temperature",
        "city date deaths",
        COUNT | COLD | {"covariates": "temperature"},
        COLD | {"nonlinear": ["temperature"]},
    ),
    "flu": Study(
        "flu",
        "district week cases",
        COUNT | {"exposure": "pop_share", "covariates": []},
        {"periods": [52]},
    ),
}


def read(study):
    unit, time, response = study.columns.split()
    options = {"response_kind": "amount", **study.reading}
    file = reference(f"data/panels/{study.file}.csv")
    return rded.Panel.from_file(file, unit=unit, time=time, response=response, **options)


def least_squares(study, panel):
    """Each driver's response at steps 0 and 1, with the latter's standard error.

    It is from first differences, on lags up to 3. A count is a log rate.
    """
    outcome = np.diff(panel.response, prepend=np.nan) if panel.cumulative else panel.response
    if panel.response_name in panel.logged:
        outcome = np.log(outcome)
    if panel.response_kind == "count":
        outcome = np.log((outcome + 0.5) / panel.exposures(range(outcome.shape[1])))
    lags = min(3, study.model.get("max_lag", 3)) + 1
    series = [(outcome, 0), *((values, lag) for values in panel.covariates for lag in range(lags))]
    columns = np.array([pd.DataFrame(values.T).shift(lag) for values, lag in series])
    weights, columns = 1.0 * np.isfinite(columns).all(axis=0), np.nan_to_num(columns)
    method = LeastSquares(weights, np.arange(len(outcome)), "shared" not in study.model, True)
    slopes, covariance = method.together(columns[0], columns[1:])
    steps = {name: slice(n * lags, n * lags + 2) for n, name in enumerate(panel.covariate_names)}
    return {
        name: f"{slopes[at][0]:.3g}, {slopes[at].sum():.3g} ({covariance[at, at].sum() ** 0.5:.2g})"
        for name, at in steps.items()
    }


def described(name, options, reports):
    study = STUDIES[name]
    panel = read(study)
    fit = quiet_fit(rded.DelayModel(**study.model), panel, robustness=bool(reports), **options)
    if reports:
        fit.write_report(reports / f"{name}.html")
    table = fit.drivers().set_index("covariate")
    table = table.filter(regex="^(probability|lag|mean_delay|long_run.*|varies|detectable)$")
    if len(table):
        steps = fit.response().set_index(["step", "covariate"])
        table["step 0"], table[["step 1", "lower", "upper"]] = steps.loc[0, "mean"], steps.loc[1]
        table["last step"] = steps.loc[steps.index[-1][0], "mean"]
        table["least squares"] = pd.Series(least_squares(study, panel))
    said = str(fit).rpartition("\n\n")[2]  # the other models, the checks and the notes
    if len(modified := fit.modifiers()):
        said += "\n" + modified.iloc[::10].to_string(index=False, float_format="{:.3g}".format)
    listing = table.to_string(float_format="{:.3g}".format)
    return "\n".join([f"\n== {name}, {fit.seconds:.0f} s. {fit.verdict}", listing, said])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panel", choices=STUDIES, action="append")
    parser.add_argument("--engine", default="laplace")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--reports", type=Path, help="a folder for each fit's report")
    args = parser.parse_args()
    options = {"engine": args.engine, "seed": args.seed}
    for _, text in run_tasks(
        described, [(n, options, args.reports) for n in args.panel or STUDIES]
    ):
        print(text, flush=True)


if __name__ == "__main__":
    main()
