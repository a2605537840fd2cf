"""Inner products of the growth and of terms at some delays, with the latent blocks integrated out.

The growth is column 0. A member, which is a term at one delay, has a column for each feature and
each function of time. A free shape has further ones for its departure.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from operator import itemgetter

import numpy as np
from scipy.linalg.blas import dtrsm

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import cholesky, log_diagonal
from bayes_rded.inference.gaussian.curve_priors import CurvePrior, Priors, set_term
from bayes_rded.inference.gaussian.known import Known, Member
from bayes_rded.inference.gaussian.latent import Latent, Values, Widened, products
from bayes_rded.inference.gaussian.whitening import Noise
from bayes_rded.model.design import Design
from bayes_rded.model.families.likelihood import NormalRows
from bayes_rded.model.parameters import Parameters

_LINEARISED = 3  # rounds, for the analyst's priors
_AT_ONCE = 4e6  # numbers in the columns that are added together
_CACHED = 200_000  # numbers that a processor keeps close at hand


def present(draw: Parameters) -> list[Member]:
    return [(i, int(draw.option[i])) for i in np.flatnonzero(draw.amplitude >= 0).tolist()]


def features_of(design: Design, member: Member, carried: Array) -> Array:
    """time x unit x row * feature, for the rows of its delay."""
    index, option = member
    term = design.equation.terms[index]
    [rows] = term.delay.rows(np.array([option]), carried)
    values, growth = design.at(index, rows), term.delay.growth[option]
    return (values * design.gain(index, growth) if growth else values).swapaxes(1, 2)


def columns_of(design: Design, member: Member, prior: CurvePrior, carried: Array) -> Array:
    """time x unit x coefficient."""
    features, width = features_of(design, member, carried), design.equation.terms[member[0]].width
    curves = features[..., :width, None] * prior.functions[:, None, None]
    return np.dstack([curves.reshape(*curves.shape[:2], -1), features[..., width:]])


@dataclass(frozen=True, eq=False)
class Terms:
    """Some members at given amplitudes and kernels, and the factor of their posterior precision."""

    members: list[Member]
    columns: Array
    factor: Array
    score: Array  # whitened by the factor
    log_evidence: float  # against no terms
    known: tuple[Array, Array]  # the analyst's priors, as rows on these columns and their values

    @property
    def pull(self) -> Array:
        """The prior's precision times its mean, as a column."""
        return self.known[0].T @ self.known[1][:, None]

    def whiten(self, cross: Array) -> Array:
        """factor^-1 cross."""
        return (
            dtrsm(1.0, self.factor, cross.T, side=1, lower=1, trans_a=1).T if cross.size else cross
        )

    def colour(self, white: Array) -> Array:
        """factor^-T white: from `score` to the coefficients' mean."""
        return dtrsm(1.0, self.factor, white, lower=1, trans_a=1)


@dataclass(frozen=True, eq=False)
class _Block:
    """Some whitened columns."""

    noise: Noise
    white: Array

    @cached_property
    def pulled(self) -> Array:
        return self.noise.pull(self.white)


