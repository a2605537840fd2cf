"""Predict the daily increments of held-out states: ours, the paper's procedure, a trailing mean.

Every method holds out the same states, and selects covariates and lags from the others alone.
"""

from functools import partial

import numpy as np
import pandas as pd
from outside import WINDOW, covid_states
from quiet import quiet_fit

from bayes_rded import Delay, DelayModel, replication
from bayes_rded.inference.workers import run_tasks
from bayes_rded.posterior.predictive.prediction import predict, predictive_draws

ROW = ["unit", "time"]
MEMBERS, FOLDS = 500, 4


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
    return table.reset_index().assign(converged=np.nan)


def as_counts(train, test):
    """Its row t + 1 is the others' growth at t, so its lags start at 1.

    At lag 0 it would read the very day that it predicts, and one covariate is a copy of the cases.
    The model has no prediction for a fall or a backlog, so the trailing mean stands in there.
    """
    whole, day = covid_states(counts=True), pd.Timedelta(days=1)
    window = {key: pd.Timestamp(time) + day for key, time in WINDOW.items()}
    model = DelayModel(covariates=dict.fromkeys(whole.covariate_names, Delay(min_lag=1)))
    fit = quiet_fit(model, whole.select_units(train.units), **window)
    held, truth = whole.select_units(test.units), daily(test)["observed"]
    members = predictive_draws(fit, held, draws=2 * MEMBERS, seed=1).to_numpy()
    members = members * 1e6 / held.exposure[:, :1]
    trailing = daily(test)["trailing"].to_numpy().reshape(members.shape[1:])
    members = np.where(np.isnan(members), trailing, members).reshape(len(members), -1).T
    lower, median, upper = np.quantile(members, [0.05, 0.5, 0.95], axis=1)
    table = truth.reset_index().assign(
        mean=members.mean(axis=1), median=median, lower=lower, upper=upper
    )
    return table.assign(
        method="as counts", crps=crps(members, truth), converged=1.0 * fit.converged
    )


def as_level(name, model, train, test):
    fit = quiet_fit(model, train, **WINDOW)
    table = predict(fit, test)
    members = predictive_draws(fit, test, draws=MEMBERS, seed=1).to_numpy().reshape(MEMBERS, -1).T
    scores = crps(members, table["observed"])
    return table.assign(method=name, crps=scores, converged=1.0 * fit.converged)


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
    table["se_of_mse_less_paper"] = by_state.sub(by_state["paper"], axis=0).sem()
    return table.assign(converged=rows.groupby("method")["converged"].mean())


def held_out(method, fold, panel):
    held = sorted(np.random.default_rng(0).permutation(sorted(panel.units))[fold::FOLDS])
    return method(panel.select_units(sorted({*panel.units} - {*held})), panel.select_units(held))


def main():
    methods = (
        as_counts,
        partial(as_level, "as a level", DelayModel()),
        partial(as_level, "--model paper", DelayModel.from_toml("paper")),
        baselines,
    )
    panel = covid_states()
    tasks = [(method, fold, panel) for method in methods for fold in range(FOLDS)]
    rows = pd.concat([part for _, part in sorted(run_tasks(held_out, tasks))], ignore_index=True)
    print(scores(rows).round(3).to_string())


if __name__ == "__main__":
    main()
