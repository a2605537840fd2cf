"""Is the basis large enough? Score tests for patterns that the fitted curves cannot follow."""

from dataclasses import replace

import numpy as np
from scipy.fft import dct
from scipy.special import chdtrc

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import quoted
from bayes_rded.model.curves import lag_basis
from bayes_rded.model.effects import effects_of
from bayes_rded.model.parts.noise import innovations
from bayes_rded.posterior.result import Posterior

_SIGNIFICANCE = 1e-5


def basis_notes(fit: Posterior) -> tuple[str, ...]:
    """At each time, a feature's product with the residual innovations is standardised. With
    nothing missed these are independent, so their cosine transform gives chi-squared tests: at
    frequencies beyond the time basis for the features in use, and at the lowest frequencies for
    the next two polynomials over lags.
    """
    equation, design, few = fit.equation, fit.design, fit.draws.pooled(40)
    size = equation.basis.size
    typical = few.map(lambda values: values.mean(axis=0))
    scale, rho = design.noise_scale(typical), typical.autocorrelation
    residual = np.mean([design.residual(few[draw]) for draw in range(len(few))], axis=0)
    pull = design.likelihood(typical, residual, scale).influence()

    def missed(values: Array, frequencies: slice) -> bool:
        """`values` is time x feature x unit."""
        products = pull * innovations(design, values.swapaxes(0, 1) / scale, rho)
        scores = products.sum(axis=2) / np.sqrt(np.sum(products**2, axis=2) + 1e-300)
        waves = dct(scores, norm="ortho")[:, frequencies]
        return bool(waves.size and chdtrc(waves.size, np.sum(waves**2)) < _SIGNIFICANCE)

    over_time, over_lags = [], []
    for name, effect in effects_of(equation).items():
        term, first = effect.term, effect.indices[0]
        if equation.included(first, few.amplitude[:, first]).mean() < 0.5:
            continue
        option = int(np.bincount(few.option[:, first]).argmax())
        each = [design.values(index, option, typical.carried) for index in effect.indices]
        used = np.concatenate(each, axis=1)
        if equation.basis_of(term) is equation.basis and missed(used, slice(size, 3 * size)):
            over_time.append(name)
        if term.distributed and used.shape[1] < len(effect.lags):
            further = lag_basis(len(effect.lags), used.shape[1] + 2)[used.shape[1] :]
            values = replace(term, filters=further).series(fit.inputs, equation.window)
            if missed(values, slice(3)):
                over_lags.append(name)
    notes = [
        f"The basis may be too small: the effect of {quoted(names)} varies over {axis} in more "
        f"detail than it can follow, so bands there may miss. Refit with a larger {setting}."
        for names, axis, setting in (
            (over_time, "time", "--basis-size (basis_size=)"),
            (over_lags, "lags", "--lag-basis-size (lag_basis_size=)"),
        )
        if names
    ]
    return tuple(notes)
