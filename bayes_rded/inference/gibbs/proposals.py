"""What the walk's slots are offered."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs.curve_priors import CurvePrior
from bayes_rded.inference.gibbs.lookalikes import correlations
from bayes_rded.inference.gibbs.surrogate import Surrogate
from bayes_rded.inference.gibbs.walk import Proposals
from bayes_rded.model.design import Design

_DROP, _STAY = 0.15, 0.4  # the chances that a slot is offered emptiness, and the term it holds
_SHARPNESS = 3  # a correlation of 1 makes a replacement e^3 times as likely as none
_BORROWED = 50  # draws' worth of all terms' amplitudes and shapes, lent to each


def make_proposals(design: Design, priors: list[CurvePrior], surrogate: Surrogate) -> Proposals:
    """Proposals follow the posterior so far, flattened so that what was rare is still tried."""
    equation = design.equation
    terms, owner = np.unique([index for index, _ in surrogate.pool], return_inverse=True)
    selectable = np.array([equation.terms[index].selectable for index in terms])
    belongs = owner == np.arange(len(terms))[:, None]
    chances = belongs * np.sqrt(surrogate.probabilities)
    chances /= chances.sum(axis=1, keepdims=True)
    lag_prior = np.array([equation.terms[i].lag_prior[option] for i, option in surrogate.pool])

    seen = surrogate.components[terms].reshape(len(terms), -1)
    usual = seen.sum(axis=0) / max(seen.sum(), 1)
    components, weights = np.zeros((2, *seen.shape))
    precisions = np.zeros((*seen.shape, equation.basis.size, equation.basis.size))
    for row, index in enumerate(terms):
        prior = priors[index]
        count = prior.half_log_determinant.size
        counts = seen[row, :count] + _BORROWED * usual[:count]
        chance = 0.95 * counts / (counts.sum() or 1) + 0.05 / count
        components[row, :count] = chance = chance / chance.sum()
        weights[row, :count] = prior.half_log_determinant.ravel() - np.log(count * chance)
        precisions[row, :count] = prior.precisions.reshape(count, prior.size, prior.size)

    inclusion = (belongs @ surrogate.probabilities).clip(0, 1)
    return Proposals(
        moves=_moves(selectable, inclusion, correlations(design, terms)),
        members=chances,
        components=components,
        owner=owner,
        member_weight=np.log(lag_prior / chances.sum(axis=0)),
        component_weight=weights,
        precisions=precisions,
        selectable=selectable,
    )


def without_terms(proposals: Proposals, barred: Array) -> Proposals:
    """The same proposals, but never of the terms marked in `barred`."""
    return proposals._replace(moves=_completed(proposals.moves * np.append(~barred, True)))


def _moves(selectable: Array, inclusion: Array, correlation: Array) -> Array:
    doubt = selectable * np.sqrt(inclusion * (1 - inclusion) + 0.002)
    alike = np.exp(_SHARPNESS * correlation) * doubt * (1 - np.eye(len(doubt)))
    moves = np.zeros((len(doubt) + 1, len(doubt) + 1))
    moves[:-1, :-1] = (1 - _DROP - _STAY) * alike / alike.sum(axis=1, keepdims=True).clip(1e-300)
    moves[:-1, -1] = _DROP
    moves[:-1] *= selectable[:, None]
    moves[-1, :-1] = doubt / (doubt.sum() or 1)
    return _completed(moves)


def _completed(moves: Array) -> Array:
    """Whatever chance is left goes to the term that the slot holds."""
    return moves + np.diag((1 - moves.sum(axis=1)).clip(0))
