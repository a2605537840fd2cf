"""Levels, totals and amounts: outcomes to which noise is added."""

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel, offsets_at
from bayes_rded.model.bridges import bridge
from bayes_rded.model.curves import lag_basis
from bayes_rded.model.families.base import Family, after_one
from bayes_rded.model.families.likelihood import NormalRows, Observations
from bayes_rded.model.families.student import Student, normal_rows
from bayes_rded.model.parts.noise import NoiseUnknowns


class Amount(Family):
    kind = "amount"

    def likelihood(
        self, rows: Observations, residual: Array, scale: Array, draw: NoiseUnknowns
    ) -> Student:
        return Student(rows, residual, scale, draw)

    def opening_rows(self, rows: Observations) -> NormalRows:
        return normal_rows(rows)

    def observe(
        self,
        predictor: Array,
        scale: Array,
        noise: Array,
        exposure: Array,
        rng: np.random.Generator,
    ) -> Array:
        return predictor + scale * noise

    def shift(self, seen: Array, predictor: Array, exposure: Array) -> tuple[Array, float]:
        middle = np.median(seen - predictor, axis=1)
        sd = np.mean(np.abs(seen - predictor - middle[:, None]))
        return middle, (np.pi / 2 * sd) ** 2 / len(seen)


class Level(Amount):
    """outcome(t) = X(t+1) - X(t), and S(t) = X(t).

    Where visits are uneven, the outcome at a visit is the growth per step until the next one.
    """

    kind, lead, carry, lacks = "level", 1, 1, ()
    lag_functions = staticmethod(lag_basis)
    outcome_name, row_name = "growth", "increment"

    def outcomes(self, panel: Panel) -> Array:
        values = self.values(panel)
        if (spans := self.spans(panel)) is None:
            return np.diff(values)
        ends = np.take_along_axis(values, np.arange(spans[0].shape[1]) + spans[0], axis=1)
        return (ends - values[:, :-1]) / spans[1]

    def state(self, panel: Panel, guess: Array | None = None) -> Array:
        """A row needs its own X(t), so a bridge reads nothing after t."""
        return bridge(self.values(panel), guess, level=True)

    def spans(self, panel: Panel) -> tuple[Array, Array] | None:
        if not panel.grid.uneven:
            return None
        positions = np.arange(length := panel.response.shape[1])
        stops = np.isfinite(panel.response) | panel.grid.resized(length).resting()
        ends = np.where(stops, positions, length - 1)[:, :0:-1]
        ends = np.minimum.accumulate(ends, axis=1)[:, ::-1]
        times = positions + offsets_at(panel, positions)
        exact = np.take_along_axis(times, ends, axis=1) - times[:, :-1]
        seen = np.isfinite(
            panel.response[:, :-1] + np.take_along_axis(panel.response, ends, axis=1)
        )
        return np.where(seen, ends - positions[:-1], 1), np.where(seen, exact, 1.0)

    def notation(self, panel: Panel, name: str) -> tuple[str, str]:
        return f"{name}(t + 1) - {name}(t)", name


class Total(Amount):
    """outcome(t) = A(t), and S(t) = A(0) + ... + A(t-1). The panel holds the running total."""

    kind, carry = "total", 1
    lag_functions = staticmethod(lag_basis)

    def outcomes(self, panel: Panel) -> Array:
        """A missing amount leaves the next one known."""
        return np.diff(self._unbridged(panel)[0]) + 0 * panel.response

    def state(self, panel: Panel, guess: Array | None = None) -> Array:
        totals, known = self._unbridged(panel)
        steps = bridge(np.where(known[:, 1:], np.diff(totals), np.nan), guess)
        missing = np.where(known[:, 1:], 0, np.nan_to_num(steps))
        if panel.response_name not in panel.logged:
            totals = totals + np.pad(missing.cumsum(axis=1), ((0, 0), (1, 0)))
        begins = np.pad(known[:, 1:] & (known.cumsum(axis=1)[:, :-1] == 0), ((0, 0), (0, 1)))
        return np.where(np.isfinite(after_one(steps)) | begins, totals, np.nan)

    def notation(self, panel: Panel, name: str) -> tuple[str, str]:
        return f"{name}(t)", f"total {name} before "

    def _unbridged(self, panel: Panel) -> tuple[Array, Array]:
        """The total before each position, held over gaps, and where it was observed."""
        totals = after_one(self.values(panel))
        held = pd.DataFrame(totals.T).ffill().to_numpy().T
        opening = np.nan if panel.response_name in panel.logged else 0.0
        return np.where(np.isnan(held), opening, held), np.isfinite(totals)
