"""What all units together say of each one's fitted values, and what the others alone say.

At one draw's sds, delays, factors and noise, those values are linear in normal unknowns that units
share: the terms' coefficients, the Mundlak terms', and the shocks. So a unit is left out exactly,
by taking off its inner products. Arrays here have the unit first.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import Tridiagonal, cholesky, inverse_root
from bayes_rded.inference.gaussian.curve_priors import Priors
from bayes_rded.inference.gaussian.gram import columns_of, present
from bayes_rded.inference.gaussian.known import Known
from bayes_rded.inference.gaussian.latent import own_block
from bayes_rded.inference.gaussian.whitening import Noise
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters

_PINNED = 1e20  # a prior precision that holds its coefficient at zero


class SharedFit(NamedTuple):
    """Draws are unit x time. A unit's own parts are integrated out of its likelihood."""

    pair: Array  # two draws given all units, on opposite sides of their mean
    optimism: Array  # unit: the pair's mean log likelihood, less the log density given the others
    left_out: Array  # for each unit, a draw given the others


def work_of(design: Design) -> float:
    """Roughly, the multiplications in `shared_fit` that grow fastest with times and groups."""
    (times, units), equation = design.growth.shape, design.equation
    series = equation.error_model.shocks + len(equation.groups)
    return float(units * times**2 * (times + series**2) + (series * times) ** 3)


def shared_fit(noise: Noise, draw: Parameters, units: Array, rng: np.random.Generator) -> SharedFit:
    """Of some units. One with no group in the design has its group's shocks among its own parts."""
    design, times = noise.design, len(noise.design.growth)
    (columns, prior, pull), (loadings, priors) = _columns(design, draw), _series(design, draw)
    information, score = _likelihood(noise, draw)

    pulled, count = information @ columns, columns.shape[2]
    flat, series = columns.reshape(-1, count), loadings.shape[1]
    pairs = (loadings[:, :, None] * loadings[:, None]).reshape(len(loadings), -1)
    blocks = np.tensordot(pairs, information, (0, 0)).reshape(series, series, times, times)
    between = blocks.swapaxes(1, 2).reshape(series * times, series * times)
    cross = np.tensordot(loadings, pulled, (0, 0)).reshape(series * times, count)
    precision = np.block([[flat.T @ pulled.reshape(-1, count), cross.T], [cross, between]])
    root = inverse_root(precision + block_diag(prior, *priors))

    scores = np.append(flat.T @ score.ravel() + pull, loadings.T @ score)
    columns, loadings, pairs = columns[units], loadings[units], pairs[units]
    information, score = information[units], score[units]

    def fitted(values: Array) -> Array:
        return columns @ values[:count] + loadings @ values[count:].reshape(series, times)

    mean, apart = fitted(root.T @ (root @ scores)), fitted(rng.standard_normal(len(root)) @ root)
    whole = root.T @ root
    half = (columns.reshape(-1, count) @ whole[:count, :count] / 2).reshape(columns.shape)
    half += np.tensordot(loadings, whole[count:, :count].reshape(series, times, count), 1)
    covariance = half @ columns.swapaxes(1, 2)
    among = whole[count:, count:].reshape(series, times, series, times).swapaxes(1, 2)
    covariance = covariance + covariance.swapaxes(1, 2)
    covariance += np.tensordot(pairs, among.reshape(series**2, times, times), 1)

    slope = score - _times(information, mean)
    kept = np.eye(times) - covariance @ information
    without = np.linalg.solve(kept, covariance)
    shift = _times(without, slope)
    squares = np.sum(slope * shift - apart * _times(information, apart), axis=1)
    without += 1e-9 * np.einsum("utt->u", without)[:, None, None] * np.eye(times) + 1e-300
    spread = _times(cholesky(without), rng.standard_normal(mean.shape))
    return SharedFit(
        mean + np.array([apart, -apart]),
        (squares - np.linalg.slogdet(kept)[1]) / 2,
        mean - shift + spread,
    )


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _likelihood(noise: Noise, draw: Parameters) -> tuple[Array, Array]:
    """Each unit's precision (time x time) and score for its fitted values."""
    design, times = noise.design, len(noise.design.growth)
    features = design.varied_features(draw).transpose(1, 2, 0)
    block = own_block(noise, draw, design.equation.functions(draw), features)[1]
    white = [noise.white(np.eye(times)[:, None]), noise.white_residual(design.growth[..., None])]
    both = block.information(np.concatenate(white, axis=2))
    if design.equation.groups and (alone := design.group_of < 0).any():
        shocks = Tridiagonal.autoregression(draw.group_scale, draw.group_autocorrelation, times)
        rows = both[alone, :-1]
        both[alone] -= rows.swapaxes(1, 2) @ np.linalg.solve(rows[..., :-1] + shocks.dense(), rows)
    return np.ascontiguousarray(both[:, :-1, :-1]), both[:, :-1, -1]


def _columns(design: Design, draw: Parameters) -> tuple[Array, Array, Array]:
    """Those of the present and the Mundlak terms (unit x time x column).

    Also returns their prior's precision, and that times its mean.
    """
    equation, priors = design.equation, Priors(design.equation)
    columns = [equation.functions(draw) @ design.mundlak]
    precisions = [np.diag(draw.mundlak_spread[equation.part_of_mundlak] ** -2.0)]
    used = []
    for index, option in present(draw):
        prior = priors.of(index, option)
        own = columns_of(design, (index, option), prior, draw.carried).swapaxes(0, 1)
        precision = prior.precision(draw.amplitude[index], draw.kernel[index])
        free = precision.diagonal() < _PINNED
        columns.append(own[..., free])
        used.append(free)
        precisions.append(precision[np.ix_(free, free)])
    whole = block_diag(*precisions)
    rows, values = np.zeros((0, len(whole))), np.zeros(0)
    if equation.beliefs:
        rows, values = Known(design, priors, draw).observations(present(draw))
        rows = np.pad(rows[:, np.concatenate(used)], ((0, 0), (len(precisions[0]), 0)))
    return np.concatenate(columns, axis=2), whole + rows.T @ rows, rows.T @ values


def _series(design: Design, draw: Parameters) -> tuple[Array, list[Array]]:
    """How each unit feels the shocks and each group's (unit x series), and their precisions."""
    (times, units), loadings, precisions = design.growth.shape, [], []
    for shocks in design.equation.shocks:
        members = design.members(shocks)
        loadings += list(members)
        precisions += [Tridiagonal.autoregression(*shocks.of(draw)[1:], times).dense()] * len(
            members
        )
    return np.reshape(loadings, (-1, units)).T, precisions
