"""Replicated data: what the model would produce, before and after it has been fitted."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.errors import FitWarning
from bayes_rded.model.design import Design, log_level
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.preparation import prepare
from bayes_rded.model.prior import draw_growth, draw_parameters, draw_standard_drift
from bayes_rded.model.rows import bridge
from bayes_rded.model.spec import ModelSpec
from bayes_rded.model.validation import check_choice, check_whole
from bayes_rded.posterior.result import Posterior

_EXPLOSIVE = 100  # times the largest observed increment


def prior_predictive(
    model: ModelSpec,
    panel: Panel,
    *,
    draws: int = 200,
    seed: int | None = None,
    start: object = None,
    end: object = None,
    gaps: str = "fill",
) -> xr.DataArray:
    """Increments (draw x unit x time) that the prior allows; NaN where the panel has none to model.

    They condition on the observed past: the own-past term and the drift's scale read the observed
    response, not the drawn one, so a draw is not a path of the equation. The priors take their
    scale from the panel, as they do in a fit. `start`, `end` and `gaps` are those of `fit`.
    """

    rng = _generator(draws, seed)
    panel, design, notes = prepare(model, panel, start=start, end=end, gaps=gaps)
    growth = [draw_growth(design, draw_parameters(design, rng), rng) for _ in range(draws)]
    return _labelled(np.array(growth), design, panel, notes)


def posterior_predictive(
    fit: Posterior, *, draws: int = 200, seed: int | None = None, past: str = "observed"
) -> xr.DataArray:
    """Replicated increments (draw x unit x time) of the fitted units; NaN where none was modelled.

    Each replicate keeps a posterior draw's curves, shared shocks and unit scales, and draws the
    drift afresh over the whole window. `attrs["warnings"]` holds what should be known about them.

    Parameters
    ----------
    past
        With "observed", replicates condition on the observed past: the own-past term and the
        drift's scale read the observed response. With "simulated" they read the replicate's own,
        so that each is a path of the equation from the start of the window. Use that to check
        totals, spread or autocorrelation, which depend on the feedback.
    """
    check_choice("past", past, ("observed", "simulated"))
    rng, design, posterior = _generator(draws, seed), fit.design, fit.draws.pooled()
    posterior = posterior[np.arange(draws) * len(posterior) // draws]
    doubts = [] if fit.converged else [fit.verdict]
    if past == "observed":
        growth = np.array([draw_growth(design, posterior[index], rng) for index in range(draws)])
        return _labelled(growth, design, fit.panel, doubts)
    with np.errstate(over="ignore", invalid="ignore"):
        growth = _paths(design, fit.panel.response, posterior, rng)
    calm = np.abs(growth).max(axis=(1, 2)) <= _EXPLOSIVE * np.abs(design.growth).max()
    if not calm.all():
        doubts.append(
            f"{np.sum(~calm)} of {draws} replicates explode, to increments over {_EXPLOSIVE} times "
            "the largest observed. They are kept: summarise with quantiles."
        )
        warnings.warn(doubts[-1], FitWarning, stacklevel=2)
    return _labelled(growth, design, fit.panel, doubts)


def _paths(design: Design, response: Array, draws: Parameters, rng: np.random.Generator) -> Array:
    """Growth (draw x time x unit) that feeds back into its own past.

    The equation is linear in the response, so a path that is D above the observed one grows by
    sum_s gamma(s, t) D(t - s) more than `fitted` says. D stays as it is at rows not observed.
    """
    equation, each = design.equation, [draws[index] for index in range(len(draws))]
    growth = np.array([design.fitted(draw) + draw.shock[:, None] for draw in each])
    standard = np.array([draw_standard_drift(design, draw, rng) for draw in each])
    gamma = np.array([_own_weights(equation, draw) for draw in each])
    log_scale = draws.log_scale[:, None] + draws.time_log_scale @ equation.basis.values.T
    seen, lags = bridge(response), np.arange(gamma.shape[2])
    departure = np.zeros((len(each), len(seen), equation.window.stop + 1))
    for step, t in enumerate(equation.window):
        recent = slice(max(0, t - equation.drift.level_window), t + 1)
        path = seen[:, recent] + departure[..., recent]
        level = log_level(equation, path, np.array([t - recent.start]))[..., 0]
        exponent = log_scale[:, step, None] + draws.unit_log_scale
        scale = equation.scale_floor + np.exp(exponent + draws.level_power[:, None] / 2 * level)
        feedback = np.einsum("dus,ds->du", departure[..., t - lags], gamma[:, step])
        now = np.where(
            design.observed[step], growth[:, step] + feedback + scale * standard[:, step], 0
        )
        growth[:, step] = now
        departure[..., t + 1] = (
            departure[..., t] + (now - design.growth[step]) * equation.growth_scale
        )
    return growth


def _own_weights(equation: Equation, draw: Parameters) -> Array:
    """The weight of X(t - s) in the scaled growth at t: time x s."""
    own = equation.indices("own")
    reach = max((equation.terms[index].reach for index in own), default=0)
    weights = np.zeros((len(equation.window), reach + 1))
    for index in own:
        term, curves = equation.terms[index], draw.coefficient[equation.features[index]]
        lags = term.lags[draw.option[index]] + np.arange(term.filters.shape[1])
        weights[:, lags] += equation.basis.values @ curves.T @ term.filters
    return weights


def _generator(draws: int, seed: int | None) -> np.random.Generator:
    check_whole("draws", draws, 1)
    if seed is not None:
        check_whole("seed", seed)
    return np.random.default_rng(seed)


def _labelled(growth: Array, design: Design, panel: Panel, notes: Sequence[str]) -> xr.DataArray:
    equation = design.equation
    values = equation.growth_centre + equation.growth_scale * growth
    return xr.DataArray(
        np.where(design.observed, values, np.nan).swapaxes(1, 2),
        dims=("draw", "unit", "time"),
        coords={"unit": list(panel.units), "time": panel.grid.values(equation.window)},
        name="increment",
        attrs={"warnings": list(notes)},
    )
