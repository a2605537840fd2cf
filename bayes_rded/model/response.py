"""What is modelled at each time, and what the equation may know of the response by then.

Every kind of response follows S(t+1) = carry * S(t) + outcome(t), where the state S(t) is known
when the outcome at t comes about:

    level    outcome(t) = X(t+1) - X(t)    S(t) = X(t)
    total    outcome(t) = A(t)             S(t) = A(0) + ... + A(t-1)
    amount   outcome(t) = A(t)             S(t) = A(t-1)
    count    as an amount, with A(t) = log((count(t) + 1/2) / exposure(t))

Arrays are unit x position.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.model.reports import Reports, read_reports
from bayes_rded.model.rows import bridge

HALF = 0.5  # added to a count, so that zero has a logarithm


@dataclass(frozen=True)
class Response:
    kind: str = "level"
    hasty: bool = False  # of an older fit: see `read_reports`
    logged: bool = False  # whether an amount's state is its logarithm; never so in an older fit

    @classmethod
    def of(cls, panel: Panel) -> "Response":
        kind = "total" if panel.accumulated else panel.response_kind
        return cls(kind, logged=kind == "amount" and panel.response_name in panel.logged)

    @property
    def reads_logs(self) -> bool:
        """Whether the size of a state is its exponential."""
        return self.is_count or self.logged

    @property
    def lead(self) -> int:
        """The outcome at t is first seen in row t + lead."""
        return int(self.kind == "level")

    @property
    def carry(self) -> int:
        return int(self.kind in ("level", "total"))

    @property
    def is_count(self) -> bool:
        return self.kind == "count"

    @property
    def first_lag(self) -> int:
        """The lag under which S(t) is reported."""
        return 1 - self.carry

    def reports(self, panel: Panel) -> Reports:
        return read_reports(panel, hasty=self.hasty)

    def outcomes(self, panel: Panel) -> Array:
        if self.kind == "total":  # a missing amount leaves the next one known
            return np.diff(self._unbridged(panel)[0]) + 0 * panel.response
        if self.is_count:
            return _log_rates(panel, self.reports(panel).counts)
        values = self._values(panel)
        return np.diff(values) if self.kind == "level" else values

    def seen(self, panel: Panel) -> Array:
        """The `outcomes`, but for a count the counts themselves."""
        return self.reports(panel).counts if self.is_count else self.outcomes(panel)

    def state(self, panel: Panel) -> Array:
        """S, with short gaps bridged.

        A level is interpolated: a row needs its own X(t), so that reads nothing after t. The row
        after a missing amount is used, so there the last amount is held instead.
        """
        if self.kind == "level":
            return bridge(self._values(panel))
        if not self.carry:
            return _after_one(bridge(self._values(panel), hold=True))
        totals, known = self._unbridged(panel)
        steps = bridge(np.where(known[:, 1:], np.diff(totals), np.nan), hold=True)
        missing = np.where(known[:, 1:], 0, np.nan_to_num(steps))
        if panel.response_name not in panel.logged:
            totals = totals + np.pad(missing.cumsum(axis=1), ((0, 0), (1, 0)))
        begins = np.pad(known[:, 1:] & (known.cumsum(axis=1)[:, :-1] == 0), ((0, 0), (0, 1)))
        return np.where(np.isfinite(_after_one(steps)) | begins, totals, np.nan)

    def bridged(self, panel: Panel) -> Array:
        """Where `state` stands in for a missing value."""
        values = self._values(panel)
        missing = np.isnan(values if self.lead else _after_one(values))
        return missing & np.isfinite(self.state(panel)) & (np.cumsum(~missing, axis=1) > 0)

    def usable_rows(self, panel: Panel, window: range, history: int, run_in: int = 0) -> Array:
        """Rows (unit x window time) with an observed outcome and `history` steps of past.

        After a break, the first `run_in` steps of a season only supply lags.
        """
        times = np.array(window)
        holes = np.pad(np.cumsum(np.isnan(self.state(panel)), axis=1), ((0, 0), (1, 0)))
        oldest = np.maximum(times - history + self.first_lag, self.first_lag)
        whole = holes[:, times + 1] == holes[:, oldest]
        whole &= panel.grid.resized(window.stop).since_break()[times] >= run_in
        return whole & np.isfinite(self.outcomes(panel)[:, times])

    def recent_size(self, state: Array, positions: Array, steps: int) -> Array:
        """The mean absolute outcome, over the `steps` before each position.

        A logarithm is first undone, so that its unit does not matter. Time is the last axis.
        Missing outcomes are skipped; the result is NaN where all are.
        """
        size = np.abs(np.diff(state, axis=-1, prepend=np.nan) if self.carry else state)
        size = np.exp(state) if self.reads_logs else size
        total, count = np.zeros((2, *state.shape[:-1], len(positions)))
        for back in range(steps):
            recent = size[..., np.maximum(positions - back, 0)]
            seen = ~np.isnan(recent)
            total += np.where(seen, recent, 0)
            count += seen
        return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)

    def column(self, panel: Panel, outcomes: Array, last: Array) -> Array:
        """The panel's response, given the `last` one and later `outcomes` (... x step x unit).

        For a count, those are the counts themselves.
        """
        logged = panel.response_name in panel.logged
        if self.carry:
            change = outcomes.cumsum(axis=-2)
            return last * np.exp(change) if logged else last + change
        amounts = np.exp(outcomes) if logged else outcomes
        return last + amounts.cumsum(axis=-2) if panel.cumulative else amounts

    def _values(self, panel: Panel) -> Array:
        if self.is_count:
            return _log_rates(panel, self.reports(panel).history)
        values = np.diff(panel.response, prepend=np.nan) if panel.cumulative else panel.response
        return np.log(values) if panel.response_name in panel.logged else values

    def _unbridged(self, panel: Panel) -> tuple[Array, Array]:
        """The total before each position, held over gaps, and where it was observed."""
        totals = _after_one(self._values(panel))
        held = pd.DataFrame(totals.T).ffill().to_numpy().T
        opening = np.nan if panel.response_name in panel.logged else 0.0
        return np.where(np.isnan(held), opening, held), np.isfinite(totals)


def counts_of(outcomes: Array, log_exposure: Array) -> Array:
    """The inverse of a count's outcome."""
    return np.abs(np.rint(np.exp(outcomes + log_exposure) - HALF))


def pooled(pasts: Array) -> Array:
    """Log rates (... x lag x unit, the latest first) as a distributed own past reads them.

    The mean of the first n of the result is the logarithm of the mean of the first n rates. So
    equal weights on recent lags read smoothed counts, which a single zero hardly moves.
    """
    steps = np.arange(1, pasts.shape[-2] + 1)[:, None]
    return np.diff(steps * np.log(np.exp(pasts).cumsum(axis=-2) / steps), axis=-2, prepend=0)


def _log_rates(panel: Panel, counts: Array) -> Array:
    return np.log((counts + HALF) / panel.exposures(range(counts.shape[1])))


def _after_one(values: Array) -> Array:
    return np.pad(values, ((0, 0), (1, 0)), constant_values=np.nan)
