"""The equation run forward. Forecasts, replicates, impulse responses and simulations all use it."""

from collections.abc import Callable

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.design import Design
from bayes_rded.model.families.base import Family
from bayes_rded.model.terms import pooled

Finish = Callable[[int, Array, Array], Array]
Reader = Callable[[Array], Array]


def ceiling(design: Design, states: Array | None = None) -> Array | float:
    """The highest state that the equation reads, if the family has one.

    A unit's known `states` (position x unit) raise its own, if they exceed the fit's.
    """
    equation = design.equation
    highest = equation.growth_centre + equation.growth_scale * design.growth.max()
    if states is not None:
        highest = np.fmax(
            highest, np.fmax.reduce(states[equation.first :], axis=0, initial=-np.inf)
        )
    return highest + equation.family.headroom


def reader(design: Design, states: Array | None = None) -> Reader | None:
    """How the own past reads the states (... x s x unit), unless that is as they are."""
    equation, highest = design.equation, ceiling(design, states)

    def read(pasts: Array) -> Array:
        pasts = np.minimum(pasts, highest)
        return pooled(pasts) if equation.pools_past else pasts

    return read if equation.pools_past or np.isfinite(highest).any() else None


def carried(weights: Array, states: Array, positions: range, read: Reader | None) -> Array:
    """The own past (draw x time x unit) of known `states` (position x unit)."""
    pasts = states[np.array(positions)[:, None] - np.arange(weights.shape[2])]
    return (weights[:, :, None] @ (read(pasts) if read else pasts))[:, :, 0]


def step_forward(
    family: Family,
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
            states[:, row] = states[:, row - 1] + outcome if family.carry else outcome
    return outcomes
