"""Fit a model: prepare the design, run an engine, and judge the result."""

from __future__ import annotations

import time
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from bayes_rded.api.fit import Fit
from bayes_rded.checks.adequacy import basis_notes
from bayes_rded.checks.proportion import log_advice
from bayes_rded.checks.suite import examined, weight_remarks
from bayes_rded.checks.variants import run_variants
from bayes_rded.data.panel import Panel
from bayes_rded.errors import FitWarning, InputError
from bayes_rded.inference.engines import engine_of
from bayes_rded.inference.laplace import CHAINS, LEAST_DRAWS
from bayes_rded.inference.memory import check_memory
from bayes_rded.inference.nuts import before_pymc
from bayes_rded.inference.nuts.limit import nearest_model
from bayes_rded.inference.settings import OWN_PROCESSES, Sampling
from bayes_rded.inference.workers import Workers, process_count
from bayes_rded.model.design import Design
from bayes_rded.model.preparation import (
    chosen_defaults,
    model_window,
    prepare,
    settled,
    used_covariates,
)
from bayes_rded.model.spec import ModelSpec
from bayes_rded.model.validation import check_switch
from bayes_rded.posterior.convergence.diagnostics import (
    clustered_samples,
    diagnose,
    settled_sample,
    unsettled_delays,
)

if TYPE_CHECKING:
    import pymc as pm

_OWN_BANDS = (
    "An exact sampler gives the model's own posterior. Unlike the default engine's, its bands do "
    "not allow for how much the units disagree, and may be too narrow on real data."
)


class Plan(NamedTuple):
    """A fit up to its first draw: the settled model, and what it reads."""

    model: ModelSpec
    panel: Panel
    design: Design
    notes: tuple[str, ...]


def plan_fit(
    model: ModelSpec,
    panel: Panel,
    sampling: Sampling,
    *,
    start: object,
    end: object,
    gaps: str,
    processes: int,
    max_memory: float | None,
) -> Plan:
    """All that a fit can refuse is refused here, so that `check` refuses it too."""
    if sampling.engine in OWN_PROCESSES and not processes:
        raise InputError(
            f"The {sampling.engine} engine runs on local cores only: leave out --scheduler."
        )
    model = settled(model, panel, start, end)
    names, times = used_covariates(model, panel), len(model_window(model, panel, start, end))
    check_memory(
        model,
        names,
        units=len(panel.units),
        times=times,
        draws=engine_of(sampling).most_draws(sampling, len(panel.units) * times),
        processes=processes,
        limit=max_memory,
    )
    options: dict[str, Any] = {"start": start, "end": end, "gaps": gaps}
    if sampling.engine == "nuts":
        return Plan(*nearest_model(model, panel, **options))
    return Plan(model, *prepare(model, panel, **options))


def fit_model(
    model: ModelSpec,
    panel: Panel,
    sampling: Sampling,
    *,
    start: object,
    end: object,
    gaps: str,
    cores: int | None,
    executor: Any,
    progress: bool,
    max_memory: float | None,
    robustness: bool,
) -> Fit:
    began, given = time.perf_counter(), model
    check_switch("robustness", robustness)
    processes = process_count(cores, max(sampling.chains, CHAINS)) if executor is None else 0
    workers = Workers(processes or cores, executor, progress)
    options: dict[str, Any] = {"start": start, "end": end, "gaps": gaps, "max_memory": max_memory}
    model, panel, design, notes = plan_fit(model, panel, sampling, processes=processes, **options)
    _warn(notes)
    if model.clustered and sampling.engine == "laplace":
        draws, sample = clustered_samples(design, panel.grid, sampling, workers)
    else:
        sample = settled_sample(design, panel.grid, sampling, workers)
        draws = sample.draws
    fit = Fit(
        model=model,
        panel=panel,
        gaps=gaps,
        equation=design.equation,
        draws=draws,
        clustered=None if draws is sample.draws else sample.draws,
        tables=sample.tables,
        stats=sample.stats,
        sampling=replace(sampling, draws=sample.draws.log_scale.shape[1], tune=sample.tune),
        diagnostics=diagnose(design.equation, panel.grid, sample),
        doubts=sample.doubts,
        notes=notes,
        seconds=0.0,
    )
    findings = (*sample.notes, *basis_notes(fit), *fit.drivers().attrs["warnings"])
    if fit.converged:
        findings += tuple(unsettled_delays(fit.drivers(), fit.diagnostics, sample.tune))
    fit = examined(fit)
    trial = sample.draws.log_scale.size < LEAST_DRAWS
    fit = replace(
        fit,
        notes=(*notes, *findings),
        remarks=(
            *chosen_defaults(given, model, panel),
            *([_OWN_BANDS] if model.clustered and fit.clustered is None else []),
            *weight_remarks(fit),
            *log_advice(fit),
        ),
        variants=run_variants(fit, workers) if robustness and not trial else None,
        seconds=time.perf_counter() - began,
    )
    _warn(findings if fit.converged else (*findings, fit.verdict))
    return fit


def pymc_model(
    model: ModelSpec, panel: Panel, *, start: object, end: object, gaps: str
) -> pm.Model:
    before_pymc()
    from bayes_rded.inference.nuts.graph import build_pymc

    _, panel, design, notes = nearest_model(model, panel, start=start, end=end, gaps=gaps)
    _warn(notes)
    return build_pymc(design, units=panel.units, times=panel.grid.values(design.equation.window))


def _warn(notes: tuple[str, ...]) -> None:
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=4)
