"""The analyst's `Belief`s, in terms of the coefficients of the Gram matrix.

Given the own past's weights, a response is linear in its driver's coefficients. A normal prior on
it is then one more observation, made linear in those weights too. A sign cuts the posterior off,
and multiplies the evidence by twice the probability that is left (Klugkist and Hoijtink 2007).
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.curve_priors import CurvePrior, Priors, set_term
from bayes_rded.model.design import Design
from bayes_rded.model.effects import Effect, effects_of
from bayes_rded.model.lasting_rise import after_rise
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.terms import OwnPast

Member = tuple[int, int]  # a term's index and its option
_NUDGE = 1e-6
_PASSES = 20  # of Gibbs sampling, over several signs at once


class Known:
    """About one draw, which holds its coefficients. Rows are divided by their priors' sds."""

    def __init__(self, design: Design, priors: Priors, draw: Parameters) -> None:
        self._equation, self._priors, self._damping = design.equation, priors, design.damping()
        self._draw, effects = draw.of_units(np.zeros(0, int)), effects_of(design.equation)
        self._effects = {i: effects[n] for n in self._equation.beliefs for i in effects[n].indices}
        one = Parameters.join([self._draw])
        self._own = self._equation.own_weights(one)
        self._names = [name for name, belief in self._equation.beliefs.items() if belief.sd]
        self._slopes = np.array([self._slope(effects[name], one) for name in self._names])
        self._readings: dict[tuple[Member, CurvePrior], Array] = {}

    def sign_of(self, index: int) -> int:
        name = self._equation.terms[index].name
        return self._equation.beliefs[name].sign if index in self._effects else 0

    def observations(self, members: Sequence[Member]) -> tuple[Array, Array]:
        """Rows on these members' columns, and their values, for the priors of those among them."""
        rows = np.hstack([np.zeros((len(self._names), 0)), *map(self.rows, members)])
        used = self.among(members)
        return rows[used], self.values[used]

    def among(self, members: Sequence[Member]) -> Array:
        """Whether each prior's driver is."""
        return np.isin(self._names, [self._equation.terms[index].name for index, _ in members])

    @property
    def values(self) -> Array:
        beliefs = [self._equation.beliefs[name] for name in self._names]
        shifts = [slope @ self._own[0] for slope in self._slopes]
        return np.array([(b.mean + shift) / b.sd for b, shift in zip(beliefs, shifts, strict=True)])

    def rows(self, member: Member) -> Array:
        """Of all the priors, on one member's columns."""
        term, prior = self._equation.terms[member[0]], self._priors.of(*member)
        rows = np.zeros((len(self._names), prior.size))
        if isinstance(term, OwnPast) and self._slopes.any():
            rows = self._slopes @ self.reading(member, prior).T
        elif term.name in self._names and member[0] in self._effects:
            rows[self._names.index(term.name)] = self.reading(member, prior)
        return rows / np.array([self._equation.beliefs[name].sd for name in self._names])[:, None]

    def reading(self, member: Member, prior: CurvePrior) -> Array:
        """What each coefficient adds to its driver's response, or to the own past's weights."""
        if (member, prior) not in self._readings:
            (index, option), term = member, self._equation.terms[member[0]]
            draws = self._draw.map(lambda value: np.asarray(value)[None].repeat(prior.size, 0))
            draws.coefficient[:] = draws.departure[:] = 0
            draws.option[:, index] = option
            set_term(self._equation, member, prior, np.eye(prior.size), draws)
            if isinstance(term, OwnPast):
                self._readings[member, prior] = self._equation.own_weights(draws)
            else:
                own = self._own.repeat(prior.size, axis=0) * ~term.delay.undone[option]
                self._readings[member, prior] = self._response(self._effects[index], draws, own)
        return self._readings[member, prior]

    def log_sign_factors(
        self, members: Sequence[Member], prior: CurvePrior, gram: Array, score: Array, *cells: slice
    ) -> Array | float:
        """What a sign adds to `prior.log_evidence`, from how that changes along the response."""
        if not (sign := self.sign_of(members[0][0])):
            return 0.0
        along = sign * np.array([self.reading(member, prior) for member in members])
        size = np.sqrt(1 + np.einsum("oii->oi", gram).max(axis=1)) / np.abs(along).max(1).clip(
            1e-99
        )
        down, middle, up = (
            prior.log_evidence(gram, score + way * size[:, None] * along, *cells)
            for way in (-1, 0, 1)
        )
        return np.log(2) + log_ndtr((up - down) / 2 / np.sqrt((up + down - 2 * middle).clip(1e-12)))

    def signed_rows(self, members: Sequence[Member]) -> Array:
        """Rows on these members' columns that must come out above zero."""
        rows: dict[str, Array] = {}
        ends = np.cumsum([self._priors.of(*member).size for member in members])
        for member, end in zip(members, ends, strict=True):
            if sign := self.sign_of(member[0]):
                row = rows.setdefault(self._equation.terms[member[0]].name, np.zeros(ends[-1]))
                reading = self.reading(member, self._priors.of(*member))
                row[end - len(reading) : end] = sign * reading
        return np.array([*rows.values()])

    def _response(self, effect: Effect, draws: Parameters, own: Array) -> Array:
        step = self._equation.beliefs[effect.term.name].step
        return after_rise(self._equation, effect.by_lag(draws), own, step, self._damping)[:, -1]

    def _slope(self, effect: Effect, one: Parameters) -> Array:
        """Of the response, in the own past's weights."""
        count = self._own.shape[1]
        if effect.term.delay.undone[one.option[0, effect.indices[0]]]:
            return np.zeros(count)
        own = self._own + _NUDGE * np.eye(count + 1, count)
        moved = self._response(effect, one[np.zeros(count + 1, int)], own)
        return (moved[:-1] - moved[-1]) / _NUDGE


def above_zero(values: Array, rows: Array, pulled: Array, rng: np.random.Generator) -> Array:
    """Normal draws (column x draw) of some `values`' distribution, where `rows @ values` > 0.

    `values` begins with the mean, and `pulled` is the covariance times the rows' transpose. One row
    is met exactly.
    """
    mean, values = rows @ values[:, 0], values[:, 1:]
    covariance = rows @ pulled
    precision = np.linalg.pinv(covariance, hermitian=True)
    now = before = rows @ values
    now = now.clip(0)
    for row in np.tile(np.flatnonzero(precision.diagonal()), _PASSES if len(rows) > 1 else 1):
        sd = precision[row, row] ** -0.5
        centre = now[row] - sd**2 * precision[row] @ (now - mean[:, None])
        tail = log_ndtr(centre / sd) - rng.exponential(size=len(centre))
        now[row] = (centre - sd * ndtri_exp(tail)).clip(0)
    return values + pulled @ precision @ (now - before)
