"""Predict the daily increments of held-out states: ours, the paper's procedure, a trailing mean.

Every method holds out the same states, and selects covariates and lags from the others alone.
"""

import argparse
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from outside import WINDOW, covid_states

from bayes_rded import DelayModel, FitWarning, replication
from bayes_rded.outputs import write_csv
from bayes_rded.posterior.prediction import predict, predictive_draws

ROW = ["unit", "time"]
MEMBERS = 500
PAPER = DelayModel.from_toml("paper")
MODELS = {
    "ours": PAPER,
    "ours, default model": DelayModel(),
    "ours, counts": DelayModel(),
    "ours, counts, no drivers": DelayModel(drivers="none"),
    "ours, lag_basis_size=15": replace(PAPER, lag_basis_size=15),
    "ours, student_t off": replace(PAPER, drift=replace(PAPER.drift, student_t=False)),
}


def daily(panel):
    """Each state's increments, and what its previous week says."""
    levels = pd.DataFrame(panel.response.T, panel.grid.values(), list(panel.units))
    steps = levels.diff()
    columns = {
        "observed": steps.shift(-1),
        "trailing": steps.rolling(7).mean(),
        "size": steps.abs().rolling(7).mean() + 1,
    }
    table = pd.DataFrame({name: values.unstack() for name, values in columns.items()})
    times = table.index.get_level_values(1)
    return table[(times >= WINDOW["start"]) & (times <= WINDOW["end"])].rename_axis(ROW)


def crps(members, observed):
    """E|X - y| - E|X - X'| / 2 for each row of members."""
    count = members.shape[1]
    spread = np.sort(members) @ (2 * np.arange(count) - count + 1) / (count * (count - 1))
    return np.abs(members - observed.to_numpy()[:, None]).mean(axis=1) - spread


def with_errors(point, trained, train, test):
    """A point prediction, dressed in the training states' errors relative to the week's growth."""
    errors = ((train["observed"] - trained) / train["size"]).dropna()
    levels = np.quantile(errors, (np.arange(MEMBERS) + 0.5) / MEMBERS)
    point = point.reindex(test.index)
    members = point.to_numpy()[:, None] + test["size"].to_numpy()[:, None] * levels
    lower, upper = np.quantile(members, [0.05, 0.95], axis=1)
    columns = {"mean": point, "median": point, "lower": lower, "upper": upper}
    return test[["observed"]].assign(**columns, crps=crps(members, test["observed"]))


def baselines(train, test):
    known, held = daily(train), daily(test)
    tables = {"trailing 7-day mean": with_errors(held["trailing"], known["trailing"], known, held)}
    for label, threshold in (("paper", 0.3), ("paper, threshold by loo", "loo")):
        result = replication.run(train, threshold=threshold, **WINDOW)
        points, fits = result.predict(test).set_index(ROW), result.fits().set_index(ROW)
        for name, column in ((label, "delay"), (f"{label}, no delay", "no_delay")):
            tables[name] = with_errors(points[column], fits[column], known, held)
    table = pd.concat(tables, names=["method"]).join(points["derivative"])
    return table.reset_index().assign(max_rhat=np.nan)


def as_counts(name, sampling, train, test):
    """Its row t + 1 is the others' growth at t.

    The model has no prediction for a fall or a backlog, so the trailing mean stands in there.
    """
    whole, day = covid_states(counts=True), pd.Timedelta(days=1)
    window = {key: pd.Timestamp(time) + day for key, time in WINDOW.items()}
    fit = MODELS[name].fit(
        whole.select_units(train.units), **window, **sampling, progress=False, robustness=False
    )
    held, truth = whole.select_units(test.units), daily(test)["observed"]
    members = predictive_draws(fit, held, draws=2 * MEMBERS, seed=1).to_numpy()
    members = members * 1e6 / held.exposure[:, :1]
    trailing = daily(test)["trailing"].to_numpy().reshape(members.shape[1:])
    members = np.where(np.isnan(members), trailing, members).reshape(len(members), -1).T
    lower, median, upper = np.quantile(members, [0.05, 0.5, 0.95], axis=1)
    table = truth.reset_index().assign(
        mean=members.mean(axis=1), median=median, lower=lower, upper=upper
    )
    return table.assign(method=name, crps=crps(members, truth), max_rhat=fit.summary()["max_rhat"])


def ours(name, sampling, train, test):
    if "counts" in name:
        return as_counts(name, sampling, train, test)
    fit = MODELS[name].fit(train, **WINDOW, **sampling, progress=False, robustness=False)
    table = predict(fit, test)
    members = predictive_draws(fit, test, draws=MEMBERS, seed=1).to_numpy().reshape(MEMBERS, -1).T
    scores = crps(members, table["observed"])
    return table.assign(method=name, crps=scores, max_rhat=fit.summary()["max_rhat"])


def scores(rows):
    rows = rows.assign(derivative=rows.groupby(ROW)["derivative"].transform("first"))
    losses = rows[["method", "unit"]].assign(
        mse=(rows["mean"] - rows["observed"]) ** 2,
        mae=(rows["median"] - rows["observed"]).abs(),
        crps=rows["crps"],
        coverage=rows["observed"].between(rows["lower"], rows["upper"]),
        bias=rows["mean"] - rows["observed"],
        derivative_mse=(rows["mean"] - rows["derivative"]) ** 2,
    )
    assert losses.notna().all(axis=None)
    assert rows["method"].value_counts().nunique() == 1
    table = losses.drop(columns="unit").groupby("method", sort=False).mean()
    by_state = losses.pivot_table("mse", "unit", "method")
    table["se_of_mse_less_first"] = by_state.sub(by_state[table.index[0]], axis=0).sem()
    return table.assign(max_rhat=rows.groupby("method")["max_rhat"].max())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folds", type=int, default=4)
    parser.add_argument("--draws", type=int, help="in each of four chains (default: as in a fit)")
    parser.add_argument("--models", nargs="*", default=["ours"], choices=MODELS)
    parser.add_argument("--only", type=int, help="run this fold alone")
    parser.add_argument("--cache", type=Path, help="a folder that keeps each fold's predictions")
    args = parser.parse_args()
    panel = covid_states()
    warnings.simplefilter("ignore", FitWarning)  # the table shows R-hat
    sampling = {"draws": args.draws, "seed": 1}
    methods = {name: partial(ours, name, sampling) for name in args.models}
    states, parts = np.random.default_rng(0).permutation(sorted(panel.units)), []
    for fold in range(args.folds) if args.only is None else [args.only]:
        held = sorted(states[fold :: args.folds])
        split = panel.select_units(sorted(set(states) - set(held))), panel.select_units(held)
        for name, method in {**methods, "baselines": baselines}.items():
            path = args.cache and args.cache / f"{name} {args.draws} {fold} of {args.folds}.csv"
            if path and path.exists():
                parts.append(pd.read_csv(path, parse_dates=["time"]))
                continue
            parts.append(method(*split))
            if path:
                write_csv(parts[-1], path)
    print(scores(pd.concat(parts, ignore_index=True)).round(3).to_string())


if __name__ == "__main__":
    main()
