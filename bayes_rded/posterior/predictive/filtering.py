"""A Kalman filter through one unit's rows, with Student-t innovations.

The state is the unit's unknown coefficients, its group's shock if that is unknown, the errors of
two readings, and the noise e. Each row's density is a mixture over the innovation's gamma weight,
by Gauss-Laguerre quadrature, and the state is then matched by a normal (assumed-density filtering:
Masreliez 1975, Minka 2001). That is exact for normal innovations, and if nothing is unknown.
A discrete row's probability is an integral over its odds, by Gauss-Hermite quadrature about the
mode.
"""

from math import lgamma

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.compiling import compiler
from bayes_rded.posterior.predictive.state import EXTRA

compiled = compiler(
    fastmath={"reassoc", "contract", "arcp", "nsz"}, nogil=True, error_model="numpy"
)
_NODES = 11
_HERMITE = np.array(np.polynomial.hermite_e.hermegauss(7))
_GAUSSIAN = 1e7  # degrees of freedom past any that are drawn


def weight_nodes(degrees: Array) -> Array:
    """Nodes and weights (draw x 2 x node) for Gamma((degrees + 1) / 2), by Golub and Welsch."""
    shape, order = (np.minimum(degrees, _GAUSSIAN)[:, None] + 1) / 2, np.arange(_NODES)
    jacobi = np.zeros((len(degrees), _NODES, _NODES))
    jacobi[:, order, order] = 2 * order + shape
    jacobi[:, order[1:], order[:-1]] = np.sqrt(order[1:] * (order[:-1] + shape))
    nodes, vectors = np.linalg.eigh(jacobi)
    return np.stack([nodes, vectors[:, 0] ** 2], axis=1)


@compiled
def _row(
    gap: float, known: float, own: float, degrees: float, nodes: Array
) -> tuple[float, float, float]:
    """The log density of a normal of variance `known` plus a t of squared scale `own`, at `gap`.

    It lacks the t's constant. Also returns minus its first two derivatives.
    """
    if degrees > _GAUSSIAN:
        total = known + own
        return -(gap * gap / total + np.log(total)) / 2, gap / total, 1 / total
    square = gap * gap / own
    if not known:
        return -((degrees + 1) * np.log(1 + square / degrees) + np.log(own)) / 2, 0.0, 0.0
    for _ in range(3):  # the squared innovation to expect, which centres the nodes
        share = 1 / (1 + known / own * (degrees + 1) / (degrees + square))
        square = gap * gap / own * share * share + known / own * share
    rate, mass, slope, curve = (degrees + square) / 2, 0.0, 0.0, 0.0
    centre = (degrees + 1) / (2 * rate)
    top = centre * square - gap * gap / (known + own / centre)
    for node in range(nodes.shape[1]):
        weight = nodes[0, node] / rate
        inverse = 1 / (known + own / weight)
        ratio = nodes[1, node] * np.sqrt(inverse / weight)
        ratio *= np.exp(min((weight * square - gap * gap * inverse - top) / 2, 500.0))
        mass += ratio
        slope += ratio * gap * inverse
        curve += ratio * (inverse - (gap * inverse) ** 2)
    slope /= mass
    density = np.log(mass) + top / 2 - (degrees + 1) / 2 * np.log(1 + square / degrees)
    return density, slope, curve / mass + slope * slope


@compiled
def _logistic_row(
    count: float, total: float, prior: float, known: float
) -> tuple[float, float, float]:
    """As `_row`, for a row of the logistic form whose log odds are N(prior, known)."""
    if known < 1e-12:
        return count * prior - total * np.logaddexp(0.0, prior), 0.0, 0.0
    mode, bend = prior, 1.0
    for _ in range(100):
        share = 1 / (1 + np.exp(-mode))
        bend = total * share * (1 - share) + 1 / known
        step = (count - total * share - (mode - prior) / known) / bend
        mode += step / max(1.0, abs(step))
        if step * step * bend < 0.01:
            break
    top = count * mode - total * np.logaddexp(0.0, mode) - (mode - prior) ** 2 / (2 * known)
    mass = first = second = 0.0
    for node in range(_HERMITE.shape[1]):
        apart = _HERMITE[0, node] / np.sqrt(bend)
        odds = mode + apart
        value = count * odds - total * np.logaddexp(0.0, odds) - (odds - prior) ** 2 / (2 * known)
        weight = _HERMITE[1, node] * np.exp(value - top + _HERMITE[0, node] ** 2 / 2)
        mass, first, second = mass + weight, first + weight * apart, second + weight * apart**2
    density = top + np.log(mass) - np.log(2 * np.pi * known * bend) / 2
    variance = second / mass - (first / mass) ** 2
    return density, (mode + first / mass - prior) / known, (1 - variance / known) / known


