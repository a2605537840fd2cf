"""How much of a change in the linear predictor a discrete response's own past passes on."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bayes_rded.arrays import Array

_MOST_UNITS = 12
_MOST_STEPS, _TOLERANCE = 100, 1e-9


@dataclass(frozen=True, eq=False)
class Damping(ABC):
    """For a few units that stand for all. They are along the last axis."""

    gains: Array  # the `slope` at no change

    @abstractmethod
    def read(self, change: Array) -> Array:
        """A change in the predictor, as the own past reads it."""

    @abstractmethod
    def slope(self, change: Array) -> Array:
        """Of `read`."""

    def settled(self, push: Array, weight: Array) -> Array:
        """The d (draw x unit) with d = push + weight * read(d), by Newton's method from zero.

        `push` and `weight` have a value for each draw. The result is NaN where it runs away.
        """
        change = np.zeros((len(push), len(self.gains)))
        for _ in range(_MOST_STEPS):
            slack = 1 - weight[:, None] * self.slope(change)
            with np.errstate(invalid="ignore"):
                step = push[:, None] + weight[:, None] * self.read(change) - change
            step /= np.where(slack > 0, slack, np.nan)
            change += step
            if not (np.abs(step) > _TOLERANCE * np.abs(change)).any():
                break
        return change


def typical_means(values: Array, observed: Array, times: slice) -> Array:
    """Evenly spaced quantiles of the units' means over these times, or else over all."""
    times = times if observed[times].any() else slice(None)
    sums, rows = values[times].sum(axis=0), observed[times].sum(axis=0)
    means = sums[rows > 0] / rows[rows > 0]
    kept = min(len(means), _MOST_UNITS)
    return np.quantile(means, (np.arange(kept) + 0.5) / kept, method="inverted_cdf")
