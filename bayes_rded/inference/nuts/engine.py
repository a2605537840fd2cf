"""The PyMC engine: NUTS (Hoffman and Gelman 2014), then exact draws of the discrete unknowns."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt
from pytensor.compile.mode import Mode
from threadpoolctl import threadpool_limits

from bayes_rded.arrays import Array
from bayes_rded.inference.nuts.graph import Graph
from bayes_rded.inference.nuts.limit import check_combinations
from bayes_rded.inference.nuts.nutpie_chains import nutpie_serves, sample_with_nutpie
from bayes_rded.inference.nuts.pilot import run_pilot
from bayes_rded.inference.pymc_numpy import NUMPY
from bayes_rded.inference.settings import Sample, Sampling
from bayes_rded.inference.workers import Processes, Workers, process_count
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import UNKNOWNS, Parameters

_TARGET_ACCEPT = 0.9
_STATS = ("diverging", "energy", "n_steps")
_WORTH_COMPILING = 1000  # iterations over all chains; a shorter run ends before Numba would start


def sample_nuts(design: Design, sampling: Sampling, workers: Workers) -> Sample:
    """Each chain starts where its own short chain of the collapsed sampler ended."""
    check_combinations(design)
    chains, draws, tune = sampling.chains, sampling.draws or 0, sampling.tune or 0
    mode = "NUMBA" if chains * (tune + draws) > _WORTH_COMPILING else NUMPY
    pilot_seed, nuts_seed, recovery_seed = np.random.SeedSequence(sampling.seed).spawn(3)
    with threadpool_limits(1), _quiet():
        pilot = run_pilot(design, pilot_seed, chains)
        graph = Graph(design, pilot)
        processes = process_count(workers.cores, chains)
        if mode is not NUMPY and nutpie_serves():
            options = {"draws": draws, "tune": tune, "target_accept": _TARGET_ACCEPT}
            starts = np.hstack(_unconstrained(graph, pilot[:, -1]))
            posterior, stats = sample_with_nutpie(
                graph.model, starts, nuts_seed, processes, **options
            )
        else:
            with graph.model as model:
                trace = pm.sample(
                    draws=draws,
                    tune=tune,
                    chains=chains,
                    cores=processes,
                    mp_ctx=Processes(),
                    blas_cores=None,
                    step=_step(graph, pilot.pooled(), mode),
                    initvals=[graph.start(pilot[chain, -1]) for chain in range(chains)],
                    random_seed=np.random.default_rng(nuts_seed),
                    var_names=[variable.name for variable in model.free_RVs],
                    progressbar=workers.progress,
                    compute_convergence_checks=False,
                )
            posterior, stats = trace.posterior, trace.sample_stats
        whole, tables = _recover(graph, posterior, np.random.default_rng(recovery_seed))
    kept = {name: stats[name].to_numpy() for name in _STATS}
    return Sample(whole, tables, tune, True, kept, notes=_notes(kept["diverging"]))


def _unconstrained(graph: Graph, draws: Parameters) -> list[Array]:
    """Each free variable at these draws, as NUTS moves it: draw x element."""
    model, starts = graph.model, [graph.start(draws[index]) for index in range(len(draws))]
    point, result = model.initial_point(), []
    for variable, value in zip(model.free_RVs, model.value_vars, strict=True):
        values = np.array([start.get(variable.name, point[value.name]) for start in starts])
        if transform := model.rvs_to_transforms[variable]:
            values = transform.forward(pt.as_tensor(values), *variable.owner.inputs).eval()
        result.append(values.reshape(len(draws), -1))
    return result


def _step(graph: Graph, pilot: Parameters, mode: Mode | str) -> pm.NUTS:
    """NUTS with an adaptive diagonal mass matrix, which begins at the pilot's variances."""
    model, values = graph.model, _unconstrained(graph, pilot)
    least = [
        1.0 if v.name.endswith(("_raw", "_standard", "zoom")) else 1e-8 for v in model.free_RVs
    ]
    variances = [each.var(axis=0).clip(low) for each, low in zip(values, least, strict=True)]
    point, mean, variance = (
        model.initial_point(),
        np.hstack(values).mean(axis=0),
        np.hstack(variances),
    )
    density = model.logp_dlogp_function(
        model.value_vars, ravel_inputs=True, initial_point=point, mode=mode
    )
    density.trust_input = True
    density([mean], extra_vars={})  # compiles once, here, and not in every chain's process
    return pm.NUTS(
        model.value_vars,
        logp_dlogp_func=density,
        initial_point=point,
        potential=QuadPotentialDiagAdapt(len(mean), mean, variance, initial_weight=50),
        target_accept=_TARGET_ACCEPT,
    )


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep PyMC's messages off the terminal, and its small helper functions from compiling."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with pytensor.config.change_flags(mode=NUMPY):
            yield
    finally:
        logger.setLevel(level)


