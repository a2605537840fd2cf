"""Drivers that are off or on, such as a law: which units switched, and when."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.kinds import is_switch
from bayes_rded.posterior.result import Posterior

FEW = 5  # units that switch, up to which a band is rough


@dataclass(frozen=True, eq=False)
class Switch:
    """The axes are unit x position."""

    values: Array
    modelled: Array  # whether the row is in the fit

    @cached_property
    def changes(self) -> Array:
        """1 where it comes on, and -1 where it goes off."""
        on = np.where(np.isnan(self.values), np.nan, self.values >= 0.5)
        return np.nan_to_num(np.diff(on, prepend=np.nan))

    def seen_at(self, step: int) -> Array:
        """Whether each unit has a row in the fit so many steps after a change."""
        units, positions = np.nonzero(self.changes)
        inside = (positions + step >= 0) & (positions + step < self.modelled.shape[1])
        seen = self.modelled[units[inside], positions[inside] + step]
        return np.isin(np.arange(len(self.values)), units[inside][seen])

    def switchers(self, longest: int) -> Array:
        """Whether each unit tells of any step from 0 to `longest`."""
        return np.any([self.seen_at(step) for step in range(longest + 1)], axis=0)


def switch_of(fit: Posterior, name: str) -> Switch | None:
    """None unless the covariate is a switch, with a straight effect."""
    panel, window = fit.panel, fit.equation.window
    if name not in panel.covariate_names or name in {
        *panel.levels,
        *fit.model.nonlinear,
        *fit.model.between,
    }:
        return None
    number = panel.covariate_names.index(name)
    if not is_switch(panel.covariates[number]):
        return None
    modelled = np.pad(fit.design.observed.T, ((0, 0), (window.start, 0)))
    return Switch(fit.inputs.panel.covariates[number][:, : window.stop], modelled)
