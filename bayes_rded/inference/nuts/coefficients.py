"""The terms' coefficients in PyMC: a finite mixture prior, in coordinates that NUTS can follow.

The components' scales span orders of magnitude, which makes a funnel. So each term gets a
`zoom`, two auxiliary numbers that track its amplitude and roughness, and NUTS moves

    z = (x - score / p) * sqrt(p),  p = information + prior precision at that zoom,

with x the coefficients along the frame's axes. The zoom has a proper density given the
coefficients, so it integrates out and leaves their posterior as it was.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable
from scipy.special import logsumexp

from bayes_rded.arrays import Array
from bayes_rded.inference.nuts.pilot import Frame
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters

# The zoom is normal about the components' own zooms, averaged with flattened probabilities. Any
# values here give the same posterior; these gave the least and most even curvature.
_ZOOM_SD, _ZOOM_TEMPERATURE = 0.6, 8.0
_NEVER = -1e30  # the log weight of the padding of a short amplitude grid


@dataclass(frozen=True)
class Curves:
    coefficient: TensorVariable  # feature x basis
    components: TensorVariable  # term x amplitude x kernel: probabilities given the coefficients
    log_pseudo_ratio: TensorVariable  # term: the pseudo-prior's density over the mixture's


class CurveMixture:
    """Each term's prior, sum over a, s of weights[a] kernel_prior[s] N(0, amplitude_a^2 cov_s).

    For a selectable term the weights are averaged over the sparsity.
    """

    def __init__(self, equation: Equation, frame: Frame) -> None:
        self.frame, terms, basis = frame, equation.terms, equation.basis
        widths = np.array([term.width for term in terms])
        self.owner = np.repeat(np.arange(len(terms)), widths)
        self._members = np.eye(len(terms))[:, self.owner]  # term x feature
        precisions = np.array([equation.basis_of(term).precisions for term in terms])
        roots = np.linalg.cholesky(precisions)[self.owner]
        self._roots = roots.swapaxes(1, 2)  # feature x basis x kernel x basis
        self.weights = np.zeros((len(terms), max(len(term.amplitudes) for term in terms)))
        amplitudes = np.ones_like(self.weights)
        averaged = equation.sparsity.sparsity_prior @ equation.sparsity.weights[:, 1:]
        for index, term in enumerate(terms):
            count = len(term.amplitudes)
            amplitudes[index, :count] = term.amplitudes
            self.weights[index, :count] = (
                averaged / averaged.sum() if term.selectable else 1 / count
            )
        self._variances = amplitudes[:, :, None] ** 2
        log_weights = np.full_like(self.weights, _NEVER)
        np.log(self.weights, out=log_weights, where=self.weights > 0)
        log_weights = log_weights[..., None] + np.log(basis.kernel_prior)
        determinants = np.linalg.slogdet(precisions)[1][:, None]
        determinants = determinants - basis.size * np.log(2 * np.pi * self._variances)
        self._log_heights = log_weights + widths[:, None, None] * determinants / 2

        along = np.einsum("fbi,fsbc,fcj->fsij", frame.axes, precisions[self.owner], frame.axes)
        prior = along[:, None] / self._variances[self.owner, ..., None, None]
        log_fits = log_weights + np.tensordot(self._members, _evidence(frame, prior), 1)
        self._log_evidence = logsumexp(log_fits, axis=(1, 2))
        fits = np.exp(log_fits - self._log_evidence[:, None, None])
        self._fit_zooms(np.log(np.diagonal(prior, axis1=-2, axis2=-1)), fits)

    def _fit_zooms(self, log_precisions: Array, fits: Array) -> None:
        """Reduce the components' log precisions (feature x amplitude x kernel x axis) to rank 2."""
        self._zooms = np.zeros((*fits.shape, 2))  # term x amplitude x kernel x 2
        self._centre = np.zeros_like(self.frame.score)  # feature x axis
        self._loadings = np.zeros((2, *self._centre.shape))
        for index, fit in enumerate(fits):
            rows = self.owner == index
            real = (self.weights[index, :, None] > 0) * np.ones_like(fit)
            mass = (fit + 0.01 * real / real.sum()).ravel() / 1.01
            table = np.moveaxis(log_precisions[rows], 0, 2).reshape(len(mass), -1)
            centre = mass @ table
            directions = np.linalg.svd((table - centre) * mass[:, None] ** 0.5, False)[2][:2]
            self._zooms[index] = ((table - centre) @ directions.T / 2).reshape(*fit.shape, 2)
            self._centre[rows] = centre.reshape(rows.sum(), -1)
            self._loadings[:, rows] = 2 * directions.reshape(2, rows.sum(), -1)

    def add(self) -> Curves:
        """Add the coefficients and their prior to the model on the context stack."""
        frame = self.frame
        raw = pm.Flat("coefficient_raw", shape=frame.score.shape, dims=("feature", "basis"))
        zoom = pm.Flat("zoom", shape=(len(self.weights), 2), dims=("term", "zoom_axis"))
        shift = pt.sum((zoom.T @ self._members)[:, :, None] * self._loadings, axis=0)
        precision = frame.information + pt.exp(self._centre + shift)
        along = frame.score / precision + raw / pt.sqrt(precision)
        coefficient = pt.sum(frame.axes * along[:, None, :], axis=2)
        coefficient = pm.Deterministic("coefficient", coefficient, dims=("feature", "basis"))

        standard = pt.sum(coefficient[:, :, None, None] * self._roots, axis=1)
        squares = self._members @ pt.sum(standard**2, axis=2)
        log_components = self._log_heights - squares[:, None, :] / (2 * self._variances)
        log_mixture, components = normalise(log_components, axis=(1, 2))
        jacobian = np.linalg.slogdet(frame.axes)[1].sum() - pt.log(precision).sum() / 2
        pm.Potential("coefficient_prior", log_mixture.sum() + jacobian)
        flattened = normalise(log_components / _ZOOM_TEMPERATURE, axis=(1, 2))[1]
        expected = pt.sum(flattened[..., None] * self._zooms, axis=(1, 2))
        pm.Potential("zoom_prior", log_normal(zoom - expected, _ZOOM_SD))

        tilt = pt.sum(along * (frame.score - frame.information * along / 2), axis=1)
        return Curves(coefficient, components, self._members @ tilt - self._log_evidence)

    def start(self, draw: Parameters) -> dict[str, Array]:
        """The free variables at a draw's coefficients; absent terms start at their centre."""
        frame, present = self.frame, draw.amplitude[:, None] >= 0
        zoom = self._zooms[np.arange(len(present)), draw.amplitude, draw.kernel] * present
        shift = np.einsum("fz,zfb->fb", zoom[self.owner], self._loadings)
        precision = frame.information + np.exp(self._centre + shift)
        along = np.linalg.solve(frame.axes, draw.coefficient[..., None])[..., 0]
        raw = (along - frame.score / precision) * np.sqrt(precision)
        return {"zoom": zoom, "coefficient_raw": raw * present[self.owner]}


def normalise(
    log_weights: TensorVariable, axis: int | tuple[int, ...]
) -> tuple[TensorVariable, TensorVariable]:
    """The log of the weights' sum along an axis, and their shares of it."""
    top = disconnected_grad(pt.max(log_weights, axis=axis, keepdims=True))
    weights = pt.exp(log_weights - top)
    total = weights.sum(axis=axis, keepdims=True)
    return (top + pt.log(total)).squeeze(axis), weights / total


def log_normal(values: TensorVariable, sd: TensorVariable | float) -> TensorVariable:
    """The total log density of independent N(0, sd^2) values."""
    return pt.sum(-((values / sd) ** 2) / 2 - pt.log(sd * np.sqrt(2 * np.pi)))


def _evidence(frame: Frame, prior: Array) -> Array:
    """The log mean of the frame's likelihood under each component: feature x amplitude x kernel."""
    size = frame.score.shape[1]
    posterior = prior + frame.information[:, None, None, :, None] * np.eye(size)
    score = frame.score[:, None, None, :, None]
    explained = np.sum(score * np.linalg.solve(posterior, score), axis=(-2, -1))
    return (explained + np.linalg.slogdet(prior)[1] - np.linalg.slogdet(posterior)[1]) / 2