def _notes(diverging: Array) -> tuple[str, ...]:
    if not diverging.any():
        return ()
    return (
        f"{diverging.sum()} of {diverging.size} NUTS draws ended in a divergence, so the bands may "
        "be wrong. Check them against the exact sampler (--engine collapsed, or "
        'engine="collapsed").',
    )


def _recover(
    graph: Graph, posterior: xr.Dataset, rng: np.random.Generator
) -> tuple[Parameters, Array]:
    """Whole draws (chain x draw) from those of the free variables, and their averaged tables."""
    model, combinations = graph.model, graph.combinations
    design = combinations.design
    terms, blank = design.equation.terms, design.equation.blank(design.growth.shape[1])
    names = {n: u.saved_as or n for n, u in UNKNOWNS.items()}
    names = {name: shown for name, shown in names.items() if shown in model.named_vars}
    lags = graph.lags
    outputs = [lags.combinations, lags.sparsities, graph.curves.components, lags.tables]
    evaluate = pytensor.function(
        model.free_RVs, outputs + [model[name] for name in names.values()], on_unused_input="ignore"
    )
    free = [posterior[variable.name].to_numpy() for variable in model.free_RVs]
    shape, draws, tables = free[0].shape[:2], [], 0.0
    for at in np.ndindex(shape):
        joint, sparsities, components, table, *values = evaluate(*(values[at] for values in free))
        combination = _pick(joint, rng)
        sparsity = _pick(sparsities[combinations.pattern[combination]], rng)
        cells = components * combinations.odds[sparsity, :, :, None]
        amplitude, kernel = np.divmod(_pick(cells.reshape(len(terms), -1), rng), cells.shape[2])
        option = combinations.options[combination].copy()
        absent = option < 0
        amplitude[absent] = -1
        for index in np.flatnonzero(absent):
            option[index] = _pick(terms[index].delay.prior, rng)
            kernel[index] = _pick(design.equation.basis.kernel_prior, rng)
        draw = replace(blank, option=option, amplitude=amplitude, kernel=kernel)
        vars(draw).update(zip(names, values, strict=True))
        draw.effect_spread = draw.effect_spread * ~absent[design.equation.varying]
        draw.unit_effect = draw.unit_effect * ~absent[design.equation.varying, None]
        draw.coefficient = draw.coefficient * ~absent[graph.mixture.owner, None]
        draws.append(draw.kept())
        tables += table
    joined = Parameters.join(draws).map(lambda values: values.reshape(*shape, *values.shape[1:]))
    return joined, np.divide(tables, len(draws))


def _pick(weights: Array, rng: np.random.Generator) -> Array:
    """Indices along the last axis, drawn in proportion to the weights."""
    cumulative = np.cumsum(weights, axis=-1)
    return np.sum(
        cumulative <= rng.random((*weights.shape[:-1], 1)) * cumulative[..., -1:], axis=-1
    )
