"""A table's rows, each at its unit and time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.grid import TimeGrid


@dataclass(frozen=True)
class Rows:
    """For each row in `kept`, the index of its `unit` in `units` and its `position` on `grid`.

    An uneven visit lies `offset` steps from that. Rows that share a position are averaged.
    """

    kept: Array
    units: tuple[str, ...]
    unit: Array
    grid: TimeGrid
    position: Array
    offset: Array | None = None

    def placed(self, cells: Array, elsewhere: float) -> Array:
        """The kept rows' cells as a (unit, time) array."""
        placed = np.full((len(self.units), len(self.grid)), elsewhere)
        placed[self.unit, self.position] = cells
        return placed

    def averaged(self, cells: Array) -> Array:
        """As `placed`, with the mean of the numbers that share a position, and NaN for none."""
        if not self.merged:
            return self.placed(cells, np.nan)
        shape, known = (len(self.units), len(self.grid)), ~np.isnan(cells)
        slots = np.ravel_multi_index((self.unit[known], self.position[known]), shape)
        sums, counts = (np.bincount(slots, each, np.prod(shape)) for each in (cells[known], None))
        return (sums / np.where(counts, counts, np.nan)).reshape(shape)

    def commonest(self, codes: Array) -> Array:
        """Likewise for categories."""
        if not self.merged or np.isnan(codes).all():
            return self.placed(codes, np.nan)
        each = range(int(np.nanmax(codes)) + 1)
        shares = np.array([self.averaged(0 * codes + (codes == code)) for code in each])
        return np.nan_to_num(shares).argmax(axis=0) + 0 * shares[0]

    @cached_property
    def merged(self) -> int:
        """The number of rows beyond one for each position."""
        return len(self.unit) - int(self.listed().sum())

    def only(self, which: Array) -> "Rows":
        names = ("kept", "unit", "position", "offset")
        return replace(self, **{n: v[which] for n in names if (v := getattr(self, n)) is not None})

    def listed(self) -> Array:
        """Which units have a row at which times."""
        return self.placed(np.ones(len(self.unit), bool), False)

    def describe(self, row: int) -> str:
        """Where the user finds one of the kept rows."""
        [time] = self.grid.labels([self.position[row]])
        if self.offset is not None:
            [exact] = self.grid.times_after((self.position + self.offset)[[row]])
            time = str(exact).removesuffix(" 00:00:00")
        return f"{self.units[self.unit[row]]!r} at {time}"