class Gram:
    def __init__(self, latent: Latent, priors: Priors, draw: Parameters) -> None:
        """With the draw's present terms. Those that undo the own past do so at its weights."""
        self.latent, self.design, self.priors = latent, latent.design, priors
        self.columns: dict[Member, Array] = {}
        self._carried = draw.carried
        growth = latent.noise.white_residual(self.design.growth[..., None])
        white = np.concatenate([growth, *self._whitened(present(draw), 1)], axis=2)
        self._blocks, self._explained = [_Block(latent.noise, white)], latent.explained(white)
        self.matrix = products(white, white) - self._explained.T @ self._explained
        self.known: Known | None = None
        self._draw = draw.copy() if self.design.equation.beliefs else draw
        self._linearise()

    def _linearise(self) -> None:
        """Take the analyst's beliefs about the posterior mean of the draw's terms."""
        beliefs = self.design.equation.beliefs.values()
        for _ in range(_LINEARISED if any(each.sd for each in beliefs) else bool(beliefs)):
            terms, means = self.terms(self._draw), Parameters.join([self._draw])
            self.write(terms, terms.colour(terms.score[:, None]), means)
            self.known = Known(self.design, self.priors, means[0])

    @classmethod
    def at(cls, design: Design, priors: Priors, draw: Parameters, rows: NormalRows) -> "Gram":
        """Of the terms that are present in the draw, at its sds and its noise."""
        return cls(Latent(Noise(design, draw, rows), draw), priors, draw)

    def __copy__(self) -> "Gram":
        """One to which columns can be added, without this one's keeping them."""
        other = object.__new__(Gram)
        vars(other).update(vars(self), columns=dict(self.columns), _blocks=[*self._blocks])
        return other

    def widened(self, white: Array) -> "Gram":
        """A copy with these columns among its latent blocks, as `Widened` has them."""
        other, latent = copy(self), Widened(self.latent, white)
        rows = latent.root @ self._cross(white, latent.before).T
        other.latent, other.matrix = latent, self.matrix - rows.T @ rows
        other._explained = np.vstack([self._explained, rows])
        other._linearise()
        return other

    def add(self, members: Sequence[Member]) -> None:
        """A few at a time, so that the working arrays stay small."""
        members = [member for member in members if member not in self.columns]
        cells = (
            np.cumsum([self.priors.of(*each).size for each in members]) * self.design.growth.size
        )
        for _, some in groupby(zip(cells // _AT_ONCE, members, strict=True), itemgetter(0)):
            if blocks := self._whitened([member for _, member in some], len(self.matrix)):
                white = np.concatenate(blocks, axis=2)
                own, cross, explained = self._products(white)
                self.matrix = np.block([[self.matrix, cross], [cross.T, own]])
                self._blocks.append(_Block(self.latent.noise, white))
                self._explained = np.hstack([self._explained, explained])

    def complete(self) -> None:
        """Let go of the columns themselves. Only their inner products can be used after this."""
        del self._blocks

    def terms(self, draw: Parameters, without: int | None = None) -> Terms:
        """Those that are present in the draw, but for one."""
        members = [member for member in present(draw) if member[0] != without]
        columns = np.concatenate([np.zeros(0, int), *(self.columns[each] for each in members)])
        precision, end, value = self.matrix.take(columns, 0).take(columns, 1), 0, 0.0
        for index, option in members:
            prior, component = (
                self.priors.of(index, option),
                (draw.amplitude[index], draw.kernel[index]),
            )
            block, end = slice(end, end + prior.size), end + prior.size
            precision[block, block] += prior.precision(*component)
            value += prior.half_log_determinant[component]
        factor, score = precision, self.matrix[columns, :1]
        rows, values = known = np.zeros((0, len(columns))), np.zeros(0)
        if self.known:
            rows, values = known = self.known.observations(members)
            precision += rows.T @ rows
            score, value = score + rows.T @ values[:, None], value - float(values @ values) / 2
        if members:
            factor = cholesky(precision)
            score = dtrsm(1.0, factor, score, lower=1)
        value += np.vdot(score, score) / 2 - log_diagonal(factor)
        return Terms(members, columns, factor, score[:, 0], value, known)

    @property
    def log_base(self) -> float:
        """`log_marginal` without any terms."""
        return self.latent.log_constant - self.matrix[0, 0] / 2

    def log_marginal(self, draw: Parameters) -> float:
        """The log likelihood of the normal rows, with every coefficient integrated out."""
        return self.log_base + self.terms(draw).log_evidence

    def set_mundlak_sds(self, draw: Parameters, choose: Callable[[Array, Array], Array]) -> None:
        """Set the Mundlak terms' sds to what `choose` makes of their Gram matrix and their score.

        Those have the draw's terms integrated out too, since a baseline's Mundlak terms trade with
        them.
        """
        scores, rows = self.latent.mundlak_rows(self._explained)
        self.matrix += rows.T @ rows
        terms = self.terms(draw)
        white = terms.whiten(scores[:, terms.columns].T)
        self.latent.set_mundlak_sds(
            choose(self.latent.mundlak_gram - white.T @ white, scores[:, 0] - terms.score @ white)
        )
        rows = self._explained[-len(rows) :] = self.latent.mundlak_rows(self._explained)[1]
        self.matrix -= rows.T @ rows

    def beside(self, others: Terms, members: Sequence[Member]) -> tuple[Array, Array]:
        """The Gram matrix and the score of members of one size, with `others` integrated out."""
        columns = np.array([self.columns[member] for member in members])
        cross = self.matrix.take(others.columns, 0).take(columns.ravel(), 1)
        own, score = self.matrix[columns[..., None], columns[:, None]], self.matrix[0, columns]
        if known := self.known:
            rows = np.array([known.rows(member) for member in members])
            old = rows[:, known.among(others.members)]
            cross += others.known[0].T @ np.hstack(list(old))
            own, score = own + old.swapaxes(1, 2) @ old, score + others.known[1] @ old
        white = others.whiten(cross).reshape(len(cross), *columns.shape).swapaxes(0, 1)
        own, score = own - white.swapaxes(1, 2) @ white, score - others.score @ white
        if known and (new := known.among(members) & ~known.among(others.members)).any():
            # The members' own prior reads the others too, whose doubt blurs it.
            [reads] = np.hstack([known.rows(member) for member in others.members])[new]
            reads = others.whiten(reads[:, None])[:, 0]
            along, blur = rows[:, new][:, 0] - reads @ white, 1 + reads @ reads
            own += along[:, :, None] * along[:, None] / blur
            score += along * (known.values[new] - reads @ others.score) / blur
        return own, score

    def scan(self, features: Array, functions: Array) -> "Scan":
        """For weighing any `features` (time x unit x feature) times these functions of time."""
        plain = np.vstack([_curve_products(b.pulled, features, functions) for b in self._blocks])
        return Scan(*self._products(self.latent.noise.white_curves(features, functions), plain)[:2])

    def products(self, white: Array) -> "Scan":
        return Scan(*self._products(white)[:2])

    def left(self, terms: Terms, white: Array, scores: Array | float = 0.0) -> Array:
        """Whitened columns less their regression on the terms, and on what all units share.

        `scores` are as for `solve`.
        """
        explained = self.latent.explained(white)
        coefficients = terms.colour(
            terms.whiten(self._cross(white, explained)[terms.columns] + scores)
        )
        shared = self.latent.shared(explained - self._explained[:, terms.columns] @ coefficients)
        return white - self.latent.noise.white(self.fitted(terms, coefficients) + shared)

    def solve(self, terms: Terms, white: Array, scores: Array | float = 0.0) -> Array:
        """The posterior mean (time x unit x column) of all but the noise, were these the growth.

        `scores` are the coefficients' prior precision times their prior mean.
        """
        explained = self.latent.explained(white)
        cross = self._cross(white, explained)[terms.columns]
        coefficients = terms.colour(terms.whiten(cross + scores))
        explained -= self._explained[:, terms.columns] @ coefficients
        return self.fitted(terms, coefficients) + self.latent.values(explained).total

    def latent_draws(self, columns: Array, coefficients: Array, rng: np.random.Generator) -> Values:
        """Given these columns' coefficients: column x draw."""
        left = self._explained[:, :1] - self._explained[:, columns] @ coefficients
        return self.latent.values(left + rng.standard_normal(left.shape))

    def fitted(self, terms: Terms, coefficients: Array) -> Array:
        """The terms' sum at these coefficients (column x draw): time x unit x draw."""
        features, curves = [], []
        for member, prior, values in self._by_member(terms, coefficients):
            functions, (moving, constant) = prior.functions, prior.split(values)
            features.append(features_of(self.design, member, self._carried))
            curves += [functions @ moving, constant[:, None].repeat(len(functions), axis=1)]
        return np.concatenate(features, axis=2) @ np.vstack(curves).swapaxes(0, 1)

    def write(self, terms: Terms, coefficients: Array, draws: Parameters) -> None:
        """Put the terms' coefficients (column x draw) into the draws."""
        for member, prior, values in self._by_member(terms, coefficients):
            set_term(self.design.equation, member, prior, values, draws)

    def _by_member(
        self, terms: Terms, coefficients: Array
    ) -> Iterator[tuple[Member, CurvePrior, Array]]:
        """Each with its prior, and its own rows of the coefficients."""
        end = 0
        for member in terms.members:
            prior = self.priors.of(*member)
            values, end = coefficients[end : end + prior.size], end + prior.size
            yield member, prior, values

    def _whitened(self, members: Sequence[Member], first: int) -> list[Array]:
        """The new members' columns, which are numbered from `first`. A surface's share theirs."""
        blocks, noise = [], self.latent.noise
        for member in (member for member in members if member not in self.columns):
            term, prior = self.design.equation.terms[member[0]], self.priors.of(*member)
            twins = [each for each in self.columns if each[0] == member[0]]
            if len(term.delay.covariances) and twins:
                self.columns[member] = self.columns[twins[0]]
                continue
            self.columns[member], first = first + np.arange(prior.size), first + prior.size
            moving, constant = np.split(
                features_of(self.design, member, self._carried), [term.width], axis=2
            )
            blocks.append(noise.white_curves(moving, prior.functions))
            blocks += [noise.white(constant)] if constant.size else []
        return blocks

    def _products(self, white: Array, plain: Array | None = None) -> tuple[Array, Array, Array]:
        explained = self.latent.explained(white)
        own = products(white, white) - explained.T @ explained
        return own, self._cross(white, explained, plain), explained

    def _cross(self, white: Array, explained: Array, plain: Array | None = None) -> Array:
        """`plain` is the same with nothing integrated out, if that is known."""
        if plain is None:
            plain = np.vstack([products(block.white, white) for block in self._blocks])
        return plain - self._explained.T @ explained


def _curve_products(columns: Array, features: Array, functions: Array) -> Array:
    """`products` with each feature times each function of time, summed over the units first."""
    size = columns.shape[2] * features.shape[2]
    total, step = np.zeros((functions.shape[1], size)), max(_CACHED // size, 8)
    for start in range(0, len(columns), step):
        times = slice(start, start + step)
        by_time = columns[times].swapaxes(1, 2) @ features[times]
        total += functions[times].T @ by_time.reshape(-1, size)
    return total.T.reshape(columns.shape[2], -1)


def gram_at(design: Design, draw: Parameters) -> Gram:
    """Of a finished draw, with normal rows that are matched to its own residuals."""
    rows = design.normal_rows(draw)
    return Gram.at(design, Priors(design.equation), draw, rows)


@dataclass(frozen=True, eq=False)
class Scan:
    """Columns that are not in the Gram matrix."""

    own: Array
    cross: Array  # the Gram matrix's columns x these

    def beside(self, others: Terms) -> tuple[Array, Array]:
        """Their Gram matrix and their score, with `others` integrated out."""
        white = others.whiten(self.cross[others.columns])
        return self.own - white.T @ white, self.cross[0] - others.score @ white
