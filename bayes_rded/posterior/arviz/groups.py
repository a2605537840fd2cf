"""A fit as ArviZ wants it. The large parts are computed when they are first read."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from bayes_rded.arrays import Array
from bayes_rded.model.effects import Effect, effects_of, shared_parts
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.prior_draws import draw_terms
from bayes_rded.posterior.arviz.on_demand import on_demand
from bayes_rded.posterior.predictive.new_unit import unit_log_likelihood
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.saving.draw_arrays import WORKING, observed_name, stored_groups
from bayes_rded.posterior.summaries.long_run import long_run
from bayes_rded.posterior.summaries.response import last_step

_PRIOR_DRAWS = 1000


def arviz_groups(fit: Posterior) -> dict[str, xr.Dataset]:
    """The stored groups, with effects over time and with each unit's log likelihood.

    The units are in order of name there, since ArviZ pairs different models' units by position.
    """
    groups, (chains, draws) = stored_groups(fit), fit.draws.log_scale.shape
    posterior = groups["posterior"].drop_vars(WORKING, errors="ignore")
    names = np.array(["intercept", *effects_of(fit.equation)], dtype=object)
    sizes = {"chain": chains, "draw": draws, "term": len(names), "time": len(fit.times)}
    effect = on_demand(sizes, partial(_effects, fit))
    groups["posterior"] = posterior.assign_coords(term=names).assign(effect=effect)
    if "covariate" in posterior.coords:
        drivers = posterior["covariate"].to_numpy().tolist()
        steps = np.arange(last_step(fit) + 1)
        sizes = {"chain": chains, "draw": draws, "covariate": len(drivers)}
        by_step = partial(_responses, fit, fit.reported, drivers, steps[-1])
        groups["posterior"] = (
            groups["posterior"]
            .assign_coords(step=steps)
            .assign(
                response=on_demand(sizes | {"step": len(steps)}, by_step),
                long_run=on_demand(sizes, partial(_long_runs, fit, drivers)),
            )
        )
        groups["prior"] = _prior(fit, drivers, steps)

    units = np.array(fit.panel.units, object)
    order = np.array([unit for unit in units.argsort() if fit.design.observed[:, unit].any()])
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), "unit": units[order]}
    sizes = {name: len(values) for name, values in coords.items()}
    values = on_demand(sizes, partial(_log_likelihood, fit, order))
    return groups | {"log_likelihood": xr.Dataset({observed_name(fit): values}, coords)}


def thinned(fit: Posterior, most: int) -> Array:
    """Evenly spaced places in each chain, for about `most` draws in all."""
    chains, draws = fit.draws.log_scale.shape
    return np.arange(draws)[:: -(-chains * draws // most)]


def _effects(fit: Posterior) -> Array:
    draws, effects = fit.reported.pooled(), effects_of(fit.equation).values()
    values = np.empty((len(draws), 1 + len(effects), len(fit.times)))
    values[:, 0] = shared_parts(fit.equation, draws)[0]
    for number, effect in enumerate(effects, 1):
        values[:, number] = effect.total(draws)
    return values.reshape(*fit.draws.log_scale.shape, *values.shape[1:])


def _responses(fit: Posterior, draws: Parameters, names: list[str], horizon: int) -> Array:
    effects, pooled, damping = effects_of(fit.equation), draws.pooled(), fit.design.damping()
    with np.errstate(all="ignore"):
        values = np.stack([effects[n].response(pooled, horizon, damping) for n in names], axis=1)
    return values.reshape(*draws.log_scale.shape, *values.shape[1:])


def _long_runs(fit: Posterior, names: list[str]) -> Array:
    values = long_run(fit, fit.reported.pooled(), names, 0.9).draws
    return values.reshape(*fit.draws.log_scale.shape, -1)


def _prior(fit: Posterior, names: list[str], steps: Array) -> xr.Dataset:
    sizes = {"chain": 1, "draw": _PRIOR_DRAWS, "covariate": len(names)}
    variables = {
        "response": on_demand(
            sizes | {"step": len(steps)}, partial(_prior_responses, fit, names, steps[-1])
        ),
        "mean_effect": on_demand(sizes, partial(_prior_of, Effect.average, fit, names)),
        "included": on_demand(sizes, partial(_prior_of, Effect.included, fit, names)),
    }
    coords = {"chain": [0], "draw": np.arange(_PRIOR_DRAWS), "step": steps}
    return xr.Dataset(variables, coords | {"covariate": np.array(names, dtype=object)})


def _prior_draws(fit: Posterior) -> Parameters:
    if "prior" not in fit.worked_out:
        rng = np.random.default_rng(fit.sampling.seed)
        draws = [fit.equation.blank(0) for _ in range(_PRIOR_DRAWS)]
        for draw in draws:
            draw_terms(fit.design, draw, rng)
        fit.worked_out["prior"] = Parameters.join([Parameters.join(draws)])
    return fit.worked_out["prior"]


def _prior_responses(fit: Posterior, names: list[str], horizon: int) -> Array:
    return _responses(fit, _prior_draws(fit), names, horizon)


def _prior_of(
    what: Callable[[Effect, Parameters], Array], fit: Posterior, names: list[str]
) -> Array:
    effects, draws = effects_of(fit.equation), _prior_draws(fit)[0]
    return 1.0 * np.column_stack([what(effects[name], draws) for name in names])[None]


def _log_likelihood(fit: Posterior, units: Array) -> Array:
    values = unit_log_likelihood(fit.design, fit.draws.pooled(), units)
    return values.reshape(*fit.draws.log_scale.shape, len(units))
