"""The compiled loops that work through the units one by one.

Arrays of columns are unit x time x column. `bands` and `series` are as in `kernels`. A reading
error e enters the growth as D e, with (D e)(t) = e(t+1) - e(t); `root[t, d, unit]` holds
L[t, t - d], the Cholesky factor of the errors' posterior precision, with its diagonal inverted.
"""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs.kernels import compiled


@compiled
def _weigh(bands: Array, unit: int, values: Array, out: Array) -> None:
    last = len(values) - 1
    for t in range(last + 1):
        left, middle, right = bands[t, 0, unit], bands[t, 1, unit], bands[t, 2, unit]
        before, here, after = values[max(t - 1, 0)], values[t], values[min(t + 1, last)]
        for c in range(len(here)):
            out[t, c] = left * before[c] + middle * here[c] + right * after[c]


@compiled
def _whiten_reading(root: Array, unit: int, pulls: Array, out: Array) -> None:
    """out = L^-1 D' pulls."""
    times = len(pulls)
    for t in range(times + 1):
        earlier, later = pulls[max(t - 1, 0)], pulls[min(t, times - 1)]
        plus, minus = 1.0 * (t > 0), 1.0 * (t < times)
        row = out[t]
        for c in range(len(row)):
            row[c] = plus * earlier[c] - minus * later[c]
        for back in range(1, min(t, 2) + 1):
            carry, previous = root[t, back, unit], out[t - back]
            for c in range(len(row)):
                row[c] -= carry * previous[c]
        for c in range(len(row)):
            row[c] *= root[t, 0, unit]


@compiled
def weigh(bands: Array, values: Array) -> Array:
    """Q @ values. Their first axis may have length 1, for columns that all units share."""
    out = np.empty((bands.shape[2], values.shape[1], values.shape[2]))
    for unit in range(len(out)):
        _weigh(bands, unit, values[min(unit, len(values) - 1)], out[unit])
    return out


@compiled
def reading_root(bands: Array, scale: float) -> Array:
    """`root`, for the precision D' Q D + I / scale^2."""
    times, _, units = bands.shape
    root = np.zeros((times + 1, 3, units))
    for t in range(times + 1):
        past, now = 1.0 * (t > 0), 1.0 * (t < times)
        earlier, later = bands[max(t - 1, 0)], bands[min(t, times - 1)]
        one, two = root[max(t - 1, 0)], root[max(t - 2, 0)]
        for i in range(units):
            link, own, beside = past * earlier[0, i], past * earlier[1, i], now * later[0, i]
            far = -link * two[0, i]
            near = (link - own + beside - far * one[1, i]) * one[0, i]
            pivot = own - 2 * beside + now * later[1, i] + 1 / scale**2 - far * far - near * near
            root[t, 0, i], root[t, 1, i], root[t, 2, i] = 1 / np.sqrt(max(pivot, 1e-300)), near, far
    return root


@compiled
def whiten_reading(root: Array, pulls: Array) -> Array:
    out = np.empty((len(pulls), len(root), pulls.shape[2]))
    for unit in range(len(out)):
        _whiten_reading(root, unit, pulls[unit], out[unit])
    return out


@compiled
def colour_reading(root: Array, white: Array) -> None:
    """Replace `white` by L^-T white."""
    last = len(root) - 1
    for unit in range(len(white)):
        for t in range(last, -1, -1):
            row = white[unit, t]
            for ahead in range(1, min(last - t, 2) + 1):
                carry, following = root[t + ahead, ahead, unit], white[unit, t + ahead]
                for c in range(len(row)):
                    row[c] -= carry * following[c]
            for c in range(len(row)):
                row[c] *= root[t, 0, unit]


@compiled
def unit_rows(
    series: Array,
    source_of: Array,
    basis: Array,
    shared: Array,
    group_of: Array,
    whitener: Array,
    bands: Array,
    root: Array,
    rows: Array,
    reading_rows: Array,
) -> None:
    """Whiten the columns feature * basis - shared[group], which are formed a unit at a time.

    rows[unit] = whitener[unit]' columns. If `root` has any times, reading_rows[unit] is filled too.
    """
    (times, size), width = basis.shape, series.shape[1]
    options = len(series) - times + 1
    columns, pulls = np.empty(shared.shape[1:]), np.empty(shared.shape[1:])
    for unit in range(len(source_of)):
        source, common = source_of[unit], shared[group_of[unit]]
        for t in range(times):
            target, taken, curve = columns[t], common[t], basis[t]
            for option in range(options):
                for feature in range(width):
                    value = series[t + options - 1 - option, feature, source]
                    first = (option * width + feature) * size
                    for k in range(size):
                        target[first + k] = value * curve[k] - taken[first + k]
        if whitener.shape[2]:
            np.dot(whitener[unit].T, columns, rows[unit])
        if len(root):
            _weigh(bands, unit, columns, pulls)
            _whiten_reading(root, unit, pulls, reading_rows[unit])


@compiled
def _factorise(gram: Array, spreads: Array, root: Array) -> None:
    """The Cholesky factor of I + spreads gram spreads."""
    for i in range(len(spreads)):
        for j in range(i + 1):
            total = spreads[i] * gram[i, j] * spreads[j] + (i == j)
            for k in range(j):
                total -= root[i, k] * root[j, k]
            root[i, j] = np.sqrt(max(total, 1.0)) if i == j else total / root[j, j]


@compiled
def inverse_roots(gram: Array, spreads: Array) -> Array:
    """Each unit's L^-1, for L L' = I + spreads gram spreads."""
    size = len(spreads)
    out, root = np.zeros_like(gram), np.empty((size, size))
    for unit in range(len(gram)):
        _factorise(gram[unit], spreads, root)
        inverse = out[unit]
        for i in range(size):
            inverse[i, i] = 1.0
            for k in range(i):
                for j in range(k + 1):
                    inverse[i, j] -= root[i, k] * inverse[k, j]
            for j in range(i + 1):
                inverse[i, j] /= root[i, i]
    return out


@compiled
def spread_evidence(gram: Array, score: Array, spreads: Array) -> float:
    """The log Bayes factor of coefficients N(0, spreads^2) against none, summed over units.

    The arrays are function x function x unit and function x unit, so that units go side by side.
    """
    size, units = score.shape
    work, ratio = np.empty((size + 1, size, units)), np.empty(units)
    for j in range(size):
        for unit in range(units):
            work[size, j, unit] = spreads[j] * score[j, unit]
        for i in range(j, size):
            for unit in range(units):
                work[i, j, unit] = spreads[i] * spreads[j] * gram[i, j, unit] + (i == j)
    total, product = 0.0, np.ones(units)
    for k in range(size):
        pivot, last = work[k, k], work[size, k]
        for unit in range(units):
            value = max(pivot[unit], 1.0)
            product[unit] *= value
            pivot[unit] = 1 / value
            total += last[unit] * last[unit] / value
        if k % 8 == 7 or k == size - 1:
            for unit in range(units):
                total -= np.log(product[unit])
                product[unit] = 1.0
        for j in range(k + 1, size):
            for unit in range(units):
                ratio[unit] = work[j, k, unit] * pivot[unit]
            for i in range(j, size + 1):
                target, source = work[i, j], work[i, k]
                for unit in range(units):
                    target[unit] -= ratio[unit] * source[unit]
    return total / 2
