"""The time and memory of one sweep of the default model, as the units or the times grow.

python benchmarks/scaling.py

Start-up and warm-up are left out: every size goes on from the true drivers, on a settled schedule.
Memory is the most that NumPy holds during a sweep, beyond the design.
"""

import time
import tracemalloc

import numpy as np
from simulated import known_truth

from bayes_rded import DelayModel
from bayes_rded.inference.gibbs.chain import Sampler, start_chain
from bayes_rded.model.preparation import prepare

SIZES = ((44, 130), (440, 130), (4400, 130), (44, 1300))
SWEEPS = 5


def measure(units, times):
    panel, truth = known_truth(1, units=units, times=times)
    design = prepare(DelayModel(), panel)[1]
    state, equation = start_chain(design, np.random.SeedSequence(1), 0), design.equation
    for index in equation.drivers:
        lag = truth["lags"].get(equation.terms[index].name)
        state.draw.amplitude[index], state.draw.option[index] = (-1, 0) if lag is None else (3, lag)
        state.tables[index, lag or 0] = lag is not None
    state.visits[:], state.sweeps = 1, 1001
    state.schedule.review(equation, state.tables, state.visits, state.sweeps)
    sampler = Sampler(design)
    sampler.sweep(state)
    began = time.process_time()
    for _ in range(SWEEPS):
        sampler.sweep(state)
    seconds = (time.process_time() - began) / SWEEPS
    tracemalloc.start()
    sampler.sweep(state)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak / 1e6])


if __name__ == "__main__":
    measure(*SIZES[0])  # loads the compiled code
    base = measure(*SIZES[0])
    for size in SIZES:
        cost = measure(*size) if size != SIZES[0] else base
        print(
            "{} units, {} times: {:.3f} s and {:.0f} MB a sweep; {:.1f} and {:.1f} times".format(
                *size, *cost, *cost / base
            ),
            flush=True,
        )
