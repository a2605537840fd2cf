"""A fit as ArviZ wants it. The large parts are computed when they are first read."""

from functools import partial

import numpy as np
import xarray as xr

from bayes_rded.arrays import Array
from bayes_rded.posterior.arviz.on_demand import on_demand
from bayes_rded.posterior.effects import effects_of, shared_parts
from bayes_rded.posterior.predictive.new_unit import unit_log_likelihood
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.saving.draw_arrays import WORKING, observed_name, stored_groups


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


def _log_likelihood(fit: Posterior, units: Array) -> Array:
    values = unit_log_likelihood(fit.design, fit.draws.pooled(), units)
    return values.reshape(*fit.draws.log_scale.shape, len(units))
