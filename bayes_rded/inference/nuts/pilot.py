"""A short collapsed run, and the coordinates for NUTS that follow from it.

Nothing here changes the posterior. A poor pilot only makes NUTS slower.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from bayes_rded.arrays import Array
from bayes_rded.inference import collapsed
from bayes_rded.inference.settings import Sampling
from bayes_rded.inference.workers import Workers
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.parts.noise import innovations

_TUNE, _DRAWS = 20, 40
_REFERENCE_KERNEL = 3  # the other kernels are nearly diagonal along this one's axes
_LEAST_SHARE = 0.01  # rarer lags are left out of a term's information


def run_pilot(design: Design, seed: np.random.SeedSequence, chains: int) -> Parameters:
    """Draws (chain x draw) of independent short chains of the collapsed sampler."""
    sampling = Sampling(
        draws=_DRAWS, tune=_TUNE, chains=chains, seed=int(seed.generate_state(1)[0])
    )
    [sample] = collapsed.samples(design, sampling, Workers())
    return sample.draws


@dataclass(frozen=True, eq=False)
class Frame:
    """A Gaussian sketch of the likelihood about the pilot's draws.

    With a feature's coefficients c = axes @ x and all else held still, the log likelihood is
    about sum(score * x - information * x^2 / 2).
    """

    axes: Array  # feature x basis x axis
    information: Array  # feature x axis
    score: Array  # feature x axis
    reference: Array  # feature x time x unit: the features, averaged over lags and absence
    usual: Array  # feature x 1 x unit: `Design.usual`, likewise
    precision: Array  # time x unit: one over the noise's variance, or zero if not observed

    @classmethod
    def build(cls, design: Design, pilot: Parameters) -> "Frame":
        equation, draws = design.equation, pilot.pooled(160)
        typical = draws.map(lambda values: np.mean(values, axis=0))
        rho, scale = typical.autocorrelation, design.row_scale(typical)
        residual = np.mean([design.residual(draws[i]) for i in range(len(draws))], axis=0)
        rows = design.normal_rows(typical, residual[None])
        weight, residual = rows.weight, residual - rows.offset * scale * design.observed
        precision = design.observed * weight * (1 - rho**2) / scale**2
        total = precision.sum(axis=1, keepdims=True)
        absorbed = 1 - (1 + typical.shock_scale**2 * total) ** -0.5
        shares = absorbed * precision / np.where(total > 0, total, 1)

        def whiten(values: Array) -> Array:
            """Innovations, less the part that shocks would take up."""
            values = values - np.sum(values * shares, axis=-1, keepdims=True)
            white = innovations(design, values / scale, rho) * np.sqrt(weight)
            return white.reshape(*values.shape[:-2], -1)

        basis, parts = equation.basis, []
        for index, term in enumerate(equation.terms):
            at = draws.option[:, index, None] == np.arange(term.options)
            at = at * (draws.amplitude[:, index, None] >= 0) / len(draws)  # draw x option
            lags = at.sum(axis=0) + term.delay.prior / len(draws)
            lags = np.where(lags >= _LEAST_SHARE * lags.max(), lags, 0)
            lags /= lags.sum()
            for feature, row in enumerate(
                range(draws.coefficient.shape[1])[equation.features[index]]
            ):
                values = np.array([design.values(index, o)[:, feature] for o in range(len(lags))])
                curves = at.T @ draws.coefficient[:, row] @ basis.values.T
                own = np.einsum("ot,otn->tn", curves, values)
                target = whiten(residual + typical.shock[:, None] + own)
                gram, score = np.zeros((basis.size, basis.size)), np.zeros(basis.size)
                for option in np.flatnonzero(lags):
                    columns = whiten(basis.values.T[:, :, None] * values[option])
                    gram += lags[option] * columns @ columns.T
                    score += lags[option] * columns @ target
                information, axes = diagonalise(
                    gram, equation.basis_of(term).precisions[_REFERENCE_KERNEL]
                )
                reference = np.tensordot(at.sum(axis=0), values, 1)
                usual = at.sum(axis=0)[None] @ design.usual(index, np.arange(term.options))
                parts.append((axes, information, score @ axes, reference, usual))
        axes, information, score, reference, usual = map(np.array, zip(*parts, strict=True))
        return cls(axes, information, score, reference, usual, precision)


def diagonalise(gram: Array, precision: Array) -> tuple[Array, Array]:
    """Information and axes, with axes' gram axes = diag(information), axes' precision axes = 1."""
    information, axes = eigh(gram, precision)
    return information.clip(0), axes
