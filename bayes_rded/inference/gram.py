"""Inner products of design columns under the drift's precision, with the shocks integrated out.

A column is a feature times a basis function of time. Sums over units come first, and the basis
enters after, so no column is ever formed.
"""

from dataclasses import dataclass, field

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference import kernels
from bayes_rded.model.design import Design

Member = tuple[int, int]  # a term's index, and its option
_BATCH = 24  # members whose features are stacked at once


@dataclass(frozen=True)
class Columns:
    """Inner products for a series' columns, ordered by option, feature and basis function."""

    series: Array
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
        self, design: Design, basis: BasisProducts, bands: Array, shocks: tuple[Array, Array] | None
    ) -> None:
        """`shocks` is the bidiagonal Cholesky factor of their posterior precision, if any."""
        self.design, self.basis, self.bands, self.shocks = design, basis, bands, shocks
        self._whitened_growth = self._whiten(total_weighted(bands, design.growth)[:, None])[:, 0]
        self._offered: dict[int, tuple[Columns, slice, Array]] = {}
        self._shock: dict[Member, Array] = {}
        self._stacked: tuple[list[Member], Array] = ([], np.zeros(0))

    def among(self, members: list[Member]) -> tuple[Array, Array]:
        """The Gram matrix and the score of these members' columns."""
        stack = self._stack(members)
        columns = self._measure(stack)
        for member, part in zip(members, self._parts(members), strict=True):
            self._shock[member] = columns.shock[:, part]
        return self._between(columns, stack, columns.shock), columns.score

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
        if members:
            values = [self.design.values(*member) for member in members]
            columns, end = self._measure(np.concatenate(values, axis=1)), 0
            for index, chosen in options.items():
                end = self._register(index, chosen, columns, end)

    def candidate(self, index: int, members: list[Member]) -> tuple[Array, Array, Array]:
        """A term's own Gram matrices, its scores, and its products with `members`.

        The axes are option x column x column, option x column, and their column x option * column.
        The options are those on offer, or else all.
        """
        if index not in self._offered:
            options = np.arange(len(self.design.equation.terms[index].lags))
            self._register(index, options, self._measure(self.design.series[index]), 0)
        columns, part, own = self._offered[index]
        missing = [member for member in members if member not in columns.cross]
        if missing:
            if len(missing) > len(self._stacked[0]) - 2 and set(missing) <= set(self._stacked[0]):
                missing = self._stacked[0]  # one product too many costs less than a new stack
            shock = np.hstack([self._shock[member] for member in missing])
            cross = self._between(columns, self._stack(missing), shock)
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
        if width > 1:  # and so one option, never offered with other terms
            own = self._between(columns, columns.series, columns.shock)[None]
        else:
            own = (columns.own[:, first:end].T @ self.basis.pairs).reshape(-1, size, size)
            own -= shock.swapaxes(1, 2) @ shock
        self._shock.update({(index, o): s for o, s in zip(options.tolist(), shock, strict=True)})
        self._offered[index] = (columns, part, own)
        return end

    def _parts(self, members: list[Member]) -> list[slice]:
        parts, end = [], 0
        for index, _ in members:
            size = self.design.series[index].shape[1] * self.basis.size
            parts.append(slice(end, end + size))
            end += size
        return parts

    def _stack(self, members: list[Member]) -> Array:
        """The members' features side by side. The latest large stack is kept."""
        if members == self._stacked[0]:
            return self._stacked[1]
        if len(members) == 1:
            return self.design.values(*members[0])
        stack = np.concatenate([self.design.values(*member) for member in members], axis=1)
        if 2 * len(members) > len(self._stacked[0]):
            self._stacked = (list(members), stack)
        return stack

    def _whiten(self, rows: Array) -> Array:
        if self.shocks is None:
            return rows[:0]
        kernels.solve_bidiagonal(*self.shocks, rows)
        return rows

    def _count(self, series: Array) -> int:
        return (len(series) - len(self.bands) + 1) * series.shape[1]

    def _measure(self, series: Array) -> Columns:
        times, shifted = len(self.bands), self.basis.shifted
        moments = np.zeros((3, times, 3, self._count(series)))
        kernels.own_moments(series, self.bands, self.design.growth, moments)
        own, _, growth = moments.reshape(3, 3 * times, -1)
        shock = self._whiten((moments[1].swapaxes(1, 2) @ shifted).reshape(times, -1))
        score = (growth.T @ shifted.reshape(3 * times, -1)).ravel()
        return Columns(series, score - self._whitened_growth @ shock, shock, own)

    def _between(self, columns: Columns, others: Array, others_shock: Array) -> Array:
        """Products as others' column x column."""
        (times, width, units), count = others.shape, self._count(columns.series)
        size, features = self.basis.size, columns.series.shape[1]
        moments, buffer = np.empty((times, 3 * width, count)), np.empty((3 * width, units))
        kernels.cross_moments(columns.series, self.bands, others, buffer, moments)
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
