"""What chains need of a mode: its evidence, and a guide to their proposals."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import log_sum, row_shares
from bayes_rded.inference.gaussian.draws import draw_coefficients
from bayes_rded.inference.gaussian.enumeration import Enumeration, cell_prior
from bayes_rded.inference.modes.climb import Climb
from bayes_rded.inference.modes.hyperparameters import Hyperparameters
from bayes_rded.inference.modes.position import Position
from bayes_rded.inference.modes.selection import Odds, entrances
from bayes_rded.model.equation import Equation
from bayes_rded.model.families.likelihood import NormalRows
from bayes_rded.model.parameters import Parameters

_SAME = 8.0  # the squared standard distance within which two modes are one
_OFFERS, _MOST_OFFERS = 3.0, 20.0  # a delay's chance of the menu over its probability
_PINNED = 0.5  # the standard deviation of a log sd
_SELDOM = 0.03  # a chance of an offer that is not worth having
_STRAYS = 1.5  # delays on a menu that come from the prior


@dataclass(frozen=True, eq=False)
class Guide:
    """What a chain proposes from. A poor guide makes it slow, and never wrong."""

    hypers: Hyperparameters
    centre: Array
    covariance: Array
    chances: Array  # term x option: of getting on a sweep's menu
    entrances: Array  # term x option: of an offer to come or go together with units' own effects
    entrance_sds: Array  # term x option: of those effects

    @cached_property
    def reads(self) -> bool:
        """Whether reading errors are large enough to be worth integrating out."""
        return ("reading_scale", None) in self.hypers.keys

    @cached_property
    def trading(self) -> Array:
        """Those that must move together: the noise's, and parts' that the data pin down."""
        names = np.array([key[0] for key in self.hypers.keys], dtype=str)
        pinned = (names == "part_spread") & (self.covariance.diagonal() < _PINNED**2)
        return pinned | np.isin(names, ("log_scale", "autocorrelation", "reading_scale"))


@dataclass(frozen=True, eq=False)
class Mode:
    draw: Parameters  # with coefficients from their posterior there
    rows: NormalRows
    guide: Guide
    odds: Odds
    log_evidence: float
    log_climbed: float  # the same at its discrete parts, and without their prior
    misfits: Array  # term: nats by which the normal rows miss, two standard errors along its effect

    @cached_property
    def tables(self) -> Array:
        return tables_of(self.odds)

    def smoothed(self, tables: Array, sweeps: int) -> Array:
        """The mean `tables` of some sweeps, helped by the mode's where they rest on few menus."""
        ours = row_shares(self.tables)
        included = tables.sum(axis=1, keepdims=True, dtype=float)
        missed = (1 - self.guide.chances) * ours
        given = sweeps * tables + 2 * missed + 1e-9 * ours
        included = np.where(
            included, included, self.tables.sum(axis=1, keepdims=True).clip(max=1 / sweeps)
        )
        return row_shares(given) * included.clip(max=1)

    def holds(self, draw: Parameters) -> bool:
        """Whether a draw has the same terms, and about the same hypers."""
        guide = self.guide
        if ((self.draw.amplitude < 0) != (draw.amplitude < 0)).any():
            return False
        used = guide.hypers.in_use(draw)
        apart = guide.hypers[used].read(draw) - guide.centre[used]
        distance = apart @ np.linalg.solve(guide.covariance[np.ix_(used, used)], apart)
        return bool(distance < _SAME and bool(draw.reading_scale) <= bool(self.draw.reading_scale))


def mode_at(climb: Climb, odds: Odds) -> Mode:
    position, equation, rng = climb.position, climb.design.equation, np.random.default_rng(0)
    draw = draw_coefficients(position.gram, position.terms, position.draw, 1, rng)[0][0].copy()
    tables, (logs, sds) = tables_of(odds), entrances(position, odds)
    guide = Guide(
        climb.hypers,
        climb.hypers.read(position.draw),
        np.linalg.inv(climb.information),
        menu_chances(equation, tables + tables_of(odds, 0.5) + swap_tables(odds)),
        _entrance_chances(logs, position.draw.amplitude < 0),
        sds,
    )
    climbed = climb.log_evidence()
    evidence = climbed + _log_choices(position, tables)
    return Mode(draw, position.rows, guide, odds, evidence, climbed, _misfits(position))


