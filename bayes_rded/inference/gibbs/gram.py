"""Inner products of design columns under the drift's precision, with the shocks integrated out.

A column is a feature times a basis function of time. Sums over units come first, and the basis
enters after, so no column is ever formed.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs import kernels
from bayes_rded.inference.gibbs.shared_series import SharedSeries
from bayes_rded.model.design import Design

Member = tuple[int, int]  # a term's index, and its option
_BATCH = 24  # members whose features are stacked at once


@dataclass(frozen=True)
class Columns:
    """Inner products for a series' columns, ordered by option, feature and basis function."""

    series: Array
    grouped: bool  # whether the series has groups in place of units
    score: Array  # column: with the growth
    shock: Array  # time x column: with the whitened shocks
    own: Array  # time * 3 x option * feature: each feature with itself, before the basis
    cross: dict[Member, Array] = field(default_factory=dict)  # their column x column


class BasisProducts:
    """`shifted[t, d, k]` = basis[t + d - 1, k]; `pairs` = shifted[t, d, k] * basis[t, m]."""

    def __init__(self, basis: Array) -> None:
        padded = np.pad(basis, ((1, 1), (0, 0)))
        self.size = basis.shape[1]
        self.shifted = np.stack([padded[:-2], basis, padded[2:]], axis=1)
        self.pairs = (self.shifted[..., None] * basis[:, None, None]).reshape(3 * len(basis), -1)


