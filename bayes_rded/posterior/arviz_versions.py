"""The one place that knows ArviZ 0.23 from ArviZ 1."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from bayes_rded.arrays import Array
from bayes_rded.compiling import scratch_cache


def import_arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces its successor
        try:
            import arviz
        except OSError:  # and notes in the user's cache that it has, even if that is read-only
            sys.modules.pop("arviz.preview", None)
            with _environment("XDG_CACHE_HOME", scratch_cache()):
                import arviz
    return arviz


@contextmanager
def _environment(name: str, value: str) -> Iterator[None]:
    before, os.environ[name] = os.environ.get(name), value
    try:
        yield
    finally:
        del os.environ[name]
        os.environ.update({} if before is None else {name: before})


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """The installed ArviZ's container: InferenceData, or a DataTree from version 1 on."""
    if _before_version_1():
        return import_arviz().InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def bulk_rhat(values: Array) -> Array:
    """The split R-hat of each of the last axis's quantities, from chain x draw x quantity."""
    data = xr.Dataset({"values": (("chain", "draw", "quantity"), values)})
    return import_arviz().rhat(data, method="z_scale")["values"].to_numpy()


def psis_loo(log_likelihood: Array, units: list[str]) -> tuple[Array, Array]:
    """Each unit's elpd and Pareto k, from its log likelihood (chain x draw x unit)."""
    result = _loo(log_likelihood, units)
    pointwise = result.loo_i if _before_version_1() else result.elpd_i
    return pointwise.to_numpy(), result.pareto_k.to_numpy()


def elpd_data(
    log_likelihood: Array, units: list[str], elpd: Array, se: float, *, warning: bool
) -> Any:
    """ArviZ's result for this log likelihood, with the units' scores `elpd` for its own."""
    result = _loo(log_likelihood, units)
    total, penalty, pointwise = (
        ("elpd_loo", "p_loo", "loo_i") if _before_version_1() else ("elpd", "p", "elpd_i")
    )
    changes = {
        total: elpd.sum(),
        penalty: getattr(result, penalty) + getattr(result, total) - elpd.sum(),
        "se": se,
        "warning": warning,
    }
    getattr(result, pointwise)[:] = elpd
    for name, value in changes.items():
        setattr(result, name, value)
    return result


def _loo(log_likelihood: Array, units: list[str]) -> Any:
    data = xr.Dataset({"increments": (("chain", "draw", "unit"), log_likelihood)}, {"unit": units})
    container = inference_data({"log_likelihood": data})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", UserWarning)  # of high k, which the caller acts on
        return import_arviz().loo(container, pointwise=True, reff=1.0)


def _before_version_1() -> bool:
    return import_arviz().__version__.startswith("0.")
