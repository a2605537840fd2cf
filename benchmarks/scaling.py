"""The time of a default fit on one core, as the units or the times grow.

python benchmarks/scaling.py
"""

import time
import warnings

from simulated import rough_truth

from bayes_rded import FitWarning
from bayes_rded.inference.workers import run_tasks

SIZES = ((30, 100), (300, 100), (30, 1000))


def measure(units, times):
    warnings.simplefilter("ignore", FitWarning)  # convergence is printed below
    model, panel, _ = rough_truth(1, "levels", units=units, times=times)
    model.fit(panel.select_units(panel.units[:3]), end=20, draws=8, cores=1)  # loads the code
    began = time.process_time()
    fit = model.fit(panel, seed=1, cores=1, progress=False)
    return time.process_time() - began, fit.converged


if __name__ == "__main__":
    results = dict(run_tasks(measure, SIZES))
    for number, size in enumerate(SIZES):
        (seconds, converged), line = (
            results[number],
            "{} units, {} times: {:.0f} s, {:.1f} times; {}",
        )
        print(line.format(*size, seconds, seconds / results[0][0], f"converged {converged}"))
