"""Plant an effect of the `detectable` size in real panels, and count how often it is found.

python benchmarks/detectable.py [--panel NAME]... [--trials 20]

Each trial adds a candidate that cannot matter: a real covariate, shuffled among the units. A first
fit gives its detectable size. That effect, with a random sign, is then added to the response in the
same step, and a second fit should find it four times in five.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from quiet import quiet_fit
from real_panels import STUDIES, read

import bayes_rded as rded
from bayes_rded.inference.workers import run_tasks

PANELS = ("gasoline", "depression", "democracy", "firms", "juice", "cigarettes", "grunfeld")


def trial(name, seed):
    study, rng = STUDIES[name], np.random.default_rng(seed)
    panel = read(study)
    values = pd.DataFrame(panel.covariates[seed % len(panel.covariates)].T).ffill().bfill()
    values = values.fillna(0).to_numpy().T[rng.permutation(len(panel.units))]
    panel = replace(
        panel,
        covariates=np.vstack([panel.covariates, values[None]]),
        covariate_names=(*panel.covariate_names, "planted"),
    )

    def planted(size):
        altered = replace(panel, response=panel.response + size * values)
        fit = quiet_fit(rded.DelayModel(**study.model), altered, seed=seed)
        return fit.drivers().set_index("covariate").loc["planted"]

    before = planted(0)
    after = planted(before["detectable"] * rng.choice([-1, 1]))
    found = {"found before": before["probability"] > 0.5, "found": after["probability"] > 0.5}
    return {"panel": name, "trials": 1, **found}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panel", choices=PANELS, action="append")
    parser.add_argument("--trials", type=int, default=20)
    args = parser.parse_args()
    tasks = [(name, seed) for name in args.panel or PANELS[:3] for seed in range(args.trials)]
    rows = pd.DataFrame(row for _, row in sorted(run_tasks(trial, tasks)))
    print(rows.groupby("panel", sort=False).sum().to_string())


if __name__ == "__main__":
    main()
