"""The drift's scale in a unit that the fit never saw.

Given one draw of all that units share, a unit's log scale u is N(0, unit_spread^2), and its rows
have the density of `bayes_rded.model.observation` at scale(t) = floor + exp(shared(t) + u).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import logsumexp

from bayes_rded.arrays import Array
from bayes_rded.model import observation
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters

_NODES, _WEIGHTS = hermegauss(9)
_DIFFERENCE = 0.02  # the step of the finite differences that lead to the mode
_MOST_STEPS = 60
# In prior standard deviations: close where most units lie, and out to any that may turn up.
_KNOTS = np.linspace(-3.3, 3.3, 67)
_GRID, _GRID_WIDTHS = np.sinh(_KNOTS), np.cosh(_KNOTS)
_BLOCK_ROWS = 8_000


def unit_blocks(design: Design, units: Array | None = None) -> list[Array]:
    """The units (default: all) in groups small enough to hold many draws of their rows."""
    times, count = design.growth.shape
    units = np.arange(count) if units is None else units
    return np.array_split(units, min(len(units), -(-len(units) * times // _BLOCK_ROWS)))


def of_units(design: Design, units: Array) -> Design:
    """The design of these units alone."""
    return replace(
        design,
        growth=design.growth.take(units, axis=-1),
        observed=design.observed.take(units, axis=-1),
        level=design.level.take(units, axis=-1),
        series=tuple(values.take(units, axis=-1) for values in design.series),
    )


def unit_log_likelihood(design: Design, draws: Parameters, units: Array) -> Array:
    """log of the integral of p(a unit's increments | draw, u) p(u | draw) du, as draw x unit.

    It is a density of the increments in the data's own units, so models that scale them
    differently can be compared.
    """
    blocks = []
    for block in unit_blocks(design, units):
        part = of_units(design, block)
        values, mode = np.empty((len(draws), len(block))), np.zeros(len(block))
        for index in range(len(draws)):
            draw = draws[index]
            density = _row_density(part, draw, part.residual(draw))
            if design.equation.drift.unit_scale:
                values[index], mode = _integrate(density, draw.unit_spread, mode)
            else:
                values[index] = density(np.zeros((1, 1)))[0].sum(axis=0)
        blocks.append(values - part.observed.sum(axis=0) * np.log(design.equation.growth_scale))
    return np.concatenate(blocks, axis=1)


def learnt_log_scale(design: Design, draw: Parameters, residual: Array, share: float) -> Array:
    """The quantile `share` of u given each unit's rows before each time: time x unit."""
    if not design.equation.drift.unit_scale:
        return np.zeros_like(residual)
    grid = draw.unit_spread * _GRID
    rows = _row_density(design, draw, residual)(grid[:, None])
    log_weight = np.zeros_like(rows)
    np.cumsum(rows[:, :-1], axis=1, out=log_weight[:, 1:])
    log_weight += (np.log(_GRID_WIDTHS) - _GRID**2 / 2)[:, None, None]
    below = np.exp(log_weight - log_weight.max(axis=0)).cumsum(axis=0)
    return grid[(below < share * below[-1]).sum(axis=0)]


def _row_density(design: Design, draw: Parameters, residual: Array) -> Callable[[Array], Array]:
    """A function from u (node x unit) to the rows' log densities (node x time x unit)."""
    shared = np.exp(observation.shared_log_scale(design, draw))

    def density(log_scale: Array) -> Array:
        scale = design.equation.scale_floor + shared * np.exp(log_scale)[:, None]
        return observation.log_density(design, residual, scale, draw)

    return density


def _integrate(
    density: Callable[[Array], Array], spread: float, mode: Array
) -> tuple[Array, Array]:
    """Each unit's log integral and the mode of its integrand, from a guess at the mode.

    The integrand narrows as a series grows, so the Gauss-Hermite nodes follow its mode and
    curvature; nodes spread over the prior would step over it.
    """

    def log_joint(log_scale: Array) -> Array:
        return density(log_scale).sum(axis=1) - (log_scale / spread) ** 2 / 2 - np.log(spread)

    longest, previous = np.ones_like(mode), np.zeros_like(mode)
    for _ in range(_MOST_STEPS):
        left, middle, right = log_joint(mode + _DIFFERENCE * np.array([[-1], [0], [1]]))
        curvature = np.maximum((2 * middle - left - right) / _DIFFERENCE**2, spread**-2)
        step = (right - left) / (2 * _DIFFERENCE * curvature)
        longest = np.where(step * previous < 0, longest / 2, longest)
        mode, previous = mode + np.clip(step, -longest, longest), step
        if np.all(np.abs(step) < np.minimum(curvature**-0.5, 0.1)):
            break
    width = curvature**-0.5
    log_weights = np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2
    values = log_joint(mode + width * _NODES[:, None]) + log_weights[:, None]
    return logsumexp(values, axis=0) + np.log(width), mode
