"""Spend each sweep where the posterior is in doubt.

Enumerating every lag of every covariate in every sweep mostly confirms what is settled. So each
term is enumerated in full now and then, and in between on a short menu of lags, the more often the
more its table is in doubt. The rates come from the chains' average tables, so they settle, and
every sweep keeps the same posterior whatever they are: an adaptive random-scan Gibbs sampler
(Latuszynski, Roberts and Rosenthal 2013).

A covariate that is usually absent is updated whenever it is present, so that it does not linger,
and otherwise once in `interval` sweeps on average. Given that it is being updated, presence is then
`interval` times as likely, and its table says so; the sweeps that skip it count as tables of zeros.

A term that moves by jumps needs few tables. In the other sweeps its draw counts in place of one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs.enumeration import Menu
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.terms import Term


class Pace(NamedTuple):
    """Rates by doubt, the chance of leaving the table's likeliest cell (a lag, or absence)."""

    doubts: tuple[float, ...]
    intervals: tuple[int, ...]
    sizes: tuple[int, ...]
    full_interval: int


_BRISK = Pace((0.001, 0.015, 0.06), (8, 4, 2, 1), (2, 2, 2, 4), 32)
# Where units have parts of their own, each column of a table costs several times as much.
_THRIFTY = Pace((0.001, 0.003, 0.01, 0.03, 0.1), (32, 16, 8, 4, 2, 1), (2, 2, 2, 2, 2, 3), 160)
_JUMPING_INTERVAL, _JUMPING_FULL_INTERVAL = 16, 256
_RARE = 0.2  # the inclusion below which a covariate is usually absent
_RARE_SLOWING, _SPREADS = 2, 8  # its whole tables come this much more seldom, with so many spreads
_FOUND = 64  # sweeps by which a chain has found its drivers
_PRIOR_SHARE = 0.4  # of each offer, so that no lag is out of reach


@dataclass(frozen=True)
class Turn:
    """What one sweep does with each term."""

    due: Array  # whether it is updated
    counted: Array  # whether the sweep counts towards its average table
    boosts: Array  # what its odds of presence are multiplied by
    menus: dict[int, Menu]  # for those that are not enumerated in full


@dataclass(eq=False)
class Schedule:
    intervals: Array  # term: sweeps from one update to the next
    sizes: Array  # term: lags on its menu
    proposals: list[Array]  # term, option: the chance of each lag to get on the menu
    inclusion: Array  # term
    full_interval: int  # sweeps from one full enumeration to the next
    jumping: Array  # term

    @classmethod
    def opening(cls, terms: Sequence[Term]) -> "Schedule":
        count, proposals = len(terms), [term.lag_prior for term in terms]
        inclusion = np.array([float(not term.selectable) for term in terms])
        intervals, jumping = np.ones(count, dtype=int), np.zeros(count, dtype=bool)
        return cls(intervals, np.full(count, 2), proposals, inclusion, 8, jumping)

    def turn(
        self,
        equation: Equation,
        sweep: int,
        unseen: Array,
        draw: Parameters,
        rng: np.random.Generator,
    ) -> Turn:
        terms, present = equation.terms, draw.amplitude >= 0
        phase = sweep + np.arange(len(terms))
        intervals = np.where(self.jumping, _JUMPING_INTERVAL, self.intervals)
        full_intervals = np.where(self.jumping, _JUMPING_FULL_INTERVAL, self.full_interval)
        # A whole table with spreads is dear, above all for a rare term or one of several features.
        seldom = np.where(self.inclusion < _RARE, _RARE_SLOWING, [term.width for term in terms])
        full_intervals = full_intervals * np.where(
            [len(term.spreads) > 0 for term in terms], seldom, 1
        )
        full = unseen | (phase % full_intervals == 0)
        open_ = np.array([term.selectable or term.options > 1 for term in terms])
        # Under the horseshoe, a covariate that is seldom included is still mostly present.
        rare = ~full & (self.inclusion < _RARE) & (equation.selection.first_included == 0)
        rare &= ~self.jumping
        called = present | (rng.random(len(terms)) * self.intervals < 1)
        due = open_ & (full | np.where(rare, called, phase % intervals == 0))
        menus = {}
        for index in np.flatnonzero(due).tolist():
            term, size, proposal = terms[index], self.sizes[index], self.proposals[index]
            current = draw.option[index] if present[index] else None
            if not full[index] and size < term.options:
                menus[index] = Menu.sampled(term, current, size, proposal, rng)
            elif len(term.spreads) > _SPREADS and self.inclusion[index] < _RARE:
                menus[index] = Menu.with_all_lags(term, current, _SPREADS, proposal, rng)
        return Turn(due, due | rare | self.jumping, np.where(rare, self.intervals, 1), menus)

    def order(self, rng: np.random.Generator) -> list[int]:
        """Random, but with the usually absent terms together, since they share a factorisation."""
        return np.argsort(rng.random(len(self.inclusion)) - (self.inclusion >= _RARE)).tolist()

    def review(self, equation: Equation, tables: Array, visits: Array, sweeps: int) -> None:
        """Set the rates from the sums of each term's tables after so many `sweeps`."""
        pace = _THRIFTY if equation.units_differ and sweeps >= _FOUND else _BRISK
        self.full_interval = pace.full_interval
        for index, term in enumerate(equation.terms):
            if not visits[index]:
                continue
            table = tables[index, : term.options] / visits[index]
            self.inclusion[index] = inclusion = table.sum()
            grade = np.searchsorted(pace.doubts, 1 - max(table.max(), 1 - inclusion))
            self.intervals[index], self.sizes[index] = pace.intervals[grade], pace.sizes[grade]
            offer = _PRIOR_SHARE * term.lag_prior + (1 - _PRIOR_SHARE) * table / (inclusion or 1)
            if len(term.spreads):  # many offers tie, and rounding would decide the multinomial draw
                offer = np.round(offer, 10)
            self.proposals[index] = offer / offer.sum()
