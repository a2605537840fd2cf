"""Fit a model: prepare the design, run an engine, and judge the result."""

from __future__ import annotations

import time
import warnings
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from bayes_rded.api.fit import Fit
from bayes_rded.checks.adequacy import basis_notes
from bayes_rded.checks.suite import run_checks
from bayes_rded.compiling import house_pytensor
from bayes_rded.data.panel import Panel
from bayes_rded.errors import FitWarning, InputError
from bayes_rded.inference.gibbs.engine import Chains, run_lengths
from bayes_rded.inference.gibbs.memory import check_memory
from bayes_rded.inference.nuts.limit import check_combinations, too_many_spreads
from bayes_rded.inference.settings import Sampling
from bayes_rded.inference.workers import process_count
from bayes_rded.model.design import Design
from bayes_rded.model.preparation import model_window, prepare, settled, used_covariates
from bayes_rded.model.spec import ModelSpec
from bayes_rded.posterior import diagnostics
from bayes_rded.posterior.arviz_versions import import_arviz

if TYPE_CHECKING:
    import pymc as pm

_SINGLE_LAGS = (
    "Each delay is taken as a single step, since spread ones would be too many for PyMC to sum "
    "over. Use fewer covariates, a smaller --max-lag (max_lag=) or the default engine."
)


class Plan(NamedTuple):
    """A fit up to its first draw: the settled model, what it reads, and how long it may run."""

    model: ModelSpec
    panel: Panel
    design: Design
    notes: tuple[str, ...]
    tune: int
    lengths: list[int]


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
    if sampling.engine == "nuts" and not processes:
        raise InputError("The nuts engine runs on local cores only: leave out --scheduler.")
    given, model = model, settled(model, panel, start, end)
    names, times = used_covariates(model, panel), len(model_window(model, panel, start, end))
    dear = model.drift.baseline or model.drift.wander or model.drift.factors > 0
    tune, lengths = run_lengths(sampling, len(panel.units) * times, len(names) + 7, dear=dear)
    check_memory(
        model,
        names,
        units=len(panel.units),
        times=times,
        draws=sampling.chains * lengths[-1],
        processes=processes,
        limit=max_memory,
    )
    options: dict[str, Any] = {"start": start, "end": end, "gaps": gaps}
    if sampling.engine == "nuts":
        panel, design, notes = _within_limit(given, panel, **options)
        model = replace(model, spread=model.spread and _SINGLE_LAGS not in notes)
    else:
        panel, design, notes = prepare(given, panel, **options)
    return Plan(model, panel, design, notes, tune, lengths)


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
) -> Fit:
    began = time.perf_counter()
    processes = process_count(cores, sampling.chains) if executor is None else 0
    options: dict[str, Any] = {"start": start, "end": end, "gaps": gaps, "max_memory": max_memory}
    model, panel, design, notes, tune, lengths = plan_fit(
        model, panel, sampling, processes=processes, **options
    )
    if sampling.engine == "nuts":
        _before_pymc()
        from bayes_rded.inference.nuts.engine import sample_nuts

        _warn(notes)
        sample = sample_nuts(design, sampling, cores=cores, progress=progress)
        table = diagnostics.diagnose(design.equation, panel.grid, sample.draws)
    else:
        _warn(notes)
        workers = {"cores": cores, "executor": executor, "meanwhile": import_arviz}  # a slow import
        chains = Chains(design, sampling, tune, progress, **workers)
        with closing(chains):
            for draws in lengths:
                sample = chains.sample(draws)
                more = draws < lengths[-1]
                table = diagnostics.diagnose(
                    design.equation, panel.grid, sample.draws, impatient=more
                )
                if diagnostics.long_enough(
                    table["rhat"].max(), *table[["ess_bulk", "ess_tail"]].min()
                ):
                    break
        sampling = replace(sampling, tune=tune)

    fit = Fit(
        model=model,
        panel=panel,
        gaps=gaps,
        equation=design.equation,
        draws=sample.draws,
        tables=sample.tables,
        stats=sample.stats,
        sampling=replace(sampling, draws=sample.draws.log_scale.shape[1]),
        diagnostics=table,
        notes=notes,
        seconds=0.0,
    )
    findings = (*sample.notes, *basis_notes(fit), *fit.drivers().attrs["warnings"])
    checked = run_checks(fit)
    fit = replace(
        fit, notes=(*notes, *findings), checked=checked, seconds=time.perf_counter() - began
    )
    _warn(findings if fit.converged else (*findings, fit.verdict))
    return fit


def pymc_model(
    model: ModelSpec, panel: Panel, *, start: object, end: object, gaps: str
) -> pm.Model:
    _before_pymc()
    from bayes_rded.inference.nuts.graph import build_pymc

    panel, design, notes = _within_limit(model, panel, start=start, end=end, gaps=gaps)
    _warn(notes)
    return build_pymc(design, units=panel.units, times=panel.grid.values(design.equation.window))


def _before_pymc() -> None:
    """What PyMC imports would fail where the home folder is read-only."""
    house_pytensor()
    import_arviz()


def _within_limit(
    model: ModelSpec, panel: Panel, **options: Any
) -> tuple[Panel, Design, tuple[str, ...]]:
    """`prepare` for PyMC, with single lags if spread delays would be too many to sum over."""
    used, design, notes = prepare(model, panel, **options)
    if too_many_spreads(design):
        used, design, notes = prepare(replace(model, spread=False), panel, **options)
        notes += (_SINGLE_LAGS,)
    check_combinations(design)
    return used, design, notes


def _warn(notes: tuple[str, ...]) -> None:
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=4)
