"""Sparsity, lags, coverage and error on panels with the complications that real ones have.

python benchmarks/rough_worlds.py [--world NAME]... [--seeds 20] [--first-seed 1] [--engine NAME]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from quiet import quiet_fit
from simulated import known_truth, rough_truth

import bayes_rded as rded
from bayes_rded.inference.workers import run_tasks

WORLDS = (
    *("plain", "levels", "wander", "seasons", "regions", "slopes", "weekdays", "blurred"),
    *("everything", "short", "amounts", "counts", "spread", "bent", "known"),
)


def world(name, seed):
    if name == "known":
        return rded.DelayModel(), *known_truth(seed)
    if name == "short":
        return rough_truth(seed, "levels", units=100, times=15)
    return rough_truth(seed, name)


def score(name, seed, engine):
    """Counts and sums for one fit. A true driver that is left out has no exact lag."""
    model, panel, truth = world(name, seed)
    fit = quiet_fit(model, panel, seed=seed, start=truth["start"], end=truth["end"], engine=engine)
    table = fit.drivers().set_index("covariate")
    names, beta = list(truth["lags"]), pd.DataFrame(truth["beta"])
    true, found = table.loc[names], table["probability"] > 0.5
    exact = found[names] & (true["lag"] == pd.Series(truth["lags"]))
    row = {"world": name, "seed": seed, "drivers": len(names), "found": found[names].sum()}
    row |= {"idle": len(table) - len(names), "false": found.drop(names).sum()}
    row |= {"exact": exact.sum(), "single": (exact & (true["spread_probability"] < 0.5)).sum()}
    row |= {"converged": fit.converged, "seconds": fit.seconds}
    row["checked"] = fit.checks()["passed"].all()
    row["squares"] = squared_error(fit, truth)
    if "shape" in truth:
        return row
    bands, values = fit.effects().set_index("term").loc[names], beta.to_numpy().T.ravel()
    row["covered"] = np.mean((bands["lower"] <= values) & (values <= bands["upper"]))
    if name == "spread":
        means = pd.DataFrame(truth["kernel"]).T @ np.arange(model.max_lag + 1)
        row["delay error"] = (true["mean_delay"] - means).abs().mean()
    if name in ("amounts", "plain"):  # the shares of earlier outcomes that these carry over
        lasting = beta.mean() / (1 - (0.5 if name == "amounts" else 0.48))
        row["long run"] = lasting.between(true["long_run_lower"], true["long_run_upper"]).mean()
    return row


def squared_error(fit, truth):
    """Of the true drivers' effects, or of their shapes from -2 to 2, a constant aside."""

    def error(name, beta):
        if "shape" not in truth:
            return np.mean((fit.effect_draws(name).to_numpy().mean(axis=0) - beta) ** 2)
        rows = fit.shapes().query("term == @name")
        shape = np.interp(np.linspace(-2, 2, 17), rows["value"], rows["mean"])
        return np.var(shape - np.mean(beta) * np.array(truth["shape"][name]))

    return np.mean([error(name, beta) for name, beta in truth["beta"].items()])


def summary(rows):
    by_world = pd.DataFrame(rows).groupby("world", sort=False)
    table = by_world[
        ["false", "idle", "found", "exact", "single", "drivers", "converged", "checked"]
    ].sum()
    means = by_world.mean(numeric_only=True)
    table["RMSE"] = means["squares"] ** 0.5
    return table.join(means.filter(["covered", "long run", "delay error", "seconds"]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--world", choices=WORLDS, action="append")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--out", type=Path, help="a CSV file for each fit's row")
    parser.add_argument("--engine", default="laplace")
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    tasks = [(name, seed, args.engine) for seed in seeds for name in args.world or WORLDS]
    rows = {}
    for number, row in run_tasks(score, tasks):
        rows[number] = row
        if args.out:
            pd.DataFrame(rows.values()).to_csv(args.out, index=False)
    print(summary([rows[number] for number in sorted(rows)]).round(3).to_string())


if __name__ == "__main__":
    main()
