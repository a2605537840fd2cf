"""Influenza in 140 districts, one week ahead, beside hhh4 (needs R's package surveillance).

python benchmarks/flu.py [--refit 52]

The last 104 of 416 weeks are forecast. Both sides are fitted again every so many weeks, and read
the newer counts in between. The score is the ranked probability score; lower is better.
"""

import argparse
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
from outside import reference
from quiet import quiet_fit
from real_panels import STUDIES, read

import bayes_rded as rded
from bayes_rded.inference.workers import run_tasks

FIRST, WEEKS, PATHS = 312, 416, 500
LINKS = "data/panels/flu_neighbours.csv"


def scores(neighbours, seen, weeks):
    """From a fit to the first `seen` weeks."""
    panel, rows = read(STUDIES["flu"]), []
    model = rded.DelayModel(periods=[52], neighbours=reference(LINKS) if neighbours else None)
    fit = quiet_fit(model, panel.until(seen - 1))
    for week in range(seen, min(seen + weeks, WEEKS)):
        paths = fit.forecast_draws(1, data=panel.until(week - 1), draws=PATHS, seed=week)
        paths = np.sort(paths.isel(time=0).sel(unit=list(panel.units)).to_numpy(), axis=0)
        apart = (2 * np.arange(PATHS) - PATHS + 1) @ paths / (PATHS * (PATHS - 1))
        rows.append(np.mean(np.abs(paths - panel.response[:, week]).mean(axis=0) - apart))
    if neighbours:
        print(fit.drivers().iloc[:, :7].round(3).to_string(index=False), flush=True)
    return pd.DataFrame({"neighbours": neighbours, "RPS": rows, "converged": fit.converged})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--refit", type=int, default=52)
    args = parser.parse_args()
    origins = range(FIRST, WEEKS, args.refit)
    tasks = [(neighbours, seen, args.refit) for neighbours in (True, False) for seen in origins]
    table = pd.concat(rows for _, rows in run_tasks(scores, tasks))
    print(table.groupby("neighbours").mean().round(3).to_string(), flush=True)
    files = (reference(name) for name in ("data/panels/flu.csv", LINKS))
    script = Path(__file__).with_name("flu_hhh4.R")
    subprocess.run(["Rscript", script, *files, str(FIRST), str(args.refit)], check=True)


if __name__ == "__main__":
    main()
