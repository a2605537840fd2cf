"""Groups of units that share some covariates' series, as a state's counties do.

A product of two such series needs the drift's precision only as a sum over each group, so its cost
is that of a panel of groups.
"""

from dataclasses import dataclass

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.design import Design

_LEAST_SIZE = 3  # units in a group, on average


@dataclass(frozen=True, eq=False)
class SharedSeries:
    of_unit: Array  # unit: its group
    count: int
    series: dict[int, Array]  # for each term that the groups share, with groups in place of units

    @classmethod
    def find(cls, design: Design) -> "SharedSeries | None":
        units = design.growth.shape[1]
        labels = [_labels(series.reshape(-1, units).T) for series in design.series]
        of_unit = np.zeros(units, dtype=int)
        shared: list[int] = []
        for index in sorted(range(len(labels)), key=lambda index: labels[index].max()):
            finer = _labels(np.column_stack([of_unit, labels[index]]))
            if _LEAST_SIZE * (finer.max() + 1) <= units:
                of_unit, shared = finer, [*shared, index]
        if not of_unit.any():
            return None
        first = np.unique(of_unit, return_index=True)[1]
        return cls(of_unit, len(first), {i: design.series[i].take(first, axis=2) for i in shared})

    def total(self, values: Array) -> Array:
        """Sums over each group's units, which lie along the last axis."""
        rows = values.reshape(-1, len(self.of_unit))
        sums = [np.bincount(self.of_unit, row, self.count) for row in rows]
        return np.reshape(sums, (*values.shape[:-1], self.count))


def _labels(rows: Array) -> Array:
    """A number for each row; equal rows get the same."""
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows])
