"""Neighbours, modifiers and delays that depend on a driver's value, on panels with a known truth.

python benchmarks/dependent_worlds.py [--world NAME]... [--seeds 20] [--first-seed 1]

Each modifier's world offers all four modifiers, of which three are absent. Bands are scored on the
term's effect at each time. For a nonlinear driver they are scored on its surface at each lag, from
-1.5 to 1.5, and its lags count as found if the largest effect of a high value is at the true lag,
and that of a low one within a step of it.
"""

import argparse

import numpy as np
import pandas as pd
from quiet import quiet_fit
from simulated import MODIFIERS, dependent_truth

from bayes_rded.inference.workers import run_tasks

WORLDS = ("spillover", "spillover and shocks", "lasting shock", "passing shock", "apart")
WORLDS += (*MODIFIERS, "sides", "one delay")


def score(world, seed):
    model, panel, truth = dependent_truth(seed, world)
    fit = quiet_fit(model, panel, seed=seed)
    row = {"world": world, "fits": 1, "converged": fit.converged}
    if "low" in truth:
        return row | surface_scores(fit, world, truth)
    table = fit.drivers().set_index("covariate").loc[list(model.derived)]
    included = table["probability"] > 0.5
    if world not in MODIFIERS and not world.startswith("spillover"):
        return row | {"absent": 1, "false": included.sum()}
    name, size = f"u00:{MODIFIERS[world]}" if world in MODIFIERS else "neighbours", truth["size"]
    if world == "text":  # the other levels, in their proportions, less the commonest
        shares = panel.to_frame()["soil"].value_counts()
        first = fit.modifiers().query("term == @name")["value"].iloc[0]
        values = pd.Series({"dry": -size, "damp": 0.0, "wet": size})
        size = (
            np.average(values.drop(first), weights=shares[values.drop(first).index]) - values[first]
        )
    bands = fit.effects().query("term == @name")
    return row | {
        "found at its lag": included[name] and table.loc[name, "lag"] == truth["lag"],
        "covered": ((bands["lower"] <= size) & (size <= bands["upper"])).mean(),
        "absent": len(table) - 1,
        "false": included.drop(name).sum(),
    }


def surface_scores(fit, world, truth):
    rows = fit.shapes_by_lag().query("-1.5 < value < 1.5")
    middle = fit.shapes().set_index("value")["mean"].abs().idxmin()
    high, low = (np.maximum(s * rows["value"], 0) for s in (1, -1))
    true = (high**2 - max(middle, 0) ** 2) / 2 * (rows["lag"] == truth["lag"])
    true += (low**2 - max(-middle, 0) ** 2) / 2 * truth["low"][rows["lag"]]
    slack = 0.002  # where a delay has no share, the band is the single point 0
    acts = rows["lag"].eq(truth["lag"]) | (truth["low"][rows["lag"]] > 0.05)
    covered = (rows["lower"] - slack <= true) & (true <= rows["upper"] + slack)
    means = rows.pivot(index="value", columns="lag", values="mean")
    peaks = means.iloc[[-1, 0]].idxmax(axis=1).to_numpy()
    second = "at a second delay" in str(fit)
    near = peaks[0] == truth["lag"] and abs(peaks[1] - truth["low"].argmax()) <= 1
    scores = {
        "found at its lag": near and (second or world != "sides"),
        "covered": covered[acts].mean(),
    }
    return scores if world == "sides" else scores | {"absent": 1, "false": second}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--world", choices=WORLDS, action="append")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    tasks = [(world, seed) for world in args.world or WORLDS for seed in seeds]
    rows = pd.DataFrame(row for _, row in sorted(run_tasks(score, tasks)))
    table = rows.set_index("world").astype(float).groupby("world", sort=False).sum(min_count=1)
    if "covered" in table:
        table["covered"] *= 100 / args.seeds
    print(table.to_string(float_format="{:.0f}".format, na_rep=""))


if __name__ == "__main__":
    main()
