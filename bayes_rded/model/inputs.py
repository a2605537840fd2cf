"""A panel as a model reads it. Terms, layout and design know of the data only through this."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.closures import within_series
from bayes_rded.data.gaps import by_season, fill_gaps
from bayes_rded.data.panel import Panel
from bayes_rded.model.families.base import Family, after_one
from bayes_rded.model.parts.noise import DOUBTS
from bayes_rded.model.pilot import Pilot


@dataclass(frozen=True, eq=False)
class Inputs:
    """Arrays are unit x position, and on the model's scale."""

    panel: Panel  # with its covariates' gaps filled
    family: Family
    given: Panel | None = None  # the same without the fills; with none, those count as data
    reach: int = 0  # the drivers' longest lag

    @cached_property
    def state(self) -> Array:
        if self._pilot is None or not self._has_inner_gaps:
            return self.family.state(self.panel)
        guess = self._pilot.predicted
        resting = self.panel.grid.resting()[: guess.shape[1]]
        return self.family.state(self.panel, np.where(resting, np.nan, guess))

    @cached_property
    def outcomes(self) -> Array:
        return self.family.outcomes(self.panel)

    def column(self, name: str) -> Array:
        """A covariate, in logarithms if the panel says so."""
        values = self.panel.covariates[self.panel.covariate_names.index(name)]
        return np.log(values) if name in self.panel.logged else values

    def filled(self, name: str) -> Array:
        """Where a covariate's values were not given."""
        source = self.panel if self.given is None else self.given
        return np.isnan(source.covariates[source.covariate_names.index(name)])

    @cached_property
    def doubts(self) -> Array:
        """What adds to the logarithm of each row's noise, as the `DOUBTS`: doubt x unit x position.

        There are none if no row has any.
        """
        factors = np.ones((DOUBTS, *self.outcomes.shape))
        if self._pilot is not None:
            factors[0], after_gap = self._pilot.inflations()
            factors[1] = np.where(self.bridged()[:, : factors.shape[2]], after_gap, 1)
        if spans := self.family.spans(self.panel):
            factors[2] = 1 / spans[1]
        return np.log(factors[: DOUBTS * (factors != 1).any()]) / 2

    @cached_property
    def _has_inner_gaps(self) -> bool:
        seen = np.isfinite(self.family.values(self.panel))
        return bool((within_series(seen) & ~seen & ~self.panel.grid.resting()).any())

    @cached_property
    def _pilot(self) -> Pilot | None:
        """Only a panel with gaps has one."""
        given, grid = self.given, self.panel.grid
        if given is None or not np.isfinite(self.outcomes).any():
            return None
        if not (self._has_inner_gaps or np.isnan(given.covariates[..., ~grid.resting()]).any()):
            return None
        drivers = []
        for name in (name for name in given.covariate_names if name not in given.levels):
            values = self.column(name)
            expected, doubt = by_season(np.where(self.filled(name), np.nan, values), grid)
            drivers.append((np.nan_to_num(np.where(np.isnan(values), expected, values)), doubt))
        return Pilot(self.outcomes, drivers, self.reach)

    def bridged(self) -> Array:
        """Where `state` stands in for a missing value."""
        values = self.family.values(self.panel)
        missing = np.isnan(values if self.family.lead else after_one(values))
        return missing & np.isfinite(self.state) & (np.cumsum(~missing, axis=1) > 0)

    def usable(self, window: range, history: int, run_in: int = 0) -> Array:
        """Rows (unit x window time) with an observed outcome and `history` steps of past.

        After a break, the first `run_in` steps of a season only supply lags.
        """
        times, first_lag = np.array(window), self.family.first_lag
        holes = np.pad(np.cumsum(np.isnan(self.state), axis=1), ((0, 0), (1, 0)))
        whole = holes[:, times + 1] == holes[:, np.maximum(times - history + first_lag, first_lag)]
        whole &= self.panel.grid.resized(window.stop).since_break()[times] >= run_in
        return whole & np.isfinite(self.outcomes[:, times])


def read_inputs(
    panel: Panel, family: Family, window: range, reach: int, gaps: str, *, straight: bool = False
) -> Inputs:
    """Cut after the window's last outcome, then filled: later data never changes a fit.

    `straight` fills are lines that count as data.
    """
    known = panel.until(window[-1] + family.lead)
    filled = fill_gaps(known, gaps, first=window.start - reach, last=window[-1], straight=straight)
    if filled.units != known.units:
        known = known.select_units(filled.units)
    return Inputs(filled, family, None if straight else known, reach)
