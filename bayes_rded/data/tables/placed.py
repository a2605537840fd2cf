"""A table's rows, each at its unit and time."""

from dataclasses import dataclass

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.grid import TimeGrid


@dataclass(frozen=True)
class Rows:
    """For each row in `kept`, the index of its `unit` in `units` and its `position` on `grid`."""

    kept: Array
    units: tuple[str, ...]
    unit: Array
    grid: TimeGrid
    position: Array

    def placed(self, cells: Array, elsewhere: float) -> Array:
        """The kept rows' cells as a (unit, time) array."""
        placed = np.full((len(self.units), len(self.grid)), elsewhere)
        placed[self.unit, self.position] = cells
        return placed

    def listed(self) -> Array:
        """Which units have a row at which times."""
        return self.placed(np.ones(len(self.unit), bool), False)

    def describe(self, row: int) -> str:
        """Where the user finds one of the kept rows."""
        return f"{self.units[self.unit[row]]!r} at {self.grid.labels([self.position[row]])[0]}"
