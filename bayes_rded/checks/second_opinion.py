"""Least squares on every candidate: does it agree with the findings, and is none overlooked?

It is tried on the values and on their first differences. Where it disagrees, it is tried again
with the patterns that the fit allows for, which would otherwise mislead it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from bayes_rded.arrays import Array
from bayes_rded.checks.outcome import CHANCE, TRY_DEFAULT, Outcome, Subject
from bayes_rded.model import shared_shocks
from bayes_rded.model.derived_terms import SharedShock
from bayes_rded.model.effects import effects_of
from bayes_rded.model.least_squares import LeastSquares, less_groups, less_own_slopes
from bayes_rded.model.parts.unit_parts import Baseline, CovariateFactor, Factor, RandomWalk, Rhythm
from bayes_rded.model.terms import Bend, Cycle, Driver, OwnPast, PooledPast
from bayes_rded.posterior.result import typical
from bayes_rded.posterior.sentences.absences import REACH
from bayes_rded.posterior.summaries.delays import lag_probabilities

_ERRORS, _SHARE = 2.5, 1 / 3  # two answers disagree if they differ by both of these
_ENOUGH_GROUPS = 20  # to cluster errors by
_MOVING_TIMES, _MOVING = 12, 4  # from so many times, a control's slope has so many functions
_TESTABLE = 0.05  # of a candidate's variance, that the patterns must leave to acquit it
_FORMS = ("in levels", "in first differences")
_PARTS = {Baseline: "baselines", RandomWalk: "slow changes", Rhythm: "rhythms"}
_TERMS: dict[type, str] = {Cycle: "what all units share", SharedShock: shared_shocks.NAME}
_TERMS |= dict.fromkeys((OwnPast, PooledPast), "the own past")
_NOISE = "the noise"


class _Strongest(NamedTuple):
    """A candidate's most telling column in one form."""

    strength: float  # strong from 1 up
    t: float
    slope: float
    option: int
    feature: int
    size: float  # the candidate's sum of squares at one lag, beside the controls
    widest: tuple[float, float]  # the slope whose band reaches furthest, and its standard error


class _Estimate(NamedTuple):
    """Of a finding's effect. All are NaN where the other columns leave nothing of it."""

    value: float
    error: float
    moved: float  # by the fit's effects' movement over time, since times weigh unequally here

    def differs(self, ours: Array) -> bool:
        """From the fit's draws."""
        gap, size = (
            abs(ours.mean() + self.moved - self.value),
            max(abs(self.value), abs(ours.mean())),
        )
        return bool(gap > max(_ERRORS * np.hypot(self.error, ours.std()), _SHARE * size))

    def __str__(self) -> str:
        if np.isnan(self.value):
            return "no estimate"
        return f"{self.value:.3g} (standard error {self.error:.2g})"


def second_opinions(subject: Subject) -> Iterator[Outcome]:
    opinions = _Opinions(subject)
    for index, term in subject.drivers.items():
        judge = opinions.on_finding if index in subject.found else opinions.on_candidate
        yield (opinions.on_arms if term.between else judge)(index, term)


