"""Weekly COVID-19 cases in 44 states, 1 to 4 weeks ahead, beside the US Forecast Hub's forecasts.

python benchmarks/forecast_hub.py [--early] [--variant NAME]... [--chains N] [--draws N]

A forecast reads daily counts up to a Sunday. The score is twice the pinball loss at five quantiles.
--early scores six origins before August instead, against the panel itself, and needs no Hub data.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from outside import WINDOW, covid_states, reference

from bayes_rded import DelayModel, Drift, FitWarning
from bayes_rded.inference.workers import run_tasks

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
EARLY = pd.date_range("2020-05-17", "2020-07-26", freq="14D")
LATE = pd.date_range("2020-08-02", "2020-09-06", freq="7D")
VARIANTS = {
    "default": DelayModel(),
    "no wander": DelayModel(drift=Drift(wander=False)),
    "no factors": DelayModel(drift=Drift(factors=0)),
    "neither": DelayModel(drift=Drift(wander=False, factors=0)),
    "history 28": DelayModel(history=28),
    "backlogs kept": DelayModel(),
}


def forecast(name, panel, origin, sampling):
    warnings.simplefilter("ignore", FitWarning)  # convergence is counted below
    known = replace(panel.until(panel.grid.position(origin)), keep_backlogs=name == "backlogs kept")
    fit = VARIANTS[name].fit(
        known, start=WINDOW["start"], seed=1, cores=1, progress=False, **sampling
    )
    table = fit.forecast_quantiles(27, QUANTILES, totals="cdc-week")
    names = {"location": "state", "horizon": "weeks_ahead", "target_end_date": "week_end"}
    table = table.rename(columns=names | {"output_type_id": "quantile"})
    return table.assign(model=name, origin=origin, converged=fit.converged)


def own_truth(panel):
    totals = pd.DataFrame(panel.response.T, panel.grid.values(), list(panel.units))
    weeks = (
        totals[totals.index.day_of_week == 5].diff().rename_axis(index="week_end", columns="state")
    )
    return weeks.stack().rename("value").reset_index()


def scores(table, truth):
    rows = table.merge(truth.rename(columns={"value": "seen"}), on=["state", "week_end"])
    error = rows["seen"] - rows["value"]
    rows["score"] = 2 * np.maximum(rows["quantile"] * error, (rows["quantile"] - 1) * error)
    rows["below"] = error < 0
    result = rows.pivot_table("score", "model", "weeks_ahead", sort=False).round()
    below = rows.pivot_table("below", "model", "quantile")
    by_model = rows.groupby("model")
    return result.assign(
        all=by_model["score"].mean().round(),
        **{"50% cover": below[0.75] - below[0.25], "95% cover": below[0.975] - below[0.025]},
        **{"above median": 1 - below[0.5], "least value": by_model["value"].min()},
        converged=by_model["converged"].mean(),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--early", action="store_true")
    parser.add_argument("--variant", choices=VARIANTS, action="append")
    parser.add_argument("--out", help="a CSV file for the quantiles")
    for flag in ("--chains", "--draws", "--cores"):
        parser.add_argument(flag, type=int)
    args = parser.parse_args()
    sampling = {name: value for name in ("chains", "draws") if (value := getattr(args, name))}
    panel, tables = covid_states(counts=True, covariates=[]), []
    if args.early:
        truth = own_truth(panel)
    else:
        truth = pd.read_csv(reference("data/hub/truth.csv"), parse_dates=["week_end"])
        tables.append(pd.read_csv(reference("data/hub/cases.csv"), parse_dates=["week_end"]))
    origins, names = EARLY if args.early else LATE, args.variant or ["default"]
    tasks = [(name, panel, origin, sampling) for name in names for origin in origins]
    tables += [table for _, table in sorted(run_tasks(forecast, tasks, cores=args.cores))]
    table = pd.concat(tables, ignore_index=True).astype({"converged": float})
    if args.out:
        table.dropna(subset="origin").to_csv(args.out, index=False)
    print(scores(table, truth).round(3).to_string())


if __name__ == "__main__":
    main()
