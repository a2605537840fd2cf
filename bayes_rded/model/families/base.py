"""A family says what is modelled at each time, how it is distributed, and what it is called.

Every family follows S(t+1) = carry * S(t) + outcome(t), where the state S(t) is what the equation
may know of the response when the outcome at t comes about. The defaults here are an amount's:
outcome(t) = A(t), and S(t) = A(t-1). Arrays that come from a panel are unit x position.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.model.bridges import bridge
from bayes_rded.model.curves import lag_bins
from bayes_rded.model.families.damping import Damping
from bayes_rded.model.families.likelihood import Likelihood, NormalRows, Observations
from bayes_rded.model.parts.noise import NoiseUnknowns


@dataclass(frozen=True)
class Family(ABC):
    kind: ClassVar[str]
    lead: ClassVar[int] = 0  # the outcome at t is first seen in row t + lead
    carry: ClassVar[int] = 0
    # Whether noise is added to the outcome. Only then is the own past linear in the drivers.
    additive: ClassVar[bool] = True
    lacks: ClassVar[tuple[str, ...]] = ("reading_error",)  # fields of `Drift`
    lag_functions = staticmethod(lag_bins)  # of an own past that is no free surface
    pools: ClassVar[bool] = False  # whether a distributed own past reads `pooled` states
    compounds: ClassVar[bool] = False  # whether the own past makes a trend into growth
    headroom: ClassVar[float] = np.inf  # by which a path's states may exceed all that were seen
    dispersed: ClassVar[bool] = False  # whether the noise's scale is reported as a dispersion
    bounded: ClassVar[bool] = False  # whether the outcome is a share, forecast as a probability
    least_step: ClassVar[float] = 0.0  # that a path is judged by; by default the outcome's scale

    outcome_name: ClassVar[str] = "amount"
    row_name: ClassVar[str] = "amount"
    ratio_name: ClassVar[str] = ""  # what the exponential of an effect is a ratio of
    rescaling: ClassVar[str] = "Try --log (log=) on the response"

    logged: bool = False  # whether the size of a state is its exponential

    @property
    def first_lag(self) -> int:
        """The lag under which S(t) is reported."""
        return 1 - self.carry

    # From a panel.

    def values(self, panel: Panel) -> Array:
        """The response on the model's scale."""
        values = np.diff(panel.response, prepend=np.nan) if panel.cumulative else panel.response
        return np.log(values) if panel.response_name in panel.logged else values

    def outcomes(self, panel: Panel) -> Array:
        return self.values(panel)

    def seen(self, panel: Panel) -> Array:
        """The outcomes `as_observed`."""
        return self.outcomes(panel)

    def state(self, panel: Panel, guess: Array | None = None) -> Array:
        """S, with gaps bridged by a `guess` at each outcome."""
        return after_one(bridge(self.values(panel), guess))

    def spans(self, panel: Panel) -> tuple[Array, Array] | None:
        """How many steps each outcome is a mean over, in whole steps and exactly; or None for 1."""
        return None

    def set_aside(self, panel: Panel, window: range) -> tuple[Array, list[str]]:
        """Outcomes (unit x time) that were given and are not modelled, and notes on them."""
        return np.zeros((len(panel.units), len(window)), dtype=bool), []

    def origin_notes(self, past: Panel, since: Array) -> list[str]:
        """On doubtful values that a forecast reads: those after each unit's position `since`."""
        return []

    def usual_lags(self, max_lag: int, history: int, room: int) -> tuple[int, int]:
        """The defaults, given those of the panel's step and the `room` that it has for them."""
        return max_lag, history

    def centre(self, mean: float) -> float:
        """The linear predictor that goes with the outcomes' `mean`."""
        return mean

    def scaling(self, roughness: float, tied: float) -> tuple[float, float]:
        """The outcome's scale, and the noise's floor as a share of it.

        Exact repeats would let the noise's scale fall to nothing, so their share sets the floor.
        """
        return roughness, max(0.001, tied / 2)

    def recent_size(self, state: Array, positions: Array, steps: int) -> Array:
        """The mean absolute outcome, over the `steps` before each position.

        A logarithm is first undone, so that its unit does not matter. Time is the last axis.
        Missing outcomes are skipped; the result is NaN where all are.
        """
        size = np.abs(np.diff(state, axis=-1, prepend=np.nan) if self.carry else state)
        size = np.exp(state) if self.logged else size
        total, count = np.zeros((2, *state.shape[:-1], len(positions)))
        for back in range(steps):
            recent = size[..., np.maximum(positions - back, 0)]
            seen = ~np.isnan(recent)
            total += np.where(seen, recent, 0)
            count += seen
        return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)

    # The likelihood.

    @abstractmethod
    def likelihood(
        self, rows: Observations, residual: Array, scale: Array, draw: NoiseUnknowns
    ) -> Likelihood: ...

    @abstractmethod
    def opening_rows(self, rows: Observations) -> NormalRows:
        """Before anything is known."""

    def distribution(
        self, predictor: Any, scale: Any, exposure: Array, degrees: float, maths: Any
    ) -> tuple[str, dict[str, Any]]:
        """PyMC's name for it, and its arguments. `maths` is PyTensor."""
        if np.isinf(degrees):
            return "Normal", {"mu": predictor, "sigma": scale}
        return "StudentT", {"nu": degrees, "mu": predictor, "sigma": scale}

    def damping(self, rows: Observations, times: slice) -> Damping | None:
        """How much of a change the own past passes on at these times, unless it is all."""
        return None

    # Draws, given the linear predictor in the outcome's own units.

    @abstractmethod
    def observe(
        self,
        predictor: Array,
        scale: Array,
        noise: Array,
        exposure: Array,
        rng: np.random.Generator,
    ) -> Array:
        """Outcomes `as_observed`. `noise` is standard, and only an additive family reads it."""

    def expected(self, predictor: Array, exposure: Array, doubt: Array | float = 0.0) -> Array:
        """Their mean, if the predictor is normal with the standard deviation `doubt`."""
        return predictor

    @abstractmethod
    def shift(self, seen: Array, predictor: Array, exposure: Array) -> tuple[Array, float]:
        """What each draw's predictor (draw x unit) lacks in all units alike, and its variance."""

    def forecast(self, outcomes: Array, predictors: Array, exposure: Array) -> Array:
        """What is shown of some paths."""
        return self.as_observed(outcomes, exposure)

    def as_observed(self, outcomes: Array, exposure: Array) -> Array:
        return outcomes

    def as_outcomes(self, seen: Array, exposure: Array) -> Array:
        """The inverse of `as_observed`."""
        return seen

    def column(self, panel: Panel, seen: Array, last: Array) -> Array:
        """The panel's response, after the `last` one and these outcomes (... x step x unit)."""
        logged = panel.response_name in panel.logged
        if self.carry:
            change = seen.cumsum(axis=-2)
            return last * np.exp(change) if logged else last + change
        amounts = np.exp(seen) if logged else seen
        return last + amounts.cumsum(axis=-2) if panel.cumulative else amounts

    def notation(self, panel: Panel, name: str) -> tuple[str, str]:
        """For printing the equation: its left side, and the state, of a response of this name."""
        return f"{name}(t)", name


def after_one(values: Array) -> Array:
    return np.pad(values, ((0, 0), (1, 0)), constant_values=np.nan)
