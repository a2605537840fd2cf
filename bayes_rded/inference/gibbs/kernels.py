"""The compiled inner loops of the collapsed sampler.

Q is the noise's precision within a unit. It is tridiagonal, and `bands[t, d, unit]` holds
Q[t + d - 1, t]. `series` holds a term's features over the window and the lags before it, so that
column c = option * features + feature at time t is `series[t + options - 1 - option, feature]`.
"""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.compiling import compiler

_GAUSSIAN = 1e12  # degrees of freedom past any that are drawn
# Sums may be reordered, but infinities and NaN keep their meaning.
_FAST = {"reassoc", "contract", "arcp", "nsz"}
compiled = compiler(fastmath=_FAST, nogil=True, error_model="numpy")


@compiled
def own_moments(series: Array, bands: Array, out: Array) -> None:
    """out[kind, t, d, c] = sum over units of column c at t + d - 1, times Q, times a partner at t.

    The partner is, by kind: the column itself, and one.
    """
    times, _, units = bands.shape
    options, width = len(series) - times + 1, series.shape[1]
    for t in range(times):
        for d in range(3):
            if not 0 <= t + d - 1 < times:
                continue
            weight = bands[t, d]
            for option in range(options):
                row = t + options - 1 - option
                for feature in range(width):
                    here, there = series[row, feature], series[row + d - 1, feature]
                    itself = one = 0.0
                    for unit in range(units):
                        weighted = weight[unit] * there[unit]
                        itself += weighted * here[unit]
                        one += weighted
                    column = option * width + feature
                    out[0, t, d, column] = itself
                    out[1, t, d, column] = one


@compiled
def cross_moments(series: Array, bands: Array, others: Array, buffer: Array, out: Array) -> None:
    """out[t, d * others + f, c] = sum over units of others[t + d - 1, f] * Q * column c at t.

    Here alone c counts the options from the last to the first, as the rows of `series` lie.
    """
    times, count, units = others.shape
    options = len(series) - times + 1
    for t in range(times):
        for d in range(3):
            weight, neighbour = bands[t, d], min(max(t + d - 1, 0), times - 1)  # Q is 0 outside
            for other in range(count):
                there, weighted = others[neighbour, other], buffer[d * count + other]
                for unit in range(units):
                    weighted[unit] = weight[unit] * there[unit]
        np.dot(buffer, series[t : t + options].reshape(-1, units).T, out[t])


@compiled
def weighted_by_group(bands: Array, values: Array, group_of: Array, groups: int) -> Array:
    """[t, d, f, group] = sum over the group's units of values[t + d - 1, f] * Q."""
    times, count, units = values.shape
    out = np.zeros((times, 3, count, groups))
    for t in range(times):
        for d in range(3):
            weight, neighbour = bands[t, d], min(max(t + d - 1, 0), times - 1)
            for feature in range(count):
                there, total = values[neighbour, feature], out[t, d, feature]
                for unit in range(units):
                    total[group_of[unit]] += weight[unit] * there[unit]
    return out


@compiled
def group_moments(
    series: Array, source_of: Array, bands: Array, shares: Array, group_of: Array, groups: int
) -> Array:
    """[group, t, c, d] = sum over the group's units of column c at t + d - 1, times Q.

    For d = 3 it is the sum of column c at t, times `shares`.
    """
    times, _, units = bands.shape
    options, width = len(series) - times + 1, series.shape[1]
    out = np.zeros((groups, times, options * width, 4))
    for t in range(times):
        before, after = max(t - 1, 0) - t, min(t + 1, times - 1) - t  # Q is 0 outside
        left, middle, right, share = bands[t, 0], bands[t, 1], bands[t, 2], shares[t]
        for column in range(options * width):
            row, feature = t + options - 1 - column // width, column % width
            earlier, here = series[row + before, feature], series[row, feature]
            later = series[row + after, feature]
            if groups == 1 and len(here) == units:
                first = second = third = mean = 0.0
                for unit in range(units):
                    first += left[unit] * earlier[unit]
                    second += middle[unit] * here[unit]
                    third += right[unit] * later[unit]
                    mean += share[unit] * here[unit]
                total = out[0, t, column]
                total[0], total[1], total[2], total[3] = first, second, third, mean
                continue
            for unit in range(units):
                source, group = source_of[unit], group_of[unit]
                out[group, t, column, 0] += left[unit] * earlier[source]
                out[group, t, column, 1] += middle[unit] * here[source]
                out[group, t, column, 2] += right[unit] * later[source]
                out[group, t, column, 3] += share[unit] * here[source]
    return out