def tables_of(odds: Odds, power: float = 1.0) -> Array:
    """Roughly P(included, at each option); flatter for a `power` under 1."""
    tempered = power * odds.beside
    absent = np.where(odds.certain, -np.inf, (1 - power) * np.log(tempered.shape[1]))
    return np.exp(tempered - np.logaddexp(log_sum(tempered, 1), absent)[:, None])


def swap_tables(odds: Odds) -> Array:
    """The same, for taking the place of a present term."""
    return np.exp(odds.instead - np.logaddexp(log_sum(odds.instead, 1), 0)[:, None])


def _entrance_chances(logs: Array, absent: Array) -> Array:
    """Offers go to terms that may belong on the other side, and add up to at most one a sweep."""
    totals = log_sum(logs, 1).clip(-700)
    against = np.where(absent, totals.clip(max=0), totals)
    chances = np.minimum(_OFFERS * np.exp(-np.abs(against)), 0.5)
    chances *= (chances > _SELDOM) / max(chances.sum(), 1)
    return chances[:, None] * row_shares(np.exp((logs - totals[:, None]) / 2))


def menu_chances(equation: Equation, tables: Array, most: float = _MOST_OFFERS) -> Array:
    """Each delay's chance of a place on the menu, from a guess at its probability.

    The chances add up to about `most` at most, with each counted for all its features.
    """
    priors = np.zeros_like(tables)
    for row, term in zip(priors, equation.terms, strict=True):
        row[: term.options] = term.delay.prior
    widths = np.array([term.width for term in equation.terms])[:, None]
    drivers, factor = equation.drivers, _OFFERS
    while factor > 0.5 and np.sum((factor * tables).clip(max=1)[drivers] * widths[drivers]) > most:
        factor *= 0.8
    strays = _STRAYS * priors / max(widths[drivers].sum(), 1)
    chances = (factor * tables + strays).clip(max=1) * (priors > 0)
    np.maximum.at(chances, equation.leader, chances.copy())
    return chances[equation.leader]


def _log_choices(position: Position, tables: Array) -> float:
    """The log prior of the discrete parts over their posterior, as if terms were independent."""
    equation, draw = position.gram.design.equation, position.draw
    terms, total = Enumeration(position.gram, draw, None), 0.0
    entered = replace(draw, amplitude=np.full_like(draw.amplitude, -1))
    for index, term in enumerate(equation.terms):
        if draw.amplitude[index] < 0:
            total -= np.log(max(1 - tables[index].sum(), 0.3))
            continue
        cells, option = cell_prior(equation, entered, index), draw.option[index]
        evidence = terms.at_its_delay(index)
        prior = cells[1:, None] * equation.basis.kernel_prior / (cells[0] or 1)
        total += float(log_sum(evidence + np.log(prior)))
        total -= evidence[draw.amplitude[index], draw.kernel[index]]
        if not equation.tied_to(index, entered.amplitude):
            total += np.log(term.delay.prior[option] / max(tables[index, option], 0.05))
        entered.amplitude[index] = draw.amplitude[index]
    return float(total)


def _misfits(position: Position) -> Array:
    design, misfits = position.gram.design, np.zeros(len(position.draw.amplitude))
    noise, draw, residuals = position.gram.latent.noise, position.draw, position.residuals
    rows = design.normal_rows(draw, residuals)  # as a chain has them: the climb's lag behind
    excess = design.likelihood(draw, residuals).excess(rows)
    for index, option in position.terms.members:
        if index in design.equation.drivers:
            left = position.left_of(design.values(index, option, draw.carried)[:, 0, :, None])[
                ..., 0
            ].T.ravel()
            left *= 2 / np.sqrt(left @ noise.precision.times(left) + 1e-300)
            shift = left.reshape(design.growth.T.shape).T
            misfits[index] = max(
                abs(design.likelihood(draw, moved).excess(rows) - excess)
                for moved in (residuals + shift, residuals - shift)
            )
    return misfits
