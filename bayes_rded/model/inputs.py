"""A panel as a model reads it. Terms, layout and design know of the data only through this."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.gaps import fill_gaps
from bayes_rded.data.panel import Panel
from bayes_rded.model.families.base import Family, after_one


@dataclass(frozen=True, eq=False)
class Inputs:
    """Arrays are unit x position, and on the model's scale."""

    panel: Panel  # with its covariates' gaps filled
    family: Family

    @cached_property
    def state(self) -> Array:
        return self.family.state(self.panel)

    @cached_property
    def outcomes(self) -> Array:
        return self.family.outcomes(self.panel)

    def column(self, name: str) -> Array:
        """A covariate, in logarithms if the panel says so."""
        values = self.panel.covariates[self.panel.covariate_names.index(name)]
        return np.log(values) if name in self.panel.logged else values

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


def read_inputs(panel: Panel, family: Family, window: range, reach: int, gaps: str) -> Inputs:
    """Cut after the window's last outcome, then filled: later data never changes a fit."""
    known = panel.until(window[-1] + family.lead)
    return Inputs(fill_gaps(known, gaps, first=window.start - reach, last=window[-1]), family)