class _Opinions:
    def __init__(self, subject: Subject) -> None:
        self._subject, self._fit = subject, (fit := subject.fit)
        self._design, self._equation = fit.design, fit.equation
        self._outcome, self._equal = fit.design.growth, 1.0 * fit.design.observed
        if not fit.equation.family.additive:  # it takes the working response
            offset = np.mean([state.rows.offset for state in subject.states], axis=0)
            self._outcome, self._equal = self._outcome - offset, subject.precision
        grouped = len(fit.equation.groups) >= _ENOUGH_GROUPS
        self._clusters = fit.design.group_of if grouped else np.arange(len(fit.panel.units))
        self._own = [*fit.equation.of_kind(OwnPast), *fit.equation.of_kind(Bend)]
        self._cycles = list(fit.equation.of_kind(Cycle))[1:]
        self._solved, self._beside = cache(self._solve), cache(self._control)

    def on_finding(self, index: int, term: Driver) -> Outcome:
        """It fails if no form agrees with the fit's mean effect."""
        effect, draws = effects_of(self._equation)[term.name], self._fit.reported.pooled(1000)
        shapes = term.delay.wide | term.delay.free
        peak = term.lags[lag_probabilities(self._fit, effect).argmax()]
        alike = (
            effect.included(draws) & (shapes | (term.delay.peaks == peak))[draws.option[:, index]]
        )
        ours = effect.average(draws[alike] if alike.any() else draws)

        def agrees(form: _Estimate) -> bool:
            return not (np.isnan(form.value) or form.differs(ours))

        levels, changes = (self._estimate(index, term, differences=d) for d in (False, True))
        shared = term.name in self._fit.model.shared
        detail = (
            f"For {term.name!r} the fit gives {ours.mean():.3g}. Least squares with unit "
            f"{'effects' if shared else 'and time effects'} gives {levels}, and in first "
            f"differences {changes}."
        )
        passed = (
            agrees(levels) or agrees(changes) or not (levels.differs(ours) or changes.differs(ours))
        )
        if not passed and self._patterns:
            again = self._estimate(index, term, patterned=True)
            detail += f" Once it allows for {self._patterns}, as the fit does, it gives {again}."
            passed = agrees(again)
        by_weights = False
        if levels.differs(ours):
            weighed = self._estimate(index, term, weighed=True).value
            by_weights = bool(abs(weighed - ours.mean()) < abs(levels.value - ours.mean()) / 2)
            detail += self._cause(weighed, by_weights) * (by_weights or not passed)
        return Outcome("second opinion", term.name, passed, detail, *levels[:2], by_weights)

    def on_arms(self, index: int, term: Driver) -> Outcome:
        """Units are compared at each time. For a level, that is at the same level."""
        others = [i for i in self._subject.found if i != index]
        others += [*self._own[: self._equation.family.carry], *self._equation.of_kind(Bend)]
        own = self._columns(index)[term.name in self._fit.panel.levels :]
        columns = np.concatenate([own, *map(self._columns, others)])
        method = LeastSquares(self._equal, self._clusters, unit_effects=False)
        slopes, covariance = method.together(self._outcome, columns)
        reading = (self._equation.growth_scale * term.rise * term.filters[:, 0])[-len(own) :]
        variance = reading @ covariance[: len(own), : len(own)] @ reading
        theirs = _Estimate(float(reading @ slopes[: len(own)]), float(np.sqrt(variance)), 0.0)
        ours = effects_of(self._equation)[term.name].average(self._fit.reported.pooled(1000))
        detail = (
            f"For {term.name!r} the fit gives {ours.mean():.3g}. Least squares with time effects, "
            f"comparing units, gives {theirs}."
        )
        passed = not theirs.differs(ours) or not self._equation.family.additive
        return Outcome("second opinion", term.name, passed, detail, *theirs[:2])

    def on_candidate(self, index: int, term: Driver) -> Outcome:
        """It fails if any lag is strong in either form, allowing for the number of all tries."""
        forms = [self._strongest(index, term, differences=each) for each in (False, True)]
        differences = bool(forms[1].strength > forms[0].strength)
        best = forms[differences]
        where = _FORMS[differences]
        if not term.distributed:
            where += f" at lag {term.lags[best.option]}"
        unit = self._equation.growth_scale * term.filters[0, 0]
        straight = term.width == 1 and not term.distributed
        widest = max((form.widest for form in forms), key=lambda e: abs(e[0]) + REACH * e[1])
        slope, error = (unit * widest[0], abs(unit) * widest[1]) if straight else (np.nan, np.nan)
        outcome = partial(Outcome, "second opinion", term.name, estimate=slope, error=error)
        if best.strength < 1:
            detail = (
                f"Least squares finds nothing beyond chance either: at best t = {best.t:.1f}, "
                f"{where}."
            )
            return outcome(True, detail)
        size = f"{best.slope * unit:.3g}, " * straight
        if self._patterns and self._acquitted(index, term, forms):
            detail = (
                f"Least squares finds it {where} ({size}t = {best.t:.1f}), but not once it allows "
                f"for {self._patterns}, as the fit does."
            )
            return outcome(True, detail)
        detail = (
            f"The fit leaves out {term.name!r}, but least squares finds it {where} "
            f"({size}t = {best.t:.1f}). {self._taker(index, term, best, differences)} To see its "
            f"effect beside that, try --force {term.name!r} "
            f"(covariates={{{term.name!r}: Delay(forced=True)}})."
        )
        return outcome(False, detail)

    @cached_property
    def _patterns(self) -> str:
        """Those that the fit has, beside unit and time effects."""
        switches = self._equation.error_model
        named = {
            "each unit's rhythm": switches.rhythm,
            "movements that units feel differently": switches.factors,
            "the groups' shocks": switches.group_shocks,
        }
        return " and ".join(name for name, present in named.items() if present)

    @cached_property
    def _courses(self) -> Array:
        """The functions of time on which each unit has its own slope: time x function."""
        equation = self._equation
        kinds = np.array(
            [isinstance(part, Rhythm | CovariateFactor | Factor) for part in equation.parts]
        )
        functions = equation.functions(typical(self._fit.draws))
        return np.insert(functions[:, kinds[equation.part_of_function]], 0, 1, axis=1)

    def _acquitted(self, index: int, term: Driver, forms: list[_Strongest]) -> bool:
        """Whether its strong lags are weak beside the `_patterns`, which leave enough to tell."""
        again = [
            self._strongest(index, term, differences=differences, again=form.option)
            for differences, form in zip((False, True), forms, strict=True)
        ]
        stays = (min(a.strength, b.strength) >= 1 for a, b in zip(forms, again, strict=True))
        return not any(stays) and again[0].size > _TESTABLE * forms[0].size

    def _less_patterns(self, columns: Array) -> Array:
        columns = less_own_slopes(columns, self._equal, self._courses)
        if not self._equation.groups:
            return columns
        return less_groups(columns, self._equal, self._design.group_of)

    def _method(self, shared: bool, differences: bool, weighed: bool) -> LeastSquares:
        weights = self._subject.precision if weighed else self._equal
        return LeastSquares(weights, self._clusters, not shared, differences)

    def _columns(self, index: int, option: int | None = None, *, undoing: bool = False) -> Array:
        if option is None:
            return self._subject.shaped(index, undoing=undoing).swapaxes(0, 1)
        return self._design.values(index, option).swapaxes(0, 1)

    def _solve(
        self, shared: bool, differences: bool, weighed: bool, patterned: bool
    ) -> tuple[Array, Array, Array, Array]:
        """All findings at once. Differences stand in for the own past.

        Returns the slopes, their covariance, how far they are `moved`, and each one's term.
        """
        columns = {i: self._columns(i) for i in self._own * (not differences)}
        columns |= {i: self._columns(i) for i in self._cycles * shared}
        columns |= {i: self._columns(i, undoing=not differences) for i in self._subject.found}
        outcomes = np.array([self._outcome, self._movement(columns)])
        for second, first in self._equation.firsts.items():
            if first in columns and self._fit.tables[second].sum() > 0.5:
                columns[first] = np.concatenate([columns[first], self._columns(second)])
        for index, term in self._subject.found.items():
            if term.name in self._fit.panel.levels:
                columns[index] = columns[index] * (np.arange(term.width) > 0)[:, None, None]
        method = self._method(shared, differences, weighed)
        owner = np.repeat(list(columns), [len(each) for each in columns.values()])
        values = np.concatenate(list(columns.values()))
        if patterned:
            outcomes, values = self._less_patterns(outcomes), self._less_patterns(values)
        return *method.together(outcomes[0], values), method.together(outcomes[1], values)[0], owner

    def _movement(self, columns: dict[int, Array]) -> Array:
        """What the findings add to the outcome by departing from their mean effects."""
        total, draws = np.zeros_like(self._outcome), self._fit.reported.pooled(200)
        for index, term in self._subject.found.items():
            effect = effects_of(self._equation)[term.name]
            apart = effect.total(draws).mean(axis=0) - effect.average(draws).mean()
            total += apart[:, None] * effect.course_of_one(columns[index].swapaxes(0, 1))
        return total

    def _estimate(
        self,
        index: int,
        term: Driver,
        *,
        differences: bool = False,
        weighed: bool = False,
        patterned: bool = False,
    ) -> _Estimate:
        shared = term.name in self._fit.model.shared
        slopes, covariance, moved, owner = self._solved(shared, differences, weighed, patterned)
        own = np.flatnonzero(owner == index)
        reading = self._equation.growth_scale * term.rise * term.filters.sum(axis=1)
        reading = np.resize(reading, len(own))  # at both of two delays
        own, reading = own[reading != 0], reading[reading != 0]
        if term.name in self._fit.panel.levels:  # its categories add up to 1, so one is left out
            own, reading = own[1:], reading[1:]
        variance = reading @ covariance[np.ix_(own, own)] @ reading
        return _Estimate(reading @ slopes[own], np.sqrt(variance.clip(0)), reading @ moved[own])

    def _cause(self, weighed: float, by_weights: bool) -> str:
        if by_weights:
            ours = "in a typical row" if self._fit.clustered is None else "as a mean over the units"
            return (
                " The noise model's weights are the cause: with them least squares gives "
                f"{weighed:.3g}. The fit gives the effect {ours}, and it is another in the loud "
                "rows, which weigh most in least squares."
            )
        remedy = f" {TRY_DEFAULT}." * (not self._equation.error_model.baseline)
        return (
            f" The noise model's weights are not the cause: with them it gives {weighed:.3g}. The "
            "effect may differ between units, or go with slow or shared movements that only one of "
            f"the two allows for.{remedy}"
        )

    def _control(self, shared: bool, differences: bool, weighed: bool, patterned: bool) -> tuple:
        """The method, the span of the own past and the findings, and what that leaves unexplained.

        Their slopes may move over time, or a candidate that resembles one would take up the rest.
        """
        basis, found = self._equation.basis.values, self._subject.found
        functions = np.ones((len(basis), 1))
        if len(basis) >= _MOVING_TIMES:
            functions = np.column_stack([functions, basis[:, :_MOVING]])
        columns = [self._outcome[None][:0], *(self._columns(i) for i in self._cycles * shared)]
        columns += [self._columns(index) for index in self._own * (not differences)]
        for index, term in found.items():
            shaped = self._columns(index, undoing=not differences)
            columns += [shaped * each[:, None] for each in functions.T]
            columns += [self._columns(index, lag) for lag in range(len(term.lags))] * differences
        method = self._method(shared, differences, weighed)
        controls, outcome = np.concatenate(columns), self._outcome[None]
        if patterned:
            controls, outcome = self._less_patterns(controls), self._less_patterns(outcome)
        span = method.span(controls)
        return method, span, method.left(outcome, span)[0]

    @cached_property
    def _tail(self) -> float:
        """The chance that one try may have on one side."""
        tries = sum(len(term.lags) * term.width for term in self._subject.drivers.values())
        return CHANCE["second opinion"] / (2 * len(_FORMS) * tries)

    def _strongest(
        self,
        index: int,
        term: Driver,
        *,
        differences: bool,
        weighed: bool = False,
        again: int | None = None,
    ) -> _Strongest:
        """Of all its lags, or of one that is tried `again` beside the `_patterns`.

        Few clusters can make their error too small by luck, so the rows' own must agree.
        """
        shared, patterned = term.name in self._fit.model.shared, again is not None
        lags = range(len(term.lags)) if again is None else [again]
        method, span, outcome = self._beside(shared, differences, weighed, patterned)
        columns = np.concatenate([self._columns(index, lag) for lag in lags])
        columns = method.left(self._less_patterns(columns) if patterned else columns, span)
        slopes, *errors = method.singly(outcome, columns, len(span))
        t = np.abs(slopes) / np.clip(errors, 1e-300, None)
        needed = -np.array([stdtrit(method.freedom, self._tail), ndtri(self._tail)])
        strength = np.min(t / needed[:, None], axis=0)
        best = int(strength.argmax())
        place, size = divmod(best, term.width), np.vdot(columns, columns) / len(lags)
        error = np.max(errors, axis=0)
        far = np.argmax(np.abs(slopes) + REACH * error)
        widest = (slopes[far], error[far]) if error.all() else (0.0, np.inf)
        return _Strongest(strength[best], t[:, best].min(), slopes[best], *place, size, widest)

    def _taker(self, index: int, term: Driver, best: _Strongest, differences: bool) -> str:
        """Least squares is linear in the outcome, so its slope splits as the fit splits that."""
        shared = term.name in self._fit.model.shared
        method, span, _ = self._beside(shared, differences, False, False)
        parts = {name: values for name, values in self._parts.items() if name != repr(term.name)}
        column = method.left(self._columns(index, best.option)[best.feature][None], span)[0]
        shares = method.left(np.array(list(parts.values())), span) @ column
        shares /= best.slope * (column @ column)
        name, share = list(parts)[shares.argmax()], min(shares.max(), 1)
        if name != _NOISE:
            return f"The fit puts {share:.0%} of that down to {name}."
        if self._strongest(index, term, differences=differences, weighed=True).strength < 1:
            return "The noise model took it: it rests on loud rows, which the fit weighs little."
        return "The noise model took it, as noise that persists from step to step."

    @cached_property
    def _parts(self) -> dict[str, Array]:
        """The outcome as the fit splits it, on average: each time x unit."""
        design, equation, draws = self._design, self._equation, self._fit.reported.pooled(20)
        parts: dict[str, Array] = {}

        def add(name: str, values: Array) -> None:
            parts[name] = parts.get(name, np.zeros_like(design.growth)) + values / len(draws)

        for draw in (draws[number].in_full() for number in range(len(draws))):
            for index in np.flatnonzero(draw.amplitude >= 0).tolist():
                term = equation.terms[index]
                add(_TERMS.get(type(term), repr(term.name)), design.fitted(draw, [index]))
            add("what all units share", draw.shock[:, None])
            add("the groups' shocks", design.shocks(draw) - draw.shock[:, None])
            functions = equation.functions(draw)
            for number, part in enumerate(equation.parts):
                own = equation.part_of_function == number
                name = f"the units' {_PARTS[type(part)]}" if type(part) in _PARTS else "factors"
                add(name, functions[:, own] @ draw.unit_coefficient[:, own].T)
            alone = replace(draw, unit_coefficient=0 * draw.unit_coefficient)
            add("the units' own effects of the drivers", design.random_effects(alone))
        return parts | {_NOISE: self._outcome - sum(parts.values())}
