"""Sparsity priors, as weights on a grid of amplitudes that all selectable covariates share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import roots_jacobi

from bayes_rded.arrays import Array


@dataclass(frozen=True, eq=False)
class Sparsity:
    """Given a sparsity h, covariates fall independently into cells with `weights[h]`.

    Cell 0 is amplitude zero (absent); cell a + 1 is `amplitudes[a]`. A covariate counts as
    included from amplitude number `first_included` up.
    """

    amplitudes: Array  # amplitude
    sparsity_prior: Array  # sparsity
    weights: Array  # sparsity x cell
    first_included: int

    def given(self, cells: Array) -> Array:
        """The prior of one covariate's cell, given the cells of the others."""
        counts = np.bincount(cells, minlength=self.weights.shape[1])
        log_weights = np.log(self.sparsity_prior) + self._log_weights @ counts
        sparsity = np.exp(log_weights - log_weights.max())
        return sparsity @ self.weights / sparsity.sum()

    @cached_property
    def _log_weights(self) -> Array:
        return np.log(self.weights)


def spike_and_slab(slab: Array, share: float, covariates: int) -> Sparsity:
    """Inclusion with probability p ~ Beta(1, 1 / share - 1), then any slab amplitude alike.

    The sparsities are Gauss-Jacobi nodes for p, enough of them to integrate it out exactly.
    """
    nodes, mass = roots_jacobi(covariates // 2 + 1, min(1 / share - 2, 900), 0)  # 2^900 is finite
    p = (nodes[:, None] + 1) / 2
    weights = np.hstack([1 - p, np.tile(p / len(slab), len(slab))])
    return Sparsity(slab, mass / mass.sum(), weights, 0)


def horseshoe(slab: Array, share: float) -> Sparsity:
    """The regularised group horseshoe, with each amplitude rounded to the grid.

    amplitude^2 = c^2 (tau lambda)^2 / (c^2 + (tau lambda)^2), with lambda half-Cauchy, c the top
    of the slab's range, and tau half-Cauchy with a median at which `share` of the amplitudes
    reach that range. The grid goes three steps below the slab; anything smaller rounds to zero.
    """
    ratio, below, nodes = slab[1] / slab[0], 3, 40
    amplitudes = np.concatenate([slab[0] * ratio ** np.arange(-below, 0), slab])
    edges, top = amplitudes / np.sqrt(ratio), amplitudes[-1] * np.sqrt(ratio)
    edges = edges / np.sqrt(1 - (edges / top) ** 2)  # as values of tau lambda
    median = edges[below] * np.tan(np.pi / 2 * share)
    tau = median * np.tan(np.pi / 2 * (np.arange(nodes) + 0.5) / nodes)
    cumulative = 2 / np.pi * np.arctan(edges / tau[:, None])
    weights = np.diff(cumulative, axis=1, prepend=0, append=1)
    return Sparsity(amplitudes, np.full(nodes, 1 / nodes), weights, below)
