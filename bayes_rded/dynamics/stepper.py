"""The equation run forward. Forecasts, replicates, impulse responses and simulations all use it."""

from collections.abc import Callable

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.response import Response

Finish = Callable[[int, Array, Array], Array]


def step_forward(
    response: Response, opening: Array, weights: Array, forcing: Array, finish: Finish | None = None
) -> Array:
    """Outcomes (draw x step x unit) from the states in `opening` (row x unit, the latest last).

        outcome(t) = forcing(t) + sum_s weights(t, s) S(t - s),   S(t+1) = carry S(t) + outcome(t)

    `forcing` is laid out as the result, and `weights` as draw x step x s. `finish(step, outcome,
    states so far)` may change each outcome, as noise that depends on the path does. A path that
    overflows stays infinite.
    """
    (draws, steps, units), known, backs = forcing.shape, len(opening), weights.shape[2]
    states, outcomes = np.empty((draws, known + steps, units)), np.empty_like(forcing)
    states[:, :known] = opening
    with np.errstate(all="ignore"):
        for step, row in enumerate(range(known, known + steps)):
            past = states[:, row - backs : row]
            outcome = forcing[:, step] + (weights[:, step, None, ::-1] @ past)[:, 0]
            outcome = finish(step, outcome, states[:, :row]) if finish else outcome
            lost = np.copysign(np.inf, states[:, row - 1])
            outcomes[:, step] = outcome = np.where(np.isfinite(outcome), outcome, lost)
            states[:, row] = states[:, row - 1] + outcome if response.carry else outcome
    return outcomes
