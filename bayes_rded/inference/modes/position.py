"""The log evidence at one value of the hyperparameters, with its slope and curvature in them.

With V the growth's covariance, V_k its slope in one sd and p = V^-1 growth, the slope of the
log evidence is (p' V_k p - trace(V^-1 V_k)) / 2. The trace is the mean of the first part over
growths that are simulated from V, always from the same random numbers (Loh et al. 2015). The
curvature is the average information (Gilmour, Thompson and Cullis 1995).
"""

from dataclasses import replace
from functools import lru_cache, reduce
from zlib import crc32

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import cholesky
from bayes_rded.inference.gaussian.gram import Gram
from bayes_rded.inference.gaussian.latent import products
from bayes_rded.inference.gaussian.whitening import Noise
from bayes_rded.inference.modes.components import components, owner
from bayes_rded.inference.modes.hyperparameters import NOISE, Hyperparameters, Key
from bayes_rded.model.families.likelihood import NormalRows
from bayes_rded.model.parameters import Parameters

_SIMULATED = 12
_STEP = 1e-5  # of finite differences


@lru_cache(maxsize=32)
def _normals(key: object, count: int) -> Array:
    rng = np.random.default_rng(crc32(repr(key).encode()))
    return rng.standard_normal((_SIMULATED, count)).T


class Position:
    """`pulls` is p for the growth, and then for each simulated one: time x unit x column."""

    def __init__(self, gram: Gram, draw: Parameters, rows: NormalRows) -> None:
        self.gram, self.draw, self.rows, self.terms = gram, draw, rows, gram.terms(draw)
        design, noise = gram.design, gram.latent.noise
        self._components = components(design, draw, rows)
        self._precisions = {key: each.precision(draw) for key, each in self._components.items()}
        simulated = {}
        for key, precision in self._precisions.items():
            standard = _normals(key, len(precision.diagonal))
            simulated[key] = self._components[key].scatter(precision.solve(0 * standard, standard))
        scores = []
        for index, option in self.terms.members:
            prior = gram.priors.of(index, option)
            root = cholesky(prior.precision(draw.amplitude[index], draw.kernel[index]))
            scores.append(root @ _normals(index, len(root)))
        growth = noise.white_residual(design.growth[..., None])
        white = np.concatenate([growth, noise.white(reduce(np.add, simulated.values()))], axis=2)
        known = self.terms.known[0]
        simulated_scores = np.vstack(scores) + known.T @ _normals("known", len(known))
        self.pulls = self._pull(white, np.hstack([self.terms.pull, simulated_scores]))
        self._values = {
            key: self._precisions[key].solve(each.gather(self.pulls))
            for key, each in self._components.items()
        }

        means = self._components[NOISE].scatter(self._values[NOISE])
        self._offset = self._noise_mean(noise)
        self.residual = (means[..., 0] + self._offset) * design.observed
        apart = (simulated[NOISE] - means[..., 1:]).transpose(2, 0, 1) * design.observed
        self.residuals = self.residual + np.concatenate([apart, -apart])  # posterior draws
        self.excess = design.likelihood(draw, self.residuals).excess(rows)
        self.log_evidence = gram.log_marginal(draw) + self.excess

    def mean(self, key: Key) -> Array:
        """The posterior mean of a component's values."""
        return self._values[key][:, 0]

    def slopes(self, hypers: Hyperparameters) -> tuple[Array, Array]:
        """The gradient and the information, without the hyperparameters' prior."""
        design, draw, rows = self.gram.design, self.draw, self.rows
        point, gradient = hypers.read(draw), np.zeros(len(hypers.keys))
        moves = np.empty((*design.growth.shape, len(gradient)))
        for place, key in enumerate(hypers.keys):
            alone, part = hypers[np.arange(len(point)) == place], owner(key)
            trial = alone.written(draw, point[place : place + 1] + _STEP)
            component, precision = self._components[part], self._precisions[part]
            moved = precision.plus(component.precision(trial), -1).times(self._values[part]) / _STEP
            sizes = np.einsum("vc,vc->c", self._values[part], moved)
            gradient[place] = (sizes[0] - sizes[1:].mean()) / 2
            moves[..., place] = component.scatter(precision.solve(moved[:, :1]))[..., 0]
            if part == NOISE and np.isfinite(degrees := draw.degrees_of_freedom):
                offset = self._noise_mean(Noise(design, replace(trial, reading_scale=0.0), rows))
                change = np.vdot(self.pulls[..., 0], offset - self._offset)
                change += design.likelihood(trial, self.residuals).excess(rows) - self.excess
                gradient[place] += change / _STEP
                if key == NOISE:  # heavy tails say less of their scale than normal rows would
                    moves[..., place] *= np.sqrt(degrees * (degrees + 1)) / (degrees + 3)
        if not len(gradient):
            return gradient, np.zeros((0, 0))
        information = products(moves, self._pull(self.gram.latent.noise.white(moves))) / 2
        return gradient, (information + information.T) / 2

    def left_of(self, columns: Array) -> Array:
        """What the rest of the model leaves to the noise of some columns: time x unit x column."""
        component, pulls = (
            self._components[NOISE],
            self._pull(self.gram.latent.noise.white(columns)),
        )
        return component.scatter(self._precisions[NOISE].solve(component.gather(pulls)))

    def slope_scores(self, features: Array) -> Array:
        """Of each unit's own slope on each feature: unit x feature."""
        return np.einsum("tuf,tu->uf", features, self.pulls[..., 0])

    def _pull(self, white: Array, scores: Array | float = 0.0) -> Array:
        noise = self.gram.latent.noise
        return noise.pull(white - noise.white(self.gram.solve(self.terms, white, scores)))

    def _noise_mean(self, noise: Noise) -> Array:
        """The residual whose innovations are the rows' offsets."""
        slope = noise.slope(np.zeros_like(noise.design.growth))
        return -noise.precision.solve(slope.T.ravel()).reshape(slope.T.shape).T
