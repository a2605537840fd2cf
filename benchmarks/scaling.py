"""The time of a default fit on one core, as the units or the times grow.

python benchmarks/scaling.py
"""

import time

from quiet import quiet_fit
from simulated import rough_truth

from bayes_rded.inference.workers import run_tasks

SIZES = ((30, 100), (300, 100), (30, 1000))


def measure(units, times):
    model, panel, _ = rough_truth(1, "levels", units=units, times=times)
    quiet_fit(model, panel.select_units(panel.units[:3]), end=20, draws=8)  # loads the code
    began = time.process_time()
    fit = quiet_fit(model, panel, robustness=True)
    return time.process_time() - began, fit.converged


if __name__ == "__main__":
    results = dict(run_tasks(measure, SIZES))
    for number, size in enumerate(SIZES):
        seconds, converged = results[number]
        print("{} units, {} times:".format(*size), f"{seconds:.0f} s,", end=" ")
        print(f"{seconds / results[0][0]:.1f} times; converged {converged}")
