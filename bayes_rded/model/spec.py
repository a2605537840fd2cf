"""The model as the user describes it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from bayes_rded.data.modifiers import modifier_pairs
from bayes_rded.errors import InputError
from bayes_rded.model.beliefs import Belief, check_signs, normal_priors
from bayes_rded.model.validation import (
    check_between,
    check_choice,
    check_switch,
    check_whole,
    is_number,
)

KINDS = ("discrete", "distributed", "instant", "none")
SWITCHES = (
    "spread",
    "rebound",
    "steady",
    "quiet_centre",
    "second_delay",
    "free_surface",
    "clustered",
)
NEIGHBOURS = "neighbours"  # the candidate's name
FREE_LAGS = 16  # in a free surface, the most with weights of their own; later ones are pooled
_FACTORS = 2


class Automatic(int):
    """A number that was not given. It reads as the most that a fit would choose."""


class AutomaticPeriods(tuple[float, ...]):
    """Periods that were not given. It reads as none, and a fit of dated days takes a week."""


class _Settings:
    """Two are equal only if they also leave the same settings to the fit."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[tuple[Any, bool], ...]:
        return tuple((v, isinstance(v, Automatic | AutomaticPeriods)) for v in vars(self).values())


@dataclass(frozen=True, kw_only=True)
class Delay:
    """How one covariate enters the equation, where that differs from the model's default.

    Parameters
    ----------
    kind
        "discrete" (one lag), "distributed" (all lags at once), "instant" (lag 0) or "none".
        By default the model's `drivers`, or "discrete" if a lag is given that those cannot take.
    lag
        Fixes the lag of a discrete term.
    min_lag, max_lag
        The range of lags. By default from 0 to the model's `max_lag`.
    lag_prior
        Relative prior weights of the lags `min_lag`, `min_lag` + 1 and so on. By default equal.
    forced
        Keep the covariate in the equation instead of letting the data select it.

    Examples
    --------
    >>> known = rded.DelayModel(covariates={"price": rded.Delay(lag=2, forced=True)})
    """

    kind: str | None = None
    lag: int | None = None
    min_lag: int = 0
    max_lag: int | None = None
    lag_prior: Sequence[float] | None = None
    forced: bool = False

    def __post_init__(self) -> None:
        if self.kind is not None:
            check_choice("kind", self.kind, KINDS)
        check_switch("forced", self.forced)
        check_whole("min_lag", self.min_lag)
        if self.max_lag is not None:
            check_whole("max_lag", self.max_lag, self.min_lag)
        ranged = self.min_lag > 0 or self.max_lag is not None
        if self.lag is not None:
            check_whole("lag", self.lag)
            if ranged or self.lag_prior is not None:
                raise InputError("lag fixes the lag: leave out min_lag, max_lag and lag_prior.")
        if self.lag_prior is not None:
            self._check_lag_prior()
        single = self.lag is not None or self.lag_prior is not None
        if single and self.kind not in (None, "discrete"):
            raise InputError(f'lag and lag_prior need kind = "discrete", not {self.kind!r}.')
        if ranged and self.kind in ("instant", "none"):
            raise InputError(f"kind {self.kind!r} has no lags: leave out min_lag and max_lag.")
        if self.forced and self.kind == "none":
            raise InputError('forced keeps a covariate and kind "none" leaves it out: choose one.')

    def _check_lag_prior(self) -> None:
        weights = _numbers("lag_prior", self.lag_prior)
        if not any(weights) or min(weights) < 0:
            raise InputError("lag_prior needs weights of 0 or more, at least one of them above 0.")
        if self.max_lag not in (None, self.min_lag + len(weights) - 1):
            raise InputError(
                f"lag_prior has {len(weights)} weights for the lags {self.min_lag} to "
                f"{self.max_lag}. Give one for each lag."
            )
        object.__setattr__(self, "lag_prior", weights)

    def lags(self, max_lag: int) -> range:
        """The lags that the term may use, in a model with this `max_lag`."""
        if self.kind in ("instant", "none"):
            return range(1)
        if self.lag is not None:
            return range(self.lag, self.lag + 1)
        if self.lag_prior is not None:
            return range(self.min_lag, self.min_lag + len(self.lag_prior))
        return range(self.min_lag, (max_lag if self.max_lag is None else self.max_lag) + 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class Drift(_Settings):
    """The parts of the unexplained process Z. Switching one off can make the bands too narrow.

    Parameters
    ----------
    autocorrelation
        Z follows an AR(1) process within each unit.
    unit_scale, time_scale
        Its scale differs between units, and changes smoothly over time.
    level_scale, level_window
        Its variance is a learnt power of the mean absolute growth in the last `level_window` steps.
    student_t
        Its innovations are Student-t, with learnt degrees of freedom.
    shocks
        Shocks hit all units at once.
    baseline
        Each unit has its own baseline, which may be correlated with its covariates.
    wander
        Each unit's baseline moves slowly, as a random walk.
    rhythm
        Each unit has its own rhythm for each of the model's periods.
    factors
        The number of further shocks that units feel with different strengths. By default 2, or
        fewer where the window is short.
    group_shocks
        Shocks hit the units of a group together, if the panel has groups.
    unit_effects
        Each unit has its own effect of a driver, scattered around the average unit's.
    reading_error
        A response that is a level is read with error.

    Examples
    --------
    >>> simpler = rded.DelayModel(drift=rded.Drift(wander=False, factors=0))
    """

    autocorrelation: bool = True
    unit_scale: bool = True
    time_scale: bool = True
    level_scale: bool = True
    level_window: int = 7
    student_t: bool = True
    shocks: bool = True
    baseline: bool = True
    wander: bool = True
    rhythm: bool = True
    factors: int = Automatic(_FACTORS)
    group_shocks: bool = True
    unit_effects: bool = True
    reading_error: bool = True

    def __post_init__(self) -> None:
        check_whole("level_window", self.level_window, 1)
        if isinstance(self.factors, bool):
            object.__setattr__(self, "factors", Automatic(_FACTORS) if self.factors else 0)
        check_whole("factors", self.factors, 0, 10)
        for part in fields(self):
            if part.name not in ("level_window", "factors"):
                check_switch(part.name, getattr(self, part.name))


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelSpec(_Settings):
    """A model's settings as plain data. `DelayModel` documents them, and adds the methods."""

    own_past: str = "distributed"
    drivers: str = "discrete"
    history: int = Automatic(14)
    max_lag: int = Automatic(21)
    own_lag: int | None = None
    covariates: Mapping[str, Delay] = field(default_factory=dict)
    smooth: str = "gp"
    basis_size: int = Automatic(10)
    lag_basis_size: int = Automatic(6)
    sparsity: str = "spike-and-slab"
    prior_inclusion: float | None = None
    prior_scale: float = 1.0
    periods: Sequence[float] = AutomaticPeriods()
    spread: bool = True
    rebound: bool = True
    steady: bool = True
    quiet_centre: bool = True
    second_delay: bool = True
    free_surface: bool = True
    clustered: bool = True
    nonlinear: Sequence[str] = ()
    shared: Sequence[str] = ()
    between: Sequence[str] = ()
    positive: Sequence[str] = ()
    negative: Sequence[str] = ()
    prior: Mapping[str, Sequence[float]] | Sequence[str] = field(default_factory=dict)
    modifier: Sequence[str] | Mapping[str, str] = ()
    neighbours: Any = None
    drift: Drift = field(default_factory=Drift)

    def __post_init__(self) -> None:
        check_choice("own_past", self.own_past, KINDS)
        check_choice("drivers", self.drivers, KINDS)
        check_choice("smooth", self.smooth, ("gp", "spline"))
        check_choice("sparsity", self.sparsity, ("spike-and-slab", "horseshoe", "none"))
        check_whole("history", self.history)
        check_whole("max_lag", self.max_lag)
        check_whole("basis_size", self.basis_size, 4, 60)
        check_whole("lag_basis_size", self.lag_basis_size, 1, 30)
        if self.prior_inclusion is not None:
            check_between("prior_inclusion", self.prior_inclusion, 0, 1)
        check_between("prior_scale", self.prior_scale, 0)
        if self.own_lag is not None:
            check_whole("own_lag", self.own_lag)
            if self.own_past != "discrete":
                raise InputError(f'own_lag needs own_past = "discrete", not {self.own_past!r}.')
        for name in SWITCHES:
            check_switch(name, getattr(self, name))
        for name in ("nonlinear", "shared", "between", "positive", "negative"):
            object.__setattr__(self, name, _names(name, getattr(self, name)))
        object.__setattr__(self, "prior", known := normal_priors(self.prior))
        check_signs(self.positive, self.negative, known)
        object.__setattr__(self, "modifier", tuple(map("=".join, modifier_pairs(self.modifier))))
        if self.neighbours is not None:
            from bayes_rded.data.neighbours import Links, read_links

            if not isinstance(self.neighbours, Links):
                object.__setattr__(self, "neighbours", read_links(self.neighbours))
        if not isinstance(self.periods, AutomaticPeriods):
            object.__setattr__(self, "periods", _numbers("periods", self.periods))
        if any(period < 2 for period in self.periods):
            raise InputError(f"periods must be at least 2 steps long, not {min(self.periods):g}.")
        if not isinstance(self.drift, Drift):
            raise InputError(f"drift must be a Drift, such as Drift(), not {self.drift!r}.")
        if not isinstance(self.covariates, Mapping) or not all(
            isinstance(delay, Delay) for delay in self.covariates.values()
        ):
            raise InputError('covariates must map names to Delay, as in {"price": Delay(lag=3)}.')
        object.__setattr__(self, "covariates", dict(self.covariates))
        for name, delay in self.covariates.items():
            if not delay.lags(self.max_lag):
                raise InputError(
                    f"min_lag of {name!r} is past max_lag, {self.max_lag}. Give it its own max_lag."
                )
        for name in self.between:
            if self.covariates.get(name, Delay()).lags(0) != range(1) or name in self.shared:
                raise InputError(
                    f"{name!r} is constant within units (between), so it has no lags and is not "
                    "shared. Leave those settings out."
                )
        for name in self.nonlinear:
            kind = self.delay_of(name).kind
            if name in self.covariates and kind in ("distributed", "none"):
                raise InputError(
                    f"{name!r} cannot be nonlinear, since its kind is {kind!r}. Make it discrete."
                )
        for name in self.derived:
            self.delay_of(name)

    @property
    def modifiers(self) -> dict[str, tuple[str, str]]:
        """The driver and the column of each, by the candidate's name."""
        return {":".join(pair): pair for pair in modifier_pairs(self.modifier)}

    @property
    def beliefs(self) -> dict[str, Belief]:
        """By driver."""
        signs = dict.fromkeys(self.positive, 1) | dict.fromkeys(self.negative, -1)
        priors = normal_priors(self.prior)
        return {
            name: Belief(int(self.max_lag), signs.get(name, 0), *priors.get(name, ()))
            for name in {**signs, **priors}
        }

    @property
    def derived(self) -> tuple[str, ...]:
        """The candidates that are no column of the panel."""
        return (*self.modifiers,) if self.neighbours is None else (*self.modifiers, NEIGHBOURS)

    def delay_of(self, covariate: str) -> Delay:
        """The candidate's `Delay`, with its kind settled."""
        delay = self._given_delay(covariate)
        if covariate not in self.derived or self.covariates.get(covariate, Delay()).kind == "none":
            return delay
        if covariate in self.modifiers:
            if self.covariates.get(covariate, Delay()) != Delay(forced=delay.forced):
                raise InputError(f"{covariate!r} shares its driver's delay. Set that one instead.")
            return replace(self._given_delay(self.modifiers[covariate][0]), forced=delay.forced)
        if delay.kind in ("instant", "none"):
            return Delay(kind="discrete", lag=1, forced=delay.forced)
        if delay.lag is None and delay.lag_prior is None:
            longest = max(self.max_lag if delay.max_lag is None else delay.max_lag, 1)
            delay = replace(delay, min_lag=max(delay.min_lag, 1), max_lag=longest)
        if not delay.lags(self.max_lag)[0]:
            raise InputError("The neighbours act from lag 1 on. Give them no lag of 0.")
        return delay

    def _given_delay(self, covariate: str) -> Delay:
        delay = self.covariates.get(covariate)
        if covariate in self.between and not (delay and delay.kind == "none"):
            return Delay(kind="instant", forced=True)
        if covariate in self.prior and not (delay and delay.kind == "none"):
            delay = replace(delay or Delay(), forced=True)
        if delay is None:
            return Delay(kind=self.drivers)
        if delay.kind is not None:
            return delay
        single = delay.lag is not None or delay.lag_prior is not None
        ranged = delay.min_lag > 0 or delay.max_lag is not None
        if single or self.drivers == "none" or (ranged and self.drivers == "instant"):
            return replace(delay, kind="discrete")
        return replace(delay, kind=self.drivers)

    def own_lags(self, first: int) -> range:
        """The lags of the own past, where the latest value that is known has the lag `first`."""
        if self.own_lag is not None:
            if self.own_lag < first:
                raise InputError("An amount cannot explain itself: own_lag must be 1 or more.")
            return range(self.own_lag, self.own_lag + 1)
        if self.own_past in ("none", "instant"):
            return range(first, first + (self.own_past == "instant"))
        return range(first, self.history + 1)


def _names(name: str, values: Any) -> tuple[str, ...]:
    values = [values] if isinstance(values, str) else values
    if not isinstance(values, Sequence) or not all(isinstance(value, str) for value in values):
        raise InputError(f"{name} must be a list of covariates' names, not {values!r}.")
    return tuple(dict.fromkeys(values))


def _numbers(name: str, values: Any) -> tuple[float, ...]:
    listed = hasattr(values, "__len__") and not isinstance(values, str | Mapping)
    if not listed or not all(is_number(value) for value in values):
        raise InputError(f"{name} must be a list of numbers, not {values!r}.")
    return tuple(float(value) for value in values)
