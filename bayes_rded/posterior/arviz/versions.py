"""The one place that knows ArviZ 0.23 from ArviZ 1."""

import warnings
from copy import copy
from typing import Any

import numpy as np
import xarray as xr

from bayes_rded.arrays import Array
from bayes_rded.compiling import import_arviz


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """The installed ArviZ's container: InferenceData, or a DataTree from version 1 on."""
    if _before_version_1():
        return import_arviz().InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def bulk_rhat(values: Array) -> Array:
    """The split R-hat of each of the last axis's quantities, from chain x draw x quantity."""
    data = xr.Dataset({"values": (("chain", "draw", "quantity"), values)})
    return import_arviz().rhat(data, method="z_scale")["values"].to_numpy()


def psis_loo(log_likelihood: Array, units: Array) -> Any:
    """ArviZ's pointwise `ELPDData` from draw x unit, with the units in order of name."""
    values = xr.Dataset(
        {"rows": (("chain", "draw", "unit"), log_likelihood[None])}, {"unit": units}
    )
    values = values.isel(unit=units.argsort())
    container = inference_data({"posterior": values, "log_likelihood": values})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", UserWarning)  # of high k, which the caller acts on
        return import_arviz().loo(container, pointwise=True, reff=1.0)


def blank_result(names: Array) -> Any:
    """One that `with_scores` can fill, where no importance sampling was done."""
    result = psis_loo(np.random.default_rng(0).normal(size=(100, len(names))), names)
    result.pareto_k.values[:] = np.nan
    return result


def pointwise(result: Any) -> xr.DataArray:
    return result.loo_i if _before_version_1() else result.elpd_i


def with_scores(result: Any, elpd: Array, se: float, parameters: float, *, warning: bool) -> Any:
    """A copy of ArviZ's result, with the units' scores `elpd` and these figures for its own."""
    total, penalty, each = (
        ("elpd_loo", "p_loo", "loo_i") if _before_version_1() else ("elpd", "p", "elpd_i")
    )
    changes = {
        total: elpd.sum(),
        penalty: parameters,
        each: pointwise(result).copy(data=elpd),
        "se": se,
        "warning": warning,
    }
    result = result.copy() if _before_version_1() else copy(result)
    for name, value in changes.items():
        setattr(result, name, value)
    return result


def stacking_weights(template: Any, scores: Array) -> Array:
    """ArviZ's weights for `scores` (model x unit or group), given any one result of `psis_loo`."""
    relative = np.zeros((len(scores), pointwise(template).size))
    # ArviZ takes exponentials, which a whole unit's score would underflow.
    relative[:, : scores.shape[1]] = (scores - scores.max(axis=0)).clip(-50)
    results = {
        str(n): with_scores(template, row, 1.0, 0.0, warning=False)
        for n, row in enumerate(relative)
    }
    options = {} if _before_version_1() else {"round_to": "none"}
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        table = import_arviz().compare(results, method="stacking", **options)
    weights = table["weight"][list(results)].to_numpy(float).clip(0)
    return weights / weights.sum()


def _before_version_1() -> bool:
    return import_arviz().__version__.startswith("0.")