@compiled
def products(series: Array, options: Array, values: Array) -> Array:
    """[column, t] = sum over units of these options' columns at t, times values[t]."""
    (times, units), width = values.shape, series.shape[1]
    out = np.empty((len(options) * width, times))
    for t in range(times):
        partner = values[t]
        for column in range(len(out)):
            row = series[t + len(series) - times - options[column // width], column % width]
            total = 0.0
            for unit in range(units):
                total += row[unit] * partner[unit]
            out[column, t] = total
    return out


@compiled
def solve_bidiagonal(diagonal: Array, below: Array, rows: Array) -> None:
    """Replace `rows` by L^-1 rows, where L has this diagonal and L[t + 1, t] = below[t]."""
    for t in range(len(rows)):
        carry, scale = (below[t - 1] if t else 0.0), 1 / diagonal[t]
        row, previous = rows[t], rows[max(t - 1, 0)]
        for column in range(rows.shape[1]):
            row[column] = (row[column] - carry * previous[column]) * scale


@compiled
def multiply_tridiagonal(diagonal: Array, beside: Array, rows: Array) -> Array:
    """A @ rows, where A has this diagonal and A[t + 1, t] = A[t, t + 1] = beside[t]."""
    out, last = np.empty_like(rows), len(rows) - 1
    for t in range(last + 1):
        left, right = (beside[t - 1] if t else 0.0), (beside[t] if t < last else 0.0)
        before, here, after = rows[max(t - 1, 0)], rows[t], rows[min(t + 1, last)]
        for c in range(len(here)):
            out[t, c] = left * before[c] + diagonal[t] * here[c] + right * after[c]
    return out


@compiled
def solve_bidiagonal_transposed(diagonal: Array, below: Array, rows: Array) -> None:
    """Replace `rows` by L^-T rows."""
    last = len(rows) - 1
    for t in range(last, -1, -1):
        carry, scale = (below[t] if t < last else 0.0), 1 / diagonal[t]
        row, following = rows[t], rows[min(t + 1, last)]
        for column in range(rows.shape[1]):
            row[column] = (row[column] - carry * following[column]) * scale


@compiled
def sheared_rows(
    moments: Array,
    shifted: Array,
    earlier: Array,
    smoothing: tuple[Array, Array],
    root: tuple[Array, Array],
    information: tuple[Array, Array],
    prior: tuple[Array, Array],
    shift: Array,
    pull: Array,
) -> Array:
    """Fill in a sheared block's rows, from `group_moments` and the `earlier` blocks' shift.

    The four matrices are tridiagonal over the groups' times, end to end. Returns the shift of all
    blocks so far: group x time x column.
    """
    (groups, times, features, _), size = moments.shape, shifted.shape[2]
    means, total = np.empty_like(shift), np.empty_like(shift)
    for row in range(len(shift)):
        t = row % times
        before, here, after, taken = shifted[t, 0], shifted[t, 1], shifted[t, 2], earlier[t]
        for feature in range(features):
            sums, first = moments[row // times, t, feature], feature * size
            for k in range(size):
                means[row, first + k] = sums[3] * here[k] - taken[first + k]
                pull[row, first + k] = sums[0] * before[k] + sums[1] * here[k] + sums[2] * after[k]
    solved = multiply_tridiagonal(smoothing[0], smoothing[1], means)
    solve_bidiagonal(root[0], root[1], solved)
    solve_bidiagonal_transposed(root[0], root[1], solved)
    for row in range(len(shift)):
        taken = earlier[row % times]
        for c in range(len(taken)):
            shift[row, c], total[row, c] = solved[row, c], solved[row, c] + taken[c]
            means[row, c] = solved[row, c] / 2 + taken[c]
    by_data = multiply_tridiagonal(information[0], information[1], means)
    by_prior = multiply_tridiagonal(prior[0], prior[1], solved)
    for row in range(len(shift)):
        for c in range(shift.shape[1]):
            pull[row, c] -= by_data[row, c] + by_prior[row, c] / 2
    return total.reshape(groups, times, -1)


@compiled
def gaussian_evidence(
    gram: Array, score: Array, precisions: Array, work: Array, out: Array
) -> None:
    """out[option, g] = (b' A^-1 b - log |A|) / 2 for A = gram[option] + precisions[:, :, g].

    b is `score[option]`, carried as an extra row through an LDL' factorisation in `work`. The
    prior components g lie along the innermost axis, so that they are factorised side by side.
    """
    size, _, components = precisions.shape
    for option in range(len(gram)):
        total, ratio, product = out[option], work[size + 1, 0], work[size + 1, 1]
        for g in range(components):
            total[g], product[g] = 0.0, 1.0
        for j in range(size):
            for g in range(components):
                work[size, j, g] = score[option, j]
            for i in range(j, size):
                for g in range(components):
                    work[i, j, g] = gram[option, i, j] + precisions[i, j, g]
        for k in range(size):
            pivot, last = work[k, k], work[size, k]
            for g in range(components):
                value = max(pivot[g], 1e-12)
                product[g] *= value
                pivot[g] = 1 / value
                total[g] += 0.5 * last[g] * last[g] / value
            if k % 10 == 9 or k == size - 1:  # one logarithm serves ten pivots
                for g in range(components):
                    total[g] -= 0.5 * np.log(product[g])
                    product[g] = 1.0
            for j in range(k + 1, size):
                for g in range(components):
                    ratio[g] = work[j, k, g] * pivot[g]
                for i in range(j, size + 1):
                    target, source = work[i, j], work[i, k]
                    for g in range(components):
                        target[g] -= ratio[g] * source[g]


@compiled
def innovation_log_kernel(now: Array, before: Array, rho: float, degrees: float) -> float:
    """The sum of `observation.log_kernel` over now - rho * before, with one logarithm in four."""
    total, count = 0.0, len(now)
    if degrees > _GAUSSIAN:
        for row in range(count):
            total += (now[row] - rho * before[row]) ** 2
        return -total / 2
    inverse = 1 / degrees
    for first in range(0, count, 4):
        product = 1.0
        for row in range(first, min(first + 4, count)):
            product *= 1 + (now[row] - rho * before[row]) ** 2 * inverse
        total += np.log(product)
    return -(degrees + 1) / 2 * total


@compiled
def scale_slopes(
    residual: Array,
    scale: Array,
    gain: Array,
    carry: Array,
    floor: float,
    degrees: float,
    innovation: Array,
    slope: Array,
) -> None:
    """Fill in the innovations, and the slope of the drift's log density in each scale's exponent.

    innovation(t) = gain(t) e(t) - carry(t) e(t-1) for e = residual / scale. Axes: time x unit.
    """
    times, units = residual.shape
    inverse = 0.0 if degrees > _GAUSSIAN else 1 / degrees
    for t in range(times):
        back = max(t - 1, 0)  # carry is 0 at the first time
        for i in range(units):
            slope[t, i] = residual[t, i] / scale[t, i]
        for i in range(units):
            innovation[t, i] = gain[t, i] * slope[t, i] - carry[t, i] * slope[back, i]
    for t in range(times):
        ahead, more = min(t + 1, times - 1), 1.0 * (t + 1 < times)
        for i in range(units):
            here, there = innovation[t, i], innovation[ahead, i]
            pull = gain[t, i] * here / (1 + here * here * inverse)
            pull -= more * carry[ahead, i] * there / (1 + there * there * inverse)
            by_log_scale = (1 + inverse) * pull * slope[t, i] - (gain[t, i] > 0)
            slope[t, i] = by_log_scale * (1 - floor / scale[t, i])
