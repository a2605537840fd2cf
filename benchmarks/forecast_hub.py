"""Weekly COVID-19 cases and deaths in 44 states, 1 to 4 weeks ahead, as the US Forecast Hub asked.

python benchmarks/forecast_hub.py [--study NAME]... [--early] [--out FILE]

A forecast reads daily counts up to a Sunday. The score is twice the pinball loss at five quantiles.
--early scores earlier origins instead, on which any change to the model's form is to be chosen.
"""

import argparse

import numpy as np
import pandas as pd
from outside import COUNTS, WINDOW, covid_table, reference
from quiet import quiet_fit

from bayes_rded import DelayModel, Panel
from bayes_rded.inference.workers import run_tasks

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
DRIVER = "log_recent_cases"
STUDIES = {
    "cases": ("cases", DelayModel()),
    "deaths": ("deaths", DelayModel()),
    "deaths after cases": ("deaths", DelayModel(max_lag=28, shared=[DRIVER])),
}
LATE = {
    "cases": pd.date_range("2020-08-02", periods=6, freq="7D"),
    "deaths": pd.date_range("2020-07-19", periods=6, freq="7D"),
}
EARLY = {
    "cases": pd.date_range("2020-05-17", periods=6, freq="14D"),
    "deaths": pd.date_range("2020-05-17", periods=8, freq="7D"),
}


def daily_table():
    """Running totals of cases and deaths, and the logarithm of the last 7 days' cases."""
    places = pd.read_csv(reference("data/covid/sources/time_series_covid19_deaths_US.csv"))
    deaths = places.groupby("Province_State").sum(numeric_only=True).filter(like="/20")
    deaths.columns = pd.to_datetime(deaths.columns, format="%m/%d/%y")
    table = covid_table(counts=True)[["state", "date", "cases", "population"]]
    table["deaths"] = deaths.stack()[pd.MultiIndex.from_frame(table[["state", "date"]])].to_numpy()
    recent = table.groupby("state")["cases"].diff(7).fillna(table["cases"])
    return table.assign(**{DRIVER: np.log(recent.clip(lower=0) + 1)}), deaths


def forecast(name, table, origin):
    response, model = STUDIES[name]
    reading = COUNTS | {"response": response, "covariates": model.shared}
    panel = Panel.from_frame(table[table["date"] <= origin], unit="state", time="date", **reading)
    fit = quiet_fit(model, panel, start=WINDOW["start"])
    rows = fit.forecast_quantiles(27, QUANTILES, totals="cdc-week")
    names = {"location": "state", "horizon": "weeks_ahead", "target_end_date": "week_end"}
    rows = rows.rename(columns=names | {"output_type_id": "quantile"})
    return rows.assign(model=name, origin=origin, converged=fit.converged)


def weekly(totals):
    """From running totals: state x date."""
    weeks = totals.loc[:, totals.columns.day_of_week == 5].diff(axis=1)
    return (
        weeks.rename_axis(index="state", columns="week_end").stack().rename("value").reset_index()
    )


def scores(table, truth):
    rows = table.merge(truth.rename(columns={"value": "seen"}), on=["state", "week_end"])
    error = rows["seen"] - rows["value"]
    rows["score"] = 2 * np.maximum(rows["quantile"] * error, (rows["quantile"] - 1) * error)
    rows["below"] = error < 0
    result = rows.pivot_table("score", "model", "weeks_ahead", sort=False).round(1)
    below = rows.pivot_table("below", "model", "quantile")
    by_model = rows.groupby("model")
    return result.assign(
        all=by_model["score"].mean().round(1),
        **{"50% cover": below[0.75] - below[0.25], "95% cover": below[0.975] - below[0.025]},
        **{"above median": 1 - below[0.5], "least value": by_model["value"].min()},
        converged=by_model["converged"].mean(),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", choices=STUDIES, action="append")
    parser.add_argument("--early", action="store_true")
    parser.add_argument("--out", help="a CSV file for the quantiles")
    args = parser.parse_args()
    (daily, deaths), origins = daily_table(), EARLY if args.early else LATE
    tasks = [(n, daily, origin) for n in args.study or STUDIES for origin in origins[STUDIES[n][0]]]
    table = pd.concat([rows for _, rows in sorted(run_tasks(forecast, tasks))], ignore_index=True)
    if args.out:
        table.to_csv(args.out, index=False)
    for response, rows in table.groupby(table["model"].map(lambda name: STUDIES[name][0])):
        cases = daily.pivot(index="state", columns="date", values="cases")
        truth = weekly(deaths if response == "deaths" else cases)
        if response == "cases" and not args.early:
            truth, hub = (
                pd.read_csv(reference(f"data/hub/{name}.csv"), parse_dates=["week_end"])
                for name in ("truth", "cases")
            )
            rows = pd.concat([rows, hub], ignore_index=True)
        print(scores(rows.astype({"converged": float}), truth).round(3).to_string())


if __name__ == "__main__":
    main()
