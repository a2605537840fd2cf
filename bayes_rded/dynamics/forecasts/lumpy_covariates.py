"""The default future of text, switches, short scales, and spend or rain that is mostly zero.

An error added to such a covariate gives values that it never takes. So each step borrows a value
that followed a like state in the past (predictive mean matching). Two states are alike if they have
the same last value, or both have or lack the usual one, and an autoregression expects about the
same of them. The rank of the borrowed value is the one that the unit had at one past time, the same
for all units and covariates. That keeps each unit's habits, and what units do together.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_rded.arrays import Array
from bayes_rded.dynamics.forecasts.autoregression import Autoregression, Resampling

_FEW_VALUES, _CELLS_PER_VALUE = 12, 4
_USUAL_SHARE, _RETURNS = 0.25, 3  # of a value that counts as the usual one
_ROWS_PER_STATE, _MOST_STATES = 30, 20  # for each class of last value


def is_lumpy(values: Array, measured: Array) -> bool:
    """For a covariate's filled `values`: unit x time."""
    return _has_few(values[measured]) or _usual_value(values, measured) is not None


class LumpyCovariate:
    """One covariate's default paths, from its filled `values` (unit x time) up to the origin."""

    def __init__(
        self,
        values: Array,
        measured: Array,
        resampling: Resampling,
        rng: np.random.Generator,
        *,
        text: bool = False,
    ) -> None:
        measured = measured | ~measured.any()
        self._seen, self._resampling = np.unique(values[measured]), resampling
        values = self._seen[_nearest(self._seen, values)]
        usual = None if text else _usual_value(values, measured)
        self._usual = None if usual and _has_few(values[measured]) else usual
        # Departures from a usual value are pooled as multiples of each unit's typical one.
        self._zero, self._sizes = self._usual or 0.0, np.ones(len(values))
        if self._usual is not None:
            apart = np.abs(values - self._zero)
            rows = np.count_nonzero(apart, axis=1)
            self._sizes = np.where(rows, apart.sum(axis=1) / rows.clip(1), apart[apart > 0].mean())
        scaled = (values - self._zero) / self._sizes[:, None]
        self._course = Autoregression.estimate(scaled, measured, rng)
        self._span, order = (scaled.min(), np.ptp(scaled) or 1.0), len(self._course.weights)
        self._recent = values[:, -order:].T

        pasts = np.moveaxis(sliding_window_view(values[:, :-1].T, order, axis=0), 2, 0)
        keys, known = self._keys(pasts, np.arange(len(values))), measured[:, order:].T
        self._edges = _edges(keys[known], len(self._seen))
        self._tabulate(np.searchsorted(self._edges, keys, "right"), scaled[:, order:].T, known)
        twins = np.unique(values, axis=0, return_inverse=True)[1].ravel()
        self._offsets = rng.random(keys.shape)[:, twins]

    def _keys(self, pasts: Array, units: Array) -> Array:
        """From order x ... x unit: the last value's class, plus a fraction for what is expected."""
        course, (least, width) = self._course, self._span
        centred = (pasts - self._zero) / self._sizes[units] - course.mean[units]
        expected = course.mean[units] + np.tensordot(course.weights, centred, 1)
        last = pasts[-1]
        classes = _nearest(self._seen, last) if self._usual is None else last != self._usual
        return classes + (0.25 + (expected - least) / width / 2).clip(0.01, 0.99)

    def _tabulate(self, states: Array, outcomes: Array, known: Array) -> None:
        """Sort what followed each state, and note the range of ranks that each row has in it."""
        distinct, codes = np.unique(outcomes, return_inverse=True)
        places = states * len(distinct) + codes.reshape(states.shape)
        ordered = np.sort(places[known])
        self._outcomes = np.append(distinct[ordered % len(distinct)], np.nan)
        self._starts = np.searchsorted(ordered, np.arange(len(self._edges) + 2) * len(distinct))
        self._counts = np.diff(self._starts)
        self._low, self._high = (
            np.where(
                known,
                (np.searchsorted(ordered, places, side) - self._starts[states])
                / self._counts[states].clip(1),
                side == "right",
            )
            for side in ("left", "right")
        )

    def simulate(self, units: Array, given: Sequence[Array] = ()) -> Array:
        """As `FutureCovariate.simulate`. A state that was never left is kept."""
        (draws, steps), order = self._resampling.place.shape, len(self._recent)
        fixed = np.full((steps + 1, len(units)), np.nan)
        for values in given:
            fixed = np.where(np.isnan(values), fixed, values)
        path = np.empty((order + steps, draws, len(units)))
        path[:order] = self._recent[:, None, units]
        np.copyto(path[order - 1], fixed[0], where=np.isfinite(fixed[0]))
        for step, place in enumerate(self._resampling.place.T):
            time, within = np.divmod(place * len(self._low), 1)
            rows, last = np.ix_(time.astype(int), units), path[order + step - 1]
            low, high = self._low[rows], self._high[rows]
            rank = low + (high - low) * ((within[:, None] + self._offsets[rows]) % 1)
            keys = self._keys(path[step : order + step], units)
            state = np.searchsorted(self._edges, keys, "right")
            counts = self._counts[state]
            number = np.minimum(rank * counts, counts - 1).astype(int)
            borrowed = self._outcomes[self._starts[state] + number]
            choice = _nearest(self._seen, self._zero + self._sizes[units] * borrowed)
            stays = (counts == 0) | (choice == _nearest(self._seen, last))
            drawn = np.where(stays, last, self._seen[choice])
            path[order + step] = np.where(np.isnan(fixed[step + 1]), drawn, fixed[step + 1])
        return path[order:].swapaxes(0, 1)


def _has_few(values: Array) -> bool:
    return 0 < len(np.unique(values)) <= min(_FEW_VALUES, values.size / _CELLS_PER_VALUE)


def _usual_value(values: Array, measured: Array) -> float | None:
    """The commonest value, if it is common and the series keep coming back to it."""
    if not measured.any():
        return None
    distinct, counts = np.unique(values[measured], return_counts=True)
    usual = float(distinct[counts.argmax()])
    returns = np.sum((values[:, 1:] == usual) & (values[:, :-1] != usual))
    return usual if counts.max() >= _USUAL_SHARE * counts.sum() and returns >= _RETURNS else None


def _nearest(ordered: Array, values: Array) -> Array:
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)


def _edges(keys: Array, classes: int) -> Array:
    """Bounds that part the classes, and cut each into about equal states without parting ties."""
    keys, edges = keys.round(9), [np.arange(1.0, classes + 1)]
    for number in np.unique(keys // 1):
        own = keys[keys // 1 == number]
        states, distinct = min(len(own) // _ROWS_PER_STATE, _MOST_STATES), np.unique(own)
        cuts = np.quantile(own, np.linspace(0, 1, states + 1)[1:-1], method="lower")
        below = np.searchsorted(distinct, cuts)
        below = below[below < len(distinct) - 1]
        edges.append((distinct[below] + distinct[below + 1]) / 2)
    return np.unique(np.concatenate(edges))
