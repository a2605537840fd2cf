"""Inner products of design columns under the noise's precision, less what latent blocks take.

A column is a feature times a basis function of time. Sums over units come first, and the basis
enters after, so no column is ever formed.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs import kernels
from bayes_rded.inference.gibbs.latent import Latent
from bayes_rded.inference.gibbs.shared_series import SharedSeries
from bayes_rded.model.design import Design

Member = tuple[int, int]  # a term's index, and its option
_BATCH = 24  # members whose features are stacked at once
_LONG_MENU = 8
_KEPT_BYTES = 2e8  # of whole tables' columns


@dataclass(frozen=True)
class Columns:
    """Inner products for a series' columns, ordered by option, feature and basis function."""

    series: Array
    grouped: bool  # whether the series has groups in place of units
    score: Array  # column
    rows: Array  # row x column: those of `Latent`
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
        latent: Latent,
        pull: Array,
        groups: SharedSeries | None = None,
    ) -> None:
        """`pull` is that of `Latent.pull`."""
        self.design, self.basis, self.latent, self.bands = design, basis, latent, latent.bands
        self._weights = {False: (self.bands, pull, np.arange(pull.shape[1]))}
        self._groups, self._shared = groups, groups.series if groups else {}
        if groups:
            self._weights[True] = (groups.total(self.bands), groups.total(pull), groups.of_unit)
        self._offered: dict[int, tuple[Columns, slice, Array]] = {}
        self._long: dict[int, Array] = {}  # menus that are measured as whole tables are
        self._whole: list[int] = []  # the terms that were measured alone
        self._rows: dict[Member, Array] = {}
        self._among: dict[tuple[Member, ...], tuple[Array, Array]] = {}
        self._by_group: dict[Member, Array] = {}
        self._stacked: tuple[list[Member], Array] = ([], np.zeros(0))
        self._stacked_rows: tuple[list[Member], Array] = ([], np.zeros(0))

    def among(self, members: list[Member]) -> tuple[Array, Array]:
        """The Gram matrix and the score of these members' columns."""
        if tuple(members) not in self._among:
            self._among[tuple(members)] = self._measure_among(members)
        return self._among[tuple(members)]

    def _measure_among(self, members: list[Member]) -> tuple[Array, Array]:
        sizes = [part.stop - part.start for part in self._parts(members)]
        shared = np.repeat([index in self._shared for index, _ in members], sizes)
        matrix, score = np.empty((len(shared), len(shared))), np.empty(len(shared))
        for grouped, some in self._split(members):
            columns = self._measure(self._stack(some, grouped), grouped)
            for member, part in zip(some, self._parts(some), strict=True):
                self._rows[member] = columns.rows[:, part]
            if len(some) == len(members):
                self._stacked_rows = (list(members), columns.rows)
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
        base_rows, with_base, batches = self._measure(base_stack).rows, [], []
        blocks = np.empty((len(pool) * (len(pool) + 1) // 2, size, size))
        firsts = range(0, len(pool), _BATCH)
        for first in firsts:
            batch = pool[first : first + _BATCH]
            columns = self._measure(self._stack(batch))
            batches.append(columns.rows)
            with_base.append(self._between(columns, base_stack, base_rows))
            for other, rows in zip(firsts, batches, strict=False):
                cross = self._between(columns, self._stack(pool[other : other + _BATCH]), rows)
                cross = cross.reshape(-1, size, len(batch), size).transpose(2, 0, 3, 1)
                for member, row in enumerate(cross, first):
                    start, row = member * (member + 1) // 2 + other, row[: member + 1 - other]
                    blocks[start : start + len(row)] = row
        return np.hstack(with_base).T.reshape(len(pool), size, -1).copy(), blocks

    def offer(self, options: dict[int, Array]) -> None:
        """Restrict some terms to a few options each, and measure all their columns in one pass."""
        self._long = {index: some for index, some in options.items() if len(some) > _LONG_MENU}
        members = [
            (i, option) for i in options if i not in self._long for option in options[i].tolist()
        ]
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
            self._offer_whole(index, members)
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
        rows = (
            columns.rows[:, part]
            .reshape(len(columns.rows), len(options), width * size)
            .swapaxes(0, 1)
        )
        members = [(index, option) for option in options.tolist()]
        self._rows.update(zip(members, rows, strict=True))
        if width == 1:
            own = (columns.own[:, first:end].T @ self.basis.pairs).reshape(-1, size, size)
            own -= self.latent.inner(rows, rows)
        elif self.design.equation.terms[index].options == 1:  # and so never offered with others
            own = self._cross(columns, members)[None]
        else:
            own = np.array([self._with_itself(member) for member in members])
        self._offered[index] = (columns, part, own)
        return end

    def _offer_whole(self, index: int, members: list[Member]) -> None:
        """Measure a term's options, having forgotten earlier terms' if those are large."""
        held = [self._offered[other][0] for other in self._whole]
        if sum(columns.rows.nbytes + columns.series.nbytes for columns in held) > _KEPT_BYTES:
            self._rows = {m: rows.copy() for m, rows in self._rows.items() if m in members}
            self._offered = {i: v for i, v in self._offered.items() if i not in self._whole}
            self._whole = []
        term = self.design.equation.terms[index]
        series, options = (
            self._shared.get(index, self.design.series[index]),
            self._long.get(index, np.arange(term.options)),
        )
        series = (
            term.at_each(series, options) if len(term.spreads) or index in self._long else series
        )
        self._register(index, options, self._measure(series, index in self._shared), 0)
        self._whole.append(index)

    def _rows_of(self, members: list[Member]) -> Array:
        if members == self._stacked_rows[0]:
            return self._stacked_rows[1]
        for member in members:
            if member not in self._rows:
                self._rows[member] = self._measure(self.design.values(*member)).rows
        rows = np.hstack([self._rows[member] for member in members])
        if len(members) >= len(self._stacked_rows[0]):
            self._stacked_rows = (list(members), rows)
        return rows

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
        return self.design.equation.terms[member[0]].at(self._shared[member[0]], member[1])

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

    def _with_itself(self, member: Member) -> Array:
        values, rows, unused = self.design.values(*member), self._rows[member], np.zeros(0)
        return self._between(Columns(values, False, unused, rows, unused), values, rows)

    def _count(self, series: Array) -> int:
        return (len(series) - len(self.bands) + 1) * series.shape[1]

    def _measure(self, series: Array, grouped: bool = False) -> Columns:
        times, shifted = len(self.bands), self.basis.shifted
        bands, pull, source_of = self._weights[grouped]
        moments = np.zeros((2, times, 3, self._count(series)))
        kernels.own_moments(series, bands, moments)
        total = (moments[1].swapaxes(1, 2) @ shifted).reshape(times, -1)
        score = kernels.products(series, np.arange(len(series) - times + 1), pull) @ shifted[:, 1]
        rows = self.latent.rows(series, source_of, shifted, total)
        return Columns(series, grouped, score.ravel(), rows, moments[0].reshape(3 * times, -1))

    def _cross(self, columns: Columns, members: list[Member]) -> Array:
        """Products as the members' column x column."""
        rows = self._rows_of(members)
        if not columns.grouped:
            return self._between(columns, self._stack(members), rows)
        others = np.concatenate([self._weighted_by_group(member) for member in members], axis=2)
        times, groups = len(others), others.shape[3]
        windows = sliding_window_view(columns.series, len(columns.series) - times + 1, axis=0)
        windows = windows.transpose(0, 2, 3, 1).reshape(times, groups, -1)
        return self._contract(columns, others.reshape(times, -1, groups) @ windows, rows)

    def _weighted_by_group(self, member: Member) -> Array:
        if member not in self._by_group:
            assert self._groups
            grouped, count = member[0] in self._shared, self._groups.count
            group_of = np.arange(count) if grouped else self._groups.of_unit
            self._by_group[member] = kernels.weighted_by_group(
                self._weights[grouped][0], self._values(member, grouped), group_of, count
            )
        return self._by_group[member]

    def _between(self, columns: Columns, others: Array, others_rows: Array) -> Array:
        (times, width, units), count = others.shape, self._count(columns.series)
        moments, buffer = np.empty((times, 3 * width, count)), np.empty((3 * width, units))
        kernels.cross_moments(columns.series, self.bands, others, buffer, moments)
        return self._contract(columns, moments, others_rows)

    def _contract(self, columns: Columns, moments: Array, others_rows: Array) -> Array:
        """From sums over units, as `cross_moments` gives them, to others' column x column."""
        times, width = len(moments), moments.shape[1] // 3
        size, features = self.basis.size, columns.series.shape[1]
        blocks = moments.reshape(3 * times, -1).T @ self.basis.pairs
        blocks = blocks.reshape(width, -1, features, size, size)[:, ::-1]
        cross = blocks.transpose(0, 3, 1, 2, 4).reshape(width * size, -1)
        cross -= self.latent.inner(others_rows, columns.rows)
        return cross
