"""Run the chains with nutpie."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace

import numpy as np
import pymc as pm
import xarray as xr

from bayes_rded.arrays import Array


def nutpie_serves() -> bool:
    """It has no public way to start a chain at a given point. Without ours, PyMC samples."""
    try:
        from nutpie.compile_pymc import CompiledPyMCModel

        return "initial_point_func" in {field.name for field in fields(CompiledPyMCModel)}
    except (ImportError, TypeError):
        return False


def sample_with_nutpie(
    model: pm.Model, starts: Array, seed: np.random.SeedSequence, cores: int, **options: float
) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior and the statistics of a chain from each of the unconstrained `starts`."""
    import nutpie

    compiled = nutpie.compile_pymc_model(model, var_names=[each.name for each in model.free_RVs])

    def chain(start: Array, own: np.uint32) -> tuple[xr.Dataset, xr.Dataset]:
        # nutpie refuses a start at which any element of the gradient is exactly zero.
        nudged = start + 1e-6 * np.random.default_rng(own).normal(size=len(start))
        begun = replace(compiled, initial_point_func=lambda *_, **__: nudged.copy())
        trace = nutpie.sample(
            begun, chains=1, seed=int(own), save_warmup=False, progress_bar=False, **options
        )
        return xr.Dataset(trace.posterior.data_vars), xr.Dataset(trace.sample_stats.data_vars)

    with ThreadPoolExecutor(cores) as threads:
        draws, stats = zip(
            *threads.map(chain, starts, seed.generate_state(len(starts))), strict=True
        )
    return xr.concat(draws, "chain"), xr.concat(stats, "chain")
