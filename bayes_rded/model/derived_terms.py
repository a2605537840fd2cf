"""Terms that are made from more than one unit or column: neighbours, and modifiers of an effect."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayes_rded.arrays import Array
from bayes_rded.model.inputs import Inputs
from bayes_rded.model.terms import Driver, Lagged, Reader


@dataclass(frozen=True, eq=False, kw_only=True)
class NeighbourMean(Lagged):
    """The weighted mean of the neighbours' response, as the own past reads it.

    Neighbours that have no value, or that a panel lacks, do not count.
    """

    units: tuple[str, ...]  # link
    neighbours: tuple[str, ...]  # link
    weights: Array  # link

    @property
    def columns(self) -> tuple[str, ...]:
        return ()

    @property
    def feeds_back(self) -> bool:
        return True

    def matrix(self, units: tuple[str, ...]) -> csr_array:
        """unit x neighbour."""
        rows, others = (pd.Index(units).get_indexer(n) for n in (self.units, self.neighbours))
        known = (rows >= 0) & (others >= 0)
        return csr_array((self.weights[known], (rows[known], others[known])), (len(units),) * 2)

    def reader(self, inputs: Inputs) -> Reader:
        matrix = self.matrix(inputs.panel.units)

        def read(_: Mapping[str, Array], states: Array) -> Array:
            values = np.roll(states, -inputs.family.first_lag, axis=-2)  # no lag reads the last
            flat = values.reshape(-1, values.shape[-1]).T
            with np.errstate(invalid="ignore", divide="ignore"):
                means = matrix @ np.where(np.isnan(flat), 0, flat) / (matrix @ ~np.isnan(flat))
            return means.T.reshape(values.shape)

        return read


@dataclass(frozen=True, eq=False, kw_only=True)
class Neighbours(NeighbourMean, Driver):
    """The candidate."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedShock(NeighbourMean):
    """What their past tells only because neighbours share shocks. It is a part of the drift."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Modifier(Driver):
    """A driver less its mean, times another column less its own. Both are read at one time.

    That column may be a covariate, the groups or the response's latest value. One that holds text
    has a channel for each category, the commonest first.
    """

    driver: str
    by: str
    source_kind: str  # "covariate", "group" or "response"
    driver_mean: float
    means: Array  # channel: the column's mean, or how often each category was seen
    seen: Array  # the values at which to report the effect; for text, the categories' numbers
    labels: tuple[str, ...] = ()  # channel, for text

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.driver, self.by)[: 1 + (self.source_kind == "covariate")]

    @property
    def feeds_back(self) -> bool:
        return self.source_kind == "response"

    @property
    def rise(self) -> Array:
        """For text, from the commonest category to the others in their proportions."""
        return np.append(-1, self.means[1:] / self.means[1:].sum()) if self.labels else np.ones(1)

    @property
    def origin(self) -> Array:
        return np.zeros(len(self.means))

    def departures(self, values: Array) -> Array:
        """The column less its mean, along a new first axis of channels."""
        each = [values == code for code in self.seen] if self.labels else [values]
        return np.array([value - mean for value, mean in zip(each, self.means, strict=True)])

    def reader(self, inputs: Inputs) -> Reader:
        groups = pd.Index(self.labels).get_indexer(inputs.panel.groups)

        def read(columns: Mapping[str, Array], states: Array) -> Array:
            driver = columns[self.driver] - self.driver_mean
            if self.source_kind == "group":  # one that the fit did not see has the mean effect
                return np.array([driver * v for v in self.departures(groups) * (groups >= 0)])
            by = states if self.feeds_back else columns[self.by]
            return np.array([driver * each for each in self.departures(by)])

        return read

    def channels(self, values: Array) -> Array:
        """The reader has made them."""
        return values