class Gram:
    """Inner products at one value of the drift, each computed when first asked for."""

    def __init__(
        self,
        design: Design,
        basis: BasisProducts,
        bands: Array,
        shocks: tuple[Array, Array] | None,
        groups: SharedSeries | None = None,
    ) -> None:
        """`shocks` is the bidiagonal Cholesky factor of their posterior precision, if any."""
        self.design, self.basis, self.bands, self.shocks = design, basis, bands, shocks
        self._whitened_growth = self._whiten(total_weighted(bands, design.growth)[:, None])[:, 0]
        self._weights = {False: (bands, bands * design.growth[:, None])}
        self._groups, self._shared = groups, groups.series if groups else {}
        if groups:
            self._weights[True] = (groups.total(bands), groups.total(self._weights[False][1]))
        self._offered: dict[int, tuple[Columns, slice, Array]] = {}
        self._shock: dict[Member, Array] = {}
        self._by_group: dict[Member, Array] = {}
        self._stacked: tuple[list[Member], Array] = ([], np.zeros(0))

    def among(self, members: list[Member]) -> tuple[Array, Array]:
        """The Gram matrix and the score of these members' columns."""
        sizes = [part.stop - part.start for part in self._parts(members)]
        shared = np.repeat([index in self._shared for index, _ in members], sizes)
        matrix, score = np.empty((len(shared), len(shared))), np.empty(len(shared))
        for grouped, some in self._split(members):
            columns = self._measure(self._stack(some, grouped), grouped)
            for member, part in zip(some, self._parts(some), strict=True):
                self._shock[member] = columns.shock[:, part]
            if len(some) == len(members):
                return self._cross(columns, members), columns.score
            score[shared == grouped] = columns.score
            if grouped:
                matrix[:, shared] = self._cross(columns, members)
                matrix[shared] = matrix[:, shared].T
            else:
                matrix[np.ix_(~shared, ~shared)] = self._cross(columns, some)
        return matrix, score

    def blocks(self, base: list[Member], pool: list[Member]) -> tuple[Array, Array]:
        """The products of a pool of single features with the `base`, and with each other.

        The axes are member x column x base column, and pair x column x column, for the pairs
        (0, 0), (1, 0), (1, 1), (2, 0) and so on.
        """
        size, base_stack = self.basis.size, self._stack(base)
        base_shock, with_base, shocks = self._measure(base_stack).shock, [], []
        blocks = np.empty((len(pool) * (len(pool) + 1) // 2, size, size))
        firsts = range(0, len(pool), _BATCH)
        for first in firsts:
            batch = pool[first : first + _BATCH]
            columns = self._measure(self._stack(batch))
            shocks.append(columns.shock)
            with_base.append(self._between(columns, base_stack, base_shock))
            for other, shock in zip(firsts, shocks, strict=False):
                cross = self._between(columns, self._stack(pool[other : other + _BATCH]), shock)
                cross = cross.reshape(-1, size, len(batch), size).transpose(2, 0, 3, 1)
                for member, row in enumerate(cross, first):
                    start, row = member * (member + 1) // 2 + other, row[: member + 1 - other]
                    blocks[start : start + len(row)] = row
        return np.hstack(with_base).T.reshape(len(pool), size, -1).copy(), blocks

    def offer(self, options: dict[int, Array]) -> None:
        """Restrict some terms to a few options each, and measure all their columns in one pass."""
        members = [(index, option) for index in options for option in options[index].tolist()]
        for grouped, some in self._split(members):
            values = [self._values(member, grouped) for member in some]
            columns, end = self._measure(np.concatenate(values, axis=1), grouped), 0
            for index in dict(some):
                end = self._register(index, options[index], columns, end)

    def candidate(self, index: int, members: list[Member]) -> tuple[Array, Array, Array]:
        """A term's own Gram matrices, its scores, and its products with `members`.

        The axes are option x column x column, option x column, and their column x option * column.
        The options are those on offer, or else all.
        """
        if index not in self._offered:
            options = np.arange(len(self.design.equation.terms[index].lags))
            series = self._shared.get(index, self.design.series[index])
            self._register(index, options, self._measure(series, index in self._shared), 0)
        columns, part, own = self._offered[index]
        missing = [member for member in members if member not in columns.cross]
        if missing:
            stacked = self._stacked[0]
            if len(missing) > len(stacked) - 2 and set(missing) <= set(stacked):
                missing = stacked  # one product too many costs less than a new stack
            cross = self._cross(columns, missing)
            for member, rows in zip(missing, self._parts(missing), strict=True):
                columns.cross[member] = cross[rows]
        score = columns.score[part].reshape(len(own), -1)
        blocks = [columns.cross[member][:, part] for member in members]
        return own, score, np.concatenate([np.zeros((0, score.size)), *blocks])

    def _register(self, index: int, options: Array, columns: Columns, first: int) -> int:
        """Note that the term's features start at number `first` of these. Returns their end."""
        width, size = self.design.series[index].shape[1], self.basis.size
        end = first + len(options) * width
        part = slice(first * size, end * size)
        shock = columns.shock[:, part].reshape(-1, len(options), width * size).swapaxes(0, 1)
        self._shock.update({(index, o): s for o, s in zip(options.tolist(), shock, strict=True)})
        if width > 1:  # and so one option, never offered with other terms
            own = self._cross(columns, [(index, 0)])[None]
        else:
            own = (columns.own[:, first:end].T @ self.basis.pairs).reshape(-1, size, size)
            own -= shock.swapaxes(1, 2) @ shock
        self._offered[index] = (columns, part, own)
        return end

    def _parts(self, members: list[Member]) -> list[slice]:
        parts, end = [], 0
        for index, _ in members:
            size = self.design.series[index].shape[1] * self.basis.size
            parts.append(slice(end, end + size))
            end += size
        return parts

    def _split(self, members: list[Member]) -> list[tuple[bool, list[Member]]]:
        """Those with a series for each unit, and then those with one for each group."""
        kinds: dict[bool, list[Member]] = {False: [], True: []}
        for member in members:
            kinds[member[0] in self._shared].append(member)
        return [(grouped, some) for grouped, some in kinds.items() if some]

    def _values(self, member: Member, grouped: bool) -> Array:
        if not grouped:
            return self.design.values(*member)
        series = self._shared[member[0]]
        return series[len(series) - len(self.bands) - member[1] :][: len(self.bands)]

    def _stack(self, members: list[Member], grouped: bool = False) -> Array:
        """The members' features side by side. The latest large stack is kept."""
        if members == self._stacked[0] and not grouped:
            return self._stacked[1]
        if len(members) == 1:
            return self._values(members[0], grouped)
        stack = np.concatenate([self._values(member, grouped) for member in members], axis=1)
        if 2 * len(members) > len(self._stacked[0]) and not grouped:
            self._stacked = (list(members), stack)
        return stack

    def _whiten(self, rows: Array) -> Array:
        if self.shocks is None:
            return rows[:0]
        kernels.solve_bidiagonal(*self.shocks, rows)
        return rows

    def _count(self, series: Array) -> int:
        return (len(series) - len(self.bands) + 1) * series.shape[1]

    def _measure(self, series: Array, grouped: bool = False) -> Columns:
        times, shifted = len(self.bands), self.basis.shifted
        moments = np.zeros((3, times, 3, self._count(series)))
        kernels.own_moments(series, *self._weights[grouped], moments)
        own, _, growth = moments.reshape(3, 3 * times, -1)
        shock = self._whiten((moments[1].swapaxes(1, 2) @ shifted).reshape(times, -1))
        score = (growth.T @ shifted.reshape(3 * times, -1)).ravel()
        return Columns(series, grouped, score - self._whitened_growth @ shock, shock, own)

    def _cross(self, columns: Columns, members: list[Member]) -> Array:
        """Products as the members' column x column."""
        shock = np.hstack([self._shock[member] for member in members])
        if not columns.grouped:
            return self._between(columns, self._stack(members), shock)
        others = np.concatenate([self._weighted_by_group(member) for member in members], axis=2)
        times, groups = len(others), others.shape[3]
        windows = sliding_window_view(columns.series, len(columns.series) - times + 1, axis=0)
        windows = windows.transpose(0, 2, 3, 1).reshape(times, groups, -1)
        return self._contract(columns, others.reshape(times, -1, groups) @ windows, shock)

    def _weighted_by_group(self, member: Member) -> Array:
        if member not in self._by_group:
            assert self._groups
            grouped, count = member[0] in self._shared, self._groups.count
            group_of = np.arange(count) if grouped else self._groups.of_unit
            self._by_group[member] = kernels.weighted_by_group(
                self._weights[grouped][0], self._values(member, grouped), group_of, count
            )
        return self._by_group[member]

    def _between(self, columns: Columns, others: Array, others_shock: Array) -> Array:
        (times, width, units), count = others.shape, self._count(columns.series)
        moments, buffer = np.empty((times, 3 * width, count)), np.empty((3 * width, units))
        kernels.cross_moments(columns.series, self.bands, others, buffer, moments)
        return self._contract(columns, moments, others_shock)

    def _contract(self, columns: Columns, moments: Array, others_shock: Array) -> Array:
        """From sums over units, as `cross_moments` gives them, to others' column x column."""
        times, width = len(moments), moments.shape[1] // 3
        size, features = self.basis.size, columns.series.shape[1]
        blocks = moments.reshape(3 * times, -1).T @ self.basis.pairs
        blocks = blocks.reshape(width, -1, features, size, size)[:, ::-1]
        cross = blocks.transpose(0, 3, 1, 2, 4).reshape(width * size, -1)
        cross -= others_shock.T @ columns.shock
        return cross


def weighted(bands: Array, values: Array) -> Array:
    """Q @ values, for values of time x unit."""
    result = bands[:, 1] * values
    result[1:] += bands[1:, 0] * values[:-1]
    result[:-1] += bands[:-1, 2] * values[1:]
    return result


def total_weighted(bands: Array, values: Array) -> Array:
    return weighted(bands, values).sum(axis=1)
