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
    lags: range = range(1)  # of each driver in least squares, beside `own` lags of the response
    own: int = 2


def short(max_lag, history):
    return {"max_lag": max_lag, "history": history}


JUICE = "log_price,deal,feature,log_price_minute_maid,log_price_own_label"
COUNT = {"response_kind": "count"}
ROADS = COUNT | {"exposure": "population", "covariates": "beertax,unemp,log_income,drinkage"}
HEAT, COLD = {"shared": ["tmean"]}, {"shared": ["temperature"]}
WET = {"modifier": "rain_mm=flow_mm"}
STUDIES = {
    "gasoline": Study("gasoline", "country year log_fuel_per_car", {}, {}, range(2), 1),
    "firms": Study("empluk", "firm year log_emp", {"group": "sector"}, short(2, 2), range(2)),
    "grunfeld": Study("grunfeld", "firm year inv", {}, short(2, 2)),
    "patents": Study("patents", "firm year patents", COUNT, short(3, 2)),
    "road deaths": Study("fatalities", "state year fatal", ROADS, short(1, 1), own=1),
    "democracy": Study("democracy", "country year log_gdp_x100", {}, short(4, 4), own=4),
    "depression": Study("depression", "patient week score_change", {}, short(1, 1), own=1),
    "juice": Study("orange_juice", "store week log_units", {"covariates": JUICE}, short(4, 3)),
    "cigarettes": Study("cigar", "state year log_sales", {}, {}, own=3),
    "rivers": Study("rivers", "catchment date flow_mm", {}, {}, own=3),
    "wet ground": Study("rivers", "catchment date flow_mm", {}, WET, own=3),
    "log wet ground": Study("rivers", "catchment date flow_mm", {"log": "flow_mm"}, WET, own=3),
    "london": Study("london_heat", "borough date deaths", HEAT, HEAT, own=0),
    "deaths": Study(
        "covid_deaths",
        "state date deaths_per_million",
        {"cumulative": True},
        {"max_lag": 28},
        own=0,
    ),
    "cities": Study(
        "korea_temperature",
        "city date deaths",
        COUNT | COLD | {"covariates": "temperature"},
        COLD | {"nonlinear": ["temperature"]},
        own=0,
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
    """Each driver's coefficient at lag 0, and its standard error. A count is a log rate."""
    outcome = np.diff(panel.response, prepend=np.nan) if panel.cumulative else panel.response
    if panel.response_name in panel.logged:
        outcome = np.log(outcome)
    if panel.response_kind == "count":
        outcome = np.log((outcome + 0.5) / panel.exposures(range(outcome.shape[1])))
    series = [(values, lag) for lag in study.lags for values in panel.covariates]
    series = [(outcome, 0), *series, *((outcome, 1 + lag) for lag in range(study.own))]
    columns = np.array([pd.DataFrame(values.T).shift(lag) for values, lag in series])
    weights, columns = 1.0 * np.isfinite(columns).all(axis=0), np.nan_to_num(columns)
    method = LeastSquares(weights, np.arange(len(outcome)), "shared" not in study.model)
    slopes, covariance = method.together(columns[0], columns[1:])
    pairs = zip(panel.covariate_names, slopes, covariance.diagonal() ** 0.5, strict=False)
    return {name: f"{slope:.3g} ({error:.2g})" for name, slope, error in pairs}


def described(name, options, reports):
    study = STUDIES[name]
    panel = read(study)
    fit = quiet_fit(rded.DelayModel(**study.model), panel, robustness=True, **options)
    if reports:
        fit.write_report(reports / f"{name}.html")
    table = fit.drivers().set_index("covariate")
    table = table.filter(regex="^(probability|lag|mean|lower|upper|long_run.*|varies|detectable)$")
    if len(table):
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
