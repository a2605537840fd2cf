"""`Fit.to_pymc`, and what it says of the model that it made."""

import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

from bayes_rded.data.phrases import quoted
from bayes_rded.errors import FitWarning
from bayes_rded.inference.nuts import before_pymc
from bayes_rded.model.effects import effects_of
from bayes_rded.posterior.pymc.linear import KEPT, Linear
from bayes_rded.posterior.result import Posterior

if TYPE_CHECKING:
    import pymc as pm


def to_pymc(fit: Posterior, *, likelihood: bool = True) -> "pm.Model":
    """This fit as a `pm.Model`, over the delays that hold nearly all of its posterior.

    It starts at the fit's mode. A `FitWarning` says how much was kept, and what was left out.

    Parameters
    ----------
    likelihood
        If false, the model has none, and offers `mean`, `scale`, `exposure` and `observed` for
        each row, so that you can write your own.

    Returns
    -------
    pymc.Model
        Its `response`, `long_run` and `mean_effect` have the dimensions of those in `idata`.

    Examples
    --------
    >>> fit.to_pymc().named_vars_to_dims["response"]
    ('covariate', 'step')
    """
    linear = Linear(fit)
    before_pymc()
    from bayes_rded.posterior.pymc.graph import build

    model = build(fit, linear, likelihood=likelihood)
    warnings.warn(" ".join(_account(fit, linear)), FitWarning, stacklevel=2)
    return model


def _account(fit: Posterior, linear: Linear) -> Iterator[str]:
    if not fit.converged:
        yield fit.verdict
    shares = {term.number: term.kept for term in linear.terms}
    drivers = {n: e.indices[0] for n, e in effects_of(fit.equation).items() if e.is_driver}
    if kept := [f"{shares[i]:.0%} for {name!r}" for name, i in drivers.items() if i in shares]:
        yield f"The PyMC model keeps delays that hold {', '.join(kept)} of the posterior."
    if absent := [name for name, index in drivers.items() if index not in shares]:
        yield f"It leaves out {quoted(absent)}, with an inclusion under {1 - KEPT:.0%}."
    yield "The sizes of the priors, of the shocks and of the units' differences stay as fitted."
    if fit.typical.reading_scale:
        yield "It cannot express the reading errors, which its noise has to take up."
    if fit.equation.error_model.factors:
        yield "It cannot move the latent factors, only how each unit feels them."
