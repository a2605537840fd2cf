"""The equation run forward. Forecasts, replicates, impulse responses and simulations all use it."""

from collections.abc import Callable

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.design import Design
from bayes_rded.model.response import Response, pooled

Finish = Callable[[int, Array, Array], Array]
Reader = Callable[[Array], Array]
_CEILING = 10  # times the highest rate seen


def ceiling(design: Design, states: Array | None = None) -> Array | float:
    """The highest state that the equation reads: only a count has one.

    A unit's known `states` (position x unit) raise its own, if they exceed the fit's.
    """
    equation = design.equation
    if not equation.response.is_count:
        return np.inf
    highest = equation.growth_centre + equation.growth_scale * design.growth.max()
    if states is not None:
        highest = np.fmax(highest, np.fmax.reduce(states[equation.first :], axis=0))
    return highest + np.log(_CEILING)


def reader(design: Design, states: Array | None = None) -> Reader | None:
    """How a count's own past reads the states (... x s x unit): never above their `ceiling`."""
    equation, highest = design.equation, ceiling(design, states)
    if not equation.response.is_count:
        return None

    def read(pasts: Array) -> Array:
        pasts = np.minimum(pasts, highest)
        return pooled(pasts) if equation.pools_past else pasts

    return read


def carried(weights: Array, states: Array, positions: range, read: Reader | None) -> Array:
    """The own past (draw x time x unit) of known `states` (position x unit)."""
    pasts = states[np.array(positions)[:, None] - np.arange(weights.shape[2])]
    return (weights[:, :, None] @ (read(pasts) if read else pasts))[:, :, 0]


def step_forward(
    response: Response,
    opening: Array,
    weights: Array,
    forcing: Array,
    finish: Finish | None = None,
    read: Reader | None = None,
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
            past = read(past[:, ::-1])[:, ::-1] if read else past
            outcome = forcing[:, step] + (weights[:, step, None, ::-1] @ past)[:, 0]
            outcome = finish(step, outcome, states[:, :row]) if finish else outcome
            lost = np.copysign(np.inf, states[:, row - 1])
            outcomes[:, step] = outcome = np.where(np.isfinite(outcome), outcome, lost)
            states[:, row] = states[:, row - 1] + outcome if response.carry else outcome
    return outcomes
