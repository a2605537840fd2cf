"""Keep a shock that neighbours merely share from passing for their effect on each other.

Such a shock shows as errors that move with the neighbours' in the same step. If it lasts, their
past then predicts a unit too, by up to about as much. And even if it does not, any lag of theirs
strays further from zero than independent units would let it. Each of these gets a term whose prior
has that size, so that the candidate is credited only with what goes beyond them.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.sparse import csr_array

from bayes_rded.arrays import Array
from bayes_rded.model.derived_terms import Neighbours, SharedShock
from bayes_rded.model.design import Design
from bayes_rded.model.lag_prior import LagPrior
from bayes_rded.model.least_squares import LeastSquares
from bayes_rded.model.terms import Lagged

NAME = "shocks that neighbours share"
_ERRORS = 3.0  # standard errors from which they are taken to share any
_LASTING, _CARRIED = (0.0, 0.3, 0.55, 0.75), (0.0, 0.3, 0.6, 0.9)  # shares of a shock, each step
_CLIP = 4.0
_ROWS_EACH = 10  # that a control needs


def shared_shock_terms(design: Design, units: tuple[str, ...]) -> list[SharedShock]:
    """None unless the design has neighbours whose errors move together."""
    equation = design.equation
    for index, term in equation.of_kind(Neighbours).items():
        matrix = term.matrix(units)
        errors, column = _errors(design, index)
        around = (matrix @ errors.T).T / (design.observed @ matrix.T).clip(1e-300)
        products, squares = (np.sum(a * around, axis=1) for a in (errors, around * design.observed))
        # Each time's mean is taken out, which sets even independent units against each other.
        products += np.sum(errors**2, axis=1) / (design.observed.sum(axis=1) - 1).clip(1)
        slope = products.sum() / max(squares.sum(), 1e-300)
        if products.sum() <= _ERRORS * np.sqrt(2 * np.sum((errors * around) ** 2)):
            return []
        stray = np.sqrt(_excess(matrix, errors, column, design.observed)) / np.sum(column**2)
        shared = SharedShock(
            **{name: getattr(term, name) for name in ("units", "neighbours", "weights", "centre")},
            name=NAME,
            amplitudes=np.ones(1),
            filters=np.full((1, 1), 1 / equation.growth_scale),
        )
        return [_lasting(shared, term.reach, slope), _straying(shared, term.reach, stray)]
    return []


def _excess(matrix: csr_array, errors: Array, column: Array, observed: Array) -> float:
    """What the variance of a lag's score gains from pairs of units one and two links apart."""
    near = 1.0 * (matrix + matrix.T > 0)
    further = 1.0 * (near + near @ near > 0) - near
    further.setdiag(0)
    total = 0.0
    for pairs in (near, further):
        count, *sums = (
            np.sum(each * (pairs @ each.T).T) for each in (1.0 * observed, errors, column)
        )
        total += np.prod(sums) / max(count, 1)
    return max(total, 0.0)


def _errors(design: Design, index: int) -> tuple[Array, Array]:
    """What least squares on all lags leaves of the growth, and of the neighbours' first lag.

    Both are time x unit, and over the unit's usual error.
    """
    equation = design.equation
    terms = equation.of_kind(Lagged)
    columns = [design.values(i, lag) for i, term in terms.items() for lag in range(len(term.lags))]
    if sum(each.shape[1] for each in columns) * _ROWS_EACH > design.observed.sum():
        columns = [design.values(i, 0) for i in terms]
    first = design.values(index, 0)
    others = [each for each in columns if not np.array_equal(each, first)]
    method = LeastSquares(1.0 * design.observed, np.arange(design.growth.shape[1]))
    span = method.span(np.concatenate([first[:, :0], *others], axis=1).swapaxes(0, 1))
    errors, column = method.left(np.array([design.growth, first[:, 0]]), span)
    errors = errors - column * (column @ errors) / max(column @ column, 1e-300)
    errors, column = (each.reshape(design.growth.shape) for each in (errors, column))
    size = np.sqrt(np.sum(errors**2, axis=0) / design.observed.sum(axis=0).clip(1)).clip(1e-300)
    scale = equation.growth_scale * terms[index].filters[0, 0]  # now in the growth's own units
    return (errors / size).clip(-_CLIP, _CLIP), column / size / scale


def _lasting(term: SharedShock, reach: int, size: float) -> SharedShock:
    """Its delays start at lag 1 and die away, less what the own past would carry on of them."""
    decays = np.array(_LASTING)[:, None] ** np.arange(reach)
    spreads = [
        decay - carried * np.append(0, decay[:-1]) for decay, carried in product(decays, _CARRIED)
    ]
    prior = np.append(np.zeros(reach), np.full(len(spreads), 1 / len(spreads)))
    delay = LagPrior(lags=np.arange(1, reach + 1), shape_prior=prior, spreads=np.array(spreads))
    return replace(term, filters=size * term.filters, delay=delay)


def _straying(term: SharedShock, reach: int, size: float) -> SharedShock:
    filters = size * term.filters * np.eye(reach)
    return replace(term, filters=filters, delay=LagPrior.single(range(1, 2)), distributed=True)