@compiled
def run_filter(
    residual: Array,
    observed: Array,
    scale: Array,
    gain: Array,
    carry: Array,
    functions: Array,
    features: Array,
    sds: Array,
    group: Array,
    reading: Array,
    degrees: Array,
    nodes: Array,
    forms: Array,
    events: Array,
    unit_size: float,
    out: Array,
    ends: Array,
) -> None:
    """Filter every run and unit. e(t) = carry(t) e(t-1) + innovation(t) / gain(t).

    The first five arrays are run x time x unit; `functions` is run x time x function, `features`
    run x feature x time x unit, `sds` run x unit x coefficient, and `group` run x unit x
    (scale, autocorrelation). `out` (3 x run x time x unit) takes each row's log density, and the
    mean and variance of all but its innovation. `ends`, unless empty, takes the last state's mean
    above its covariance. `events` (time x unit) and `forms` (run x 2 x time x unit) are empty
    unless the family is discrete, whose densities lack their `ways`. `unit_size` is growth_scale.
    """
    runs, times, units = residual.shape
    for run in range(runs):
        nu, constant, rule = degrees[run], -0.5 * np.log(2 * np.pi), nodes[run]
        if nu <= _GAUSSIAN:
            constant = lgamma((nu + 1) / 2) - lgamma(nu / 2) - 0.5 * np.log(nu * np.pi)
        for unit in range(units):
            active = np.flatnonzero(sds[run, unit])
            shock = len(active)
            old, new, e, size = shock + 1, shock + 2, shock + 3, shock + EXTRA
            mean, z, pulled = np.zeros(size), np.zeros(size), np.zeros(size)
            cov = np.zeros((size, size))
            for k in range(shock):
                cov[k, k] = sds[run, unit, active[k]] ** 2
            sd, phi = group[run, unit, 0], group[run, unit, 1]
            cov[shock, shock], cov[new, new] = sd * sd, reading[run] ** 2
            z[shock], z[old], z[new] = 1, -1, 1
            for t in range(times):
                rho = carry[run, t, unit]
                mean[old], mean[new] = mean[new], 0
                mean[e], mean[shock] = rho * mean[e], phi * mean[shock]
                for k in range(size):
                    cov[old, k], cov[new, k] = cov[new, k], 0
                    cov[e, k] *= rho
                    cov[shock, k] *= phi
                for k in range(size):
                    cov[k, old], cov[k, new] = cov[k, new], 0
                    cov[k, e] *= rho
                    cov[k, shock] *= phi
                cov[new, new] = reading[run] ** 2
                cov[shock, shock] += sd * sd * (1 - phi * phi)
                if not observed[run, t, unit]:
                    continue
                for k in range(shock):
                    place = active[k] - functions.shape[2]
                    z[k] = (
                        functions[run, t, active[k]] if place < 0 else features[run, place, t, unit]
                    )
                z[e] = here = scale[run, t, unit]
                centre = known = 0.0
                for j in range(size):
                    total = 0.0
                    for k in range(size):
                        total += cov[j, k] * z[k]
                    pulled[j] = total
                    centre += z[j] * mean[j]
                    known += z[j] * total
                value, known = residual[run, t, unit], max(known, 0.0)
                own = (here / gain[run, t, unit]) ** 2
                if len(events):
                    count, square = events[t, unit], unit_size**2
                    odds = forms[run, 1, t, unit] - unit_size * (value - centre)
                    density, slope, curve = _logistic_row(
                        count, count + forms[run, 0, t, unit], odds, square * known
                    )
                    slope, curve = slope * unit_size, curve * square
                else:
                    density, slope, curve = _row(value - centre, known, own, nu, rule)
                    density += constant
                out[0, run, t, unit], out[1, run, t, unit] = density, centre
                out[2, run, t, unit] = known
                # Update the others; e is then what they leave of the row.
                others, variance = known - here * pulled[e], 0.0
                for j in range(e):
                    with_others = pulled[j] - here * cov[j, e] - curve * pulled[j] * others
                    mean[j] += slope * pulled[j]
                    value -= z[j] * mean[j]
                    step = curve * pulled[j]
                    for k in range(e):
                        cov[j, k] -= step * pulled[k]
                    cov[j, e] = cov[e, j] = -with_others / here
                    variance += z[j] * with_others
                mean[e], cov[e, e] = value / here, variance / here**2
            if len(ends):
                places = np.concatenate((active, sds.shape[2] + np.arange(EXTRA)))
                for j in range(size):
                    ends[run, unit, 0, places[j]] = mean[j]
                    for k in range(size):
                        ends[run, unit, 1 + places[j], places[k]] = cov[j, k]
