"""Replicated data: what the model would produce, before and after it has been fitted."""

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.dynamics.coefficients import Coefficients
from bayes_rded.dynamics.feedback import Feedback
from bayes_rded.errors import FitWarning
from bayes_rded.model.design import Design
from bayes_rded.model.families.discrete import Discrete
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.parts import readings
from bayes_rded.model.parts.noise import draw_noise
from bayes_rded.model.preparation import prepare
from bayes_rded.model.prior_draws import draw_growth, draw_parameters
from bayes_rded.model.spec import ModelSpec
from bayes_rded.model.stepper import carried, ceiling, reader, step_forward
from bayes_rded.model.validation import check_choice, check_whole
from bayes_rded.posterior.arviz.groups import thinned
from bayes_rded.posterior.arviz.on_demand import on_demand
from bayes_rded.posterior.result import Posterior

_EXPLOSIVE = 100  # times the largest observed increment
_ARVIZ_DRAWS, _ARVIZ_VALUES = 200, 10_000_000  # at most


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

    They condition on the observed past: the own-past term and the noise's scale read the observed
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

    Each replicate keeps a posterior draw's curves, shocks and all that is a unit's own, and draws
    the noise and the reading errors afresh. `attrs["warnings"]` holds what to know about them.

    Parameters
    ----------
    draws
        How many replicates.
    seed
        Makes the result repeatable.
    past
        With "observed", replicates condition on the observed past: the own-past term and the
        noise's scale read the observed response. With "simulated" they read the replicate's own,
        so that each is a path of the equation from the start of the window. Use that to check
        totals, variance or autocorrelation, which depend on the feedback.

    Returns
    -------
    xarray.DataArray
        With the dimensions `draw, unit, time`.

    Examples
    --------
    >>> totals = fit.posterior_predictive(draws=20, past="simulated").sum("time")
    """
    check_choice("past", past, ("observed", "simulated"))
    rng, design, posterior = _generator(draws, seed), fit.design, fit.draws.pooled()
    posterior = posterior[np.arange(draws) * len(posterior) // draws]
    doubts, additive = [] if fit.converged else [fit.verdict], fit.equation.family.additive
    if past == "observed":
        return _labelled(_given_the_past(design, posterior, rng), design, fit.panel, doubts)
    with np.errstate(over="ignore", invalid="ignore"):
        growth = (_paths if additive else _discrete_paths)(fit, posterior, rng)
        sizes = np.abs(np.nan_to_num(design.as_observed(growth), posinf=np.inf, neginf=np.inf))
    calm = sizes.max(axis=(1, 2)) <= _EXPLOSIVE * np.abs(design.seen).max()
    if not calm.all():
        doubts.append(
            f"{np.sum(~calm)} of {draws} replicates explode, to increments over {_EXPLOSIVE} times "
            "the largest observed. They are kept: summarise with quantiles."
        )
        warnings.warn(doubts[-1], FitWarning, stacklevel=2)
    return _labelled(growth, design, fit.panel, doubts)


def replicates_for_arviz(fit: Posterior, observed: xr.Dataset) -> xr.Dataset:
    """`posterior_predictive` at a few of each chain's draws, named as the `observed` data are."""
    chains = len(fit.draws.log_scale)
    kept = thinned(fit, np.clip(_ARVIZ_VALUES // fit.design.growth.size, chains, _ARVIZ_DRAWS))
    [name], (times, units) = observed, fit.design.growth.shape
    sizes = {"chain": chains, "draw": len(kept), "unit": units, "time": times}
    values = on_demand(sizes, partial(_by_chain, fit, kept))
    return observed.assign({name: values}).assign_coords(chain=np.arange(chains), draw=kept)


def _by_chain(fit: Posterior, kept: Array) -> Array:
    rng = np.random.default_rng(fit.sampling.seed)
    values = fit.design.as_observed(_given_the_past(fit.design, fit.draws[:, kept].pooled(), rng))
    return values.swapaxes(1, 2).reshape(-1, len(kept), *fit.design.growth.T.shape)


def _given_the_past(design: Design, draws: Parameters, rng: np.random.Generator) -> Array:
    each = (_read_anew(design, draws[index], rng) for index in range(len(draws)))
    return np.array([draw_growth(design, draw, rng) for draw in each])


def _read_anew(design: Design, draw: Parameters, rng: np.random.Generator) -> Parameters:
    readings.redraw(draw, len(design.growth), rng)
    return draw


def _paths(fit: Posterior, draws: Parameters, rng: np.random.Generator) -> Array:
    """Growth (draw x time x unit) that feeds back into its own past, at the rows that are observed.

    The own past is linear in the state, so the path is the observed one plus a departure, which
    that carries forward.
    """
    design, equation, window = fit.design, fit.equation, fit.equation.window
    each, size = [draws[index] for index in range(len(draws))], equation.growth_scale
    noise = np.array([draw_noise(design, draw, rng) for draw in each])
    expected = np.array(
        [design.fitted(d) + design.latent(_read_anew(design, d, rng)) for d in each]
    )
    coefficients = Coefficients.draw(equation, draws, window, rng)
    state, memory = (
        fit.inputs.state.T,
        max(equation.error_model.level_window, equation.reach) + 1,
    )
    feedbacks, given = _feedbacks(fit, coefficients, state)

    def finish(step: int, departure: Array, departures: Array) -> Array:
        recent = state[: window[step] + 1][-memory:]
        path = recent + departures[:, -len(recent) :]
        for each in feedbacks:
            each.add_to(departure, window[step], path)
        scale = coefficients.noise_scale(window[step], path, draws.unit_log_scale)
        return np.where(design.observed[step], departure + scale * noise[:, step], 0)

    opening = np.zeros((equation.reach + memory, state.shape[1]))
    forcing = size * (expected - design.growth) - given
    departures = step_forward(equation.family, opening, coefficients.own, forcing, finish)
    return design.growth + departures / size


def _discrete_paths(fit: Posterior, draws: Parameters, rng: np.random.Generator) -> Array:
    """As `_paths`, for a discrete family. A row that is not modelled keeps its state."""
    design, equation, window = fit.design, fit.equation, fit.equation.window
    family = equation.family
    assert isinstance(family, Discrete)
    coefficients, read = Coefficients.draw(equation, draws, window, rng), reader(design)
    state, size = fit.inputs.state.T, equation.growth_scale
    each = (draws[index] for index in range(len(draws)))
    forcing = equation.growth_centre + size * np.array(
        [design.fitted(d) + design.latent(d) for d in each]
    )
    feedbacks, given = _feedbacks(fit, coefficients, state)
    forcing -= carried(coefficients.own, state, window, read) + given

    def finish(step: int, predictor: Array, states: Array) -> Array:
        for each in feedbacks:
            each.add_to(predictor, window[step], np.where(np.isfinite(states), states, np.nan))
        exposure, shares = design.exposure[step], rng.random((2, *predictor.shape))
        predictor = np.where(design.observed[step], predictor, -np.log(exposure))
        states = np.where(np.isfinite(states[:, -memory:]), states[:, -memory:], np.nan)
        scale = coefficients.noise_scale(window[step], states, draws.unit_log_scale)
        drawn = family.as_outcomes(family.observe_at(predictor, scale, exposure, shares), exposure)
        return np.where(design.observed[step], drawn, state[window[step] + 1])

    opening, memory = state[: window.start + 1], equation.error_model.level_window + 1
    outcomes = step_forward(equation.family, opening, coefficients.own, forcing, finish, read)
    return (outcomes - equation.growth_centre) / size


def _feedbacks(
    fit: Posterior, coefficients: Coefficients, state: Array
) -> tuple[list[Feedback], Array]:
    """Those terms, and what they add along the observed `state`: draw x time x unit."""
    equation, draws, inputs, feedbacks = fit.equation, coefficients.draws, fit.inputs, []
    rows = {equation.terms[index]: row for row, index in enumerate(equation.varying)}
    for kernel in (kernel for kernel in coefficients.kernels if kernel.term.feeds_back):
        term, effects = kernel.term, np.zeros(())
        if term in rows:
            effects = equation.growth_scale * draws.unit_effect[kernel.draws, rows[term]]
        columns = {name: inputs.column(name).T[None] for name in term.columns}
        read, highest = term.reader(inputs), ceiling(fit.design)
        feedbacks.append(Feedback(kernel, equation.first, read, columns, 0, effects, highest))
    given = np.zeros((len(draws), *fit.design.growth.shape))
    states = np.broadcast_to(state, (len(draws), *state.shape))
    for each in feedbacks:
        for step, position in enumerate(equation.window):
            each.add_to(given[:, step], position, states[:, : position + 1])
    return feedbacks, given


def _generator(draws: int, seed: int | None) -> np.random.Generator:
    check_whole("draws", draws, 1)
    if seed is not None:
        check_whole("seed", seed)
    return np.random.default_rng(seed)


def _labelled(growth: Array, design: Design, panel: Panel, notes: Sequence[str]) -> xr.DataArray:
    return xr.DataArray(
        design.as_observed(growth).swapaxes(1, 2),
        dims=("draw", "unit", "time"),
        coords={"unit": list(panel.units), "time": panel.grid.values(design.equation.window)},
        name="increment",
        attrs={"warnings": list(notes)},
    )
