"""The model laid out for one panel: its terms, priors and scaling constants.

The model is in `priors.py`. Its outcome, less `growth_centre` and over `growth_scale`, is called
the growth for any family. All here belongs to the fit: prediction reuses it, and its file holds it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import quoted
from bayes_rded.model.beliefs import Belief
from bayes_rded.model.curves import TimeBasis
from bayes_rded.model.derived_terms import NeighbourMean, SharedShock
from bayes_rded.model.families.base import Family
from bayes_rded.model.parameters import UNKNOWNS, Parameters
from bayes_rded.model.parts.noise import DOUBTS, NoiseModel
from bayes_rded.model.parts.shocks import OF_ALL, OF_GROUPS, Shocks
from bayes_rded.model.parts.unit_parts import UnitPart
from bayes_rded.model.sparsity import Sparsity
from bayes_rded.model.spec import Drift
from bayes_rded.model.terms import (
    Bend,
    CurvedDriver,
    Driver,
    Lagged,
    OwnPast,
    PooledPast,
    SecondDelay,
    Term,
)

Kind = TypeVar("Kind", bound=Term)


@dataclass(frozen=True, eq=False)
class Equation:
    terms: tuple[Term, ...]  # the intercept comes first, and the drivers stand together
    basis: TimeBasis
    sparsity: Sparsity
    error_model: Drift  # without the parts that the panel has no use for
    first: int  # the grid position of the window's first time
    history: int  # a row needs the response this many steps back
    growth_centre: float
    growth_scale: float
    recent_offset: float  # added to the trailing growth, so that standing still has a logarithm
    recent_centre: float
    scale_floor: float  # the least scale of the noise, in units of growth_scale
    family: Family
    parts: tuple[UnitPart, ...]  # the factors come last
    groups: tuple[str, ...]
    run_in: int = 0  # the steps after a break that only supply lags
    idle: tuple[int, ...] = ()  # the window's times, counted from 0, in a break or a run-in
    attendance: tuple[int, ...] = ()  # the rows at each time, unless all units have them
    units: tuple[str, ...] = ()  # those that the gains are of
    beliefs: Mapping[str, Belief] = field(default_factory=dict)  # by driver; saved with the model
    older: bool = False  # whether it was made before format 4, whose tables keep their rules
    plain: bool = False  # whether this is the noise model of the findings; it is never saved
    constant_drivers: bool = False  # only in a check's refit, so it is never saved

    def over_time(self, values: Array) -> Array:
        """The mean over the first axis, the window's times, by their `time_weights`."""
        counted = self.time_weights > 0
        return np.average(values[counted], axis=0, weights=self.time_weights[counted])

    @cached_property
    def time_weights(self) -> Array:
        """A time counts as much as it has rows, and an idle one not at all."""
        times = np.arange(len(self.window))
        return np.array(self.attendance or np.ones(len(times))) * ~np.isin(times, self.idle)

    def averaging(self, index: int, options: Array) -> Array:
        """The basis's mean over the times at which a term moves, at these delays: ... x basis."""
        term, times = self.of_kind(Lagged)[index], np.array(self.window)
        counted = self.time_weights
        moving = counted * ~np.isin(times - term.lags[:, None], term.still)
        weights = np.where(moving.any(axis=1, keepdims=True), moving, counted)
        means = weights @ self.basis.values / weights.sum(axis=1, keepdims=True)
        return means[term.delay.peaks[options] - term.lags[0]]

    def pieces(self, draws: Parameters, index: int, *, undoing: bool = True) -> tuple[Array, Array]:
        """A term as curves (draw x row x basis) times taps on its channel (draw x row x step).

        There is a row for each feature and, if the term has free shapes, a second with a constant
        curve for its departure. Without `undoing`, the taps hold only the shape.
        """
        term, options = self.of_kind(Lagged)[index], draws.option[:, index]
        curves, rows = (
            draws.coefficient[:, self.features[index]],
            [term.delay.profiles[options, None]],
        )
        if len(term.delay.roots):
            curves = np.hstack([curves, np.broadcast_to(self.basis.one, curves.shape)])
            rows.append(draws.departure[:, self.features[index], : len(term.lags)])
        if undoing:
            rows = [term.delay.pushes(weights, options, draws.carried) for weights in rows]
        return curves, np.hstack([term.taps(weights) for weights in rows])

    def own_weights(self, draws: Parameters) -> Array:
        """Those of the states 0, 1, ... steps before the latest, on average over time: draw x s."""
        weights = np.zeros((len(draws), 0))
        for index in self.of_kind(OwnPast):
            curves, taps = self.pieces(draws, index)
            sizes = self.growth_scale * curves @ self.over_time(self.basis.values)
            own = np.einsum("df,dfs->ds", sizes, taps[..., self.family.first_lag :])
            weights = weights + own if weights.size else own
        return weights

    def carried_over(self, draws: Parameters) -> Array:
        """The share of each earlier outcome that the own past carries over: draw x step.

        A level's weights g_s that sum to zero carry over past growth, g_0 + ... + g_(s-1) of it.
        Their sum pulls on the level itself, and is taken out of them evenly.
        """
        weights = self.own_weights(draws)
        if not self.family.carry or not weights.size:
            return weights
        return np.cumsum(weights - weights.mean(axis=1, keepdims=True), axis=1)[:, :-1]

    @cached_property
    def noise(self) -> NoiseModel:
        return NoiseModel(self.error_model, self.basis, self.scale_floor)

    @property
    def shocks(self) -> list[Shocks]:
        """The kinds that it has."""
        kinds = {OF_ALL: self.error_model.shocks, OF_GROUPS: self.groups}
        return [kind for kind, present in kinds.items() if present]

    @property
    def window(self) -> range:
        return range(self.first, self.first + len(self.basis.values))

    @property
    def reach(self) -> int:
        """How many steps back the terms can look."""
        return max(term.reach for term in self.terms)

    @property
    def longest(self) -> int:
        """The longest lag at which any acts."""
        return max(term.longest for term in self.terms)

    @cached_property
    def features(self) -> tuple[slice, ...]:
        """Each term's rows in a draw's `coefficient`."""
        ends = np.cumsum([term.width for term in self.terms]).tolist()
        return tuple(slice(end - t.width, end) for t, end in zip(self.terms, ends, strict=True))

    def of_kind(self, kind: type[Kind]) -> dict[int, Kind]:
        """The terms of one kind, by their positions in `terms`."""
        return {index: term for index, term in enumerate(self.terms) if isinstance(term, kind)}

    @property
    def drivers(self) -> list[int]:
        return list(self.of_kind(Driver))

    @cached_property
    def selectable(self) -> Array:
        return np.flatnonzero([term.selectable for term in self.terms])

    @cached_property
    def firsts(self) -> dict[int, int]:
        """For each `SecondDelay`, the driver that it needs."""
        drivers = {term.name: index for index, term in self.of_kind(CurvedDriver).items()}
        return {index: drivers[term.name] for index, term in self.of_kind(SecondDelay).items()}

    @cached_property
    def leader(self) -> Array:
        """For each term, the first that shares its delay, as a driver's modifiers do."""
        keys = {i: getattr(t, "driver", t.name) for i, t in self.of_kind(Driver).items()}
        heads = {key: index for index, key in reversed(keys.items())}
        return np.array([heads[keys[i]] if i in keys else i for i in range(len(self.terms))])

    def tied_to(self, index: int, amplitude: Array) -> list[int]:
        """The other terms that are present, and hold this one to their delay."""
        kin = np.flatnonzero((self.leader == self.leader[index]) & (amplitude >= 0))
        return [each for each in kin.tolist() if each != index]

    def is_needed(self, index: int, amplitude: Array) -> bool:
        """Whether its second delay is present."""
        return any(amplitude[second] >= 0 for second, i in self.firsts.items() if i == index)

    def lost_neighbours(self, units: tuple[str, ...]) -> list[str]:
        """A note, if other data lack neighbours of their `units`."""
        links = [*self.of_kind(NeighbourMean).values()][:1]
        here = {*units}
        pairs = (pair for term in links for pair in zip(term.units, term.neighbours, strict=True))
        lost = dict.fromkeys(other for unit, other in pairs if unit in here and other not in here)
        if not lost:
            return []
        return [
            f"The neighbours {quoted(lost)} are not among the units, so the others stand for them."
        ]

    def included(self, index: int, amplitude: Array) -> Array:
        """Whether a term counts as included at these amplitude numbers."""
        return amplitude >= (self.sparsity.first_included if self.terms[index].selectable else 0)

    def basis_of(self, term: Term) -> TimeBasis:
        """What reads a discrete or a bent past stays constant: forecasts would compound a trend.

        So do neighbours that share shocks, which a curve that moves would follow.
        """
        held = term.feeds_back and (not self.family.additive or bool(self.of_kind(Bend)))
        held |= isinstance(term, NeighbourMean) and bool(self.of_kind(SharedShock))
        held |= self.constant_drivers and isinstance(term, Driver | SecondDelay)
        basis, belief = self.basis.held if held else self.basis, self.beliefs.get(term.name)
        # The analyst's prior takes the place of ours on the size, where that is one number.
        return basis.any_size if belief and belief.sd and term.width == 1 else basis

    @property
    def pools_past(self) -> bool:
        """Whether the own past's weights apply to `pooled` states."""
        return bool(self.of_kind(PooledPast))

    @property
    def units_differ(self) -> bool:
        """Whether a unit has anything of its own beside its noise."""
        return bool(self.parts or self.error_model.unit_effects or self.error_model.reading_error)

    @cached_property
    def varying(self) -> Array:
        """The terms whose effect may differ between units: the rows of a draw's `unit_effect`."""
        return np.array(self.drivers if self.error_model.unit_effects else [], dtype=int)

    def varied(self, draw: Parameters) -> Array:
        """For each term, whether its effect differs between units in this draw."""
        varied = np.zeros(len(self.terms), dtype=bool)
        varied[self.varying] = draw.effect_spread > 0
        return varied

    @cached_property
    def part_of_function(self) -> Array:
        return np.repeat(np.arange(len(self.parts)), [part.width for part in self.parts])

    @cached_property
    def part_of_mundlak(self) -> Array:
        return np.repeat(np.arange(len(self.parts)), [part.mundlak for part in self.parts])

    @cached_property
    def fixed_functions(self) -> Array:
        """The unit parts' functions, but for the factors: time x function."""
        window = self.window
        values = [part.functions(window, np.array(window)) for part in self.parts]
        return np.hstack(
            [np.zeros((len(window), 0)), *values[: len(values) - self.error_model.factors]]
        )

    def functions(self, draw: Parameters) -> Array:
        """The unit parts' functions in one draw: time x function."""
        return np.hstack([self.fixed_functions, draw.factor.T])

    def has(self, unknown: str) -> bool:
        """Whether its part is switched on."""
        switch = UNKNOWNS[unknown].switch
        return switch is None or bool(getattr(self.error_model, switch))

    def blank(self, units: int) -> Parameters:
        """A draw with no term present, and every part of Z at zero."""
        delays = [term.delay for term in self.terms]
        sizes = {
            "unit": units,
            "time": len(self.window),
            "basis": self.basis.size,
            "term": len(self.terms),
            "feature": self.features[-1].stop,
            "lag_number": max((len(each.lags) for each in delays if len(each.roots)), default=0),
            "step_back": max(each.further for each in delays),
            "covariate": len(self.varying),
            "group": len(self.groups),
            "part": len(self.parts),
            "function": len(self.part_of_function),
            "trait": len(self.part_of_mundlak),
            "factor_number": self.error_model.factors,
            "reading": 0,
            "doubt": DOUBTS,
        }
        return Parameters.blank(sizes)
