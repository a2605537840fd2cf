"""Take an engine's samples until one will do, and list R-hat and ESS for what it holds."""

from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.inference import clustered
from bayes_rded.inference.engines import engine_of
from bayes_rded.inference.laplace import CHAINS
from bayes_rded.inference.settings import Sample, Sampling
from bayes_rded.inference.workers import Workers
from bayes_rded.model.design import Design
from bayes_rded.model.effects import dispersion, effects_of, shared_parts
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters
from bayes_rded.posterior.convergence.batch_means import Batches
from bayes_rded.posterior.convergence.rhat import long_enough, rhat_and_ess

_FEW = (30, 100)  # independent values of a delay, from the shortest chains and from long ones
_SURE = 0.95


def settled_sample(design: Design, grid: TimeGrid, sampling: Sampling, workers: Workers) -> Sample:
    """The engine's first sample that is good enough, or else its last, with all doubts about it."""
    return first_settled(engine_of(sampling).samples(design, sampling, workers), design, grid)


def clustered_samples(
    design: Design, grid: TimeGrid, sampling: Sampling, workers: Workers
) -> tuple[Parameters, Sample]:
    """The default engine's draws of the model itself, and its settled sample of the findings."""
    own, samples = clustered.samples(design, sampling, workers)
    return own, first_settled(samples, design, grid)


def first_settled(
    samples: Generator[Sample, None, None],
    design: Design,
    grid: TimeGrid,
    about: Collection[str] = (),
) -> Sample:
    """The default engine's need only be good enough `about` these drivers, if any are named."""
    with closing(samples):
        for sample in samples:
            doubts: list[str] = []
            if sample.origins:
                doubts, enough = Batches.of(sample.origins).doubts(
                    design.equation, sample.draws.pooled(), overtime=sample.overtime, about=about
                )
            else:
                figures = _figures(design.equation, grid, sample)
                enough = sample.last or all(long_enough(*row[1:]) for row in figures)
            if enough:
                break
    return replace(sample, doubts=(*doubts, *sample.doubts))


def diagnose(equation: Equation, grid: TimeGrid, sample: Sample) -> pd.DataFrame:
    """A row for each quantity."""
    rows = _figures(equation, grid, sample)
    return pd.DataFrame(rows, columns=["quantity", "rhat", "ess_bulk", "ess_tail"])


def unsettled_delays(drivers: pd.DataFrame, diagnostics: pd.DataFrame, tune: int) -> Iterator[str]:
    """A warning for each sure driver whose delay is open, and seldom changed during a run.

    `tune` is an eighth of a chain, so the limit is one independent value in eight steps.
    """
    sizes = diagnostics.set_index("quantity")["ess_bulk"]
    open_delays = (drivers["probability"] > _SURE) & (drivers["lag_probability"] < _SURE)
    for name in drivers.loc[open_delays, "covariate"]:
        if sizes.get(f"lag of {name}", np.inf) < np.clip(CHAINS * tune, *_FEW):
            yield (
                f"The data allow more than one delay for {name!r}, and the fit seldom passes "
                "between them. Another seed may favour another delay, with another size and long "
                "run. Go by its bands, and not by its most probable delay."
            )


def _figures(
    equation: Equation, grid: TimeGrid, sample: Sample
) -> Iterator[tuple[str, float, float, float]]:
    measure: Callable[[Array], tuple[float, float, float]] = (
        Batches.of(sample.origins).rhat_and_ess
        if sample.origins
        else partial(rhat_and_ess, chains=len(sample.draws))
    )
    for name, pooled in _quantities(equation, grid, sample.draws.pooled()):
        yield name, *measure(pooled)


def _quantities(
    equation: Equation, grid: TimeGrid, draws: Parameters
) -> Iterator[tuple[str, Array]]:
    """Curves are checked at as many evenly spaced points as they have free coefficients."""
    basis = equation.basis.values
    times = _spaced(len(basis), equation.basis.size)
    labels = grid.labels(equation.first + times)
    for time, values in zip(labels, shared_parts(equation, draws, times)[0].T, strict=True):
        yield f"intercept at time {time}", values
    for name, effect in effects_of(equation).items():
        term, index, coefficients = effect.term, effect.indices[0], effect.coefficients(draws)
        for row in _spaced(len(effect.lags), sum(equation.terms[i].width for i in effect.indices)):
            what = f"surface of {name} at lag {effect.lags[row]} and"
            what = what if term.distributed else f"effect of {name} at"
            for time, values in zip(labels, basis[times] @ coefficients[:, row].T, strict=True):
                yield f"{what} time {time}", values
        included = equation.included(index, draws.amplitude[:, index])
        if term.selectable:
            yield f"inclusion of {name}", included.astype(float)
        if len(term.lags) > 1:
            yield (
                f"lag of {name}",
                np.where(included, effect.peaks(draws), -1.0),
            )
        if not term.distributed and term.width > 1:
            curves = draws.coefficient[:, equation.features[index]] @ equation.over_time(basis)
            for number, values in enumerate(curves.T, 1):
                yield f"shape of {name}, part {number}", values
    for name in ("autocorrelation", "degrees_of_freedom", "level_power"):
        if np.isfinite(values := getattr(draws, name)).all() and values.any():
            yield f"drift's {name}", values
    if equation.family.dispersed:
        yield "dispersion", dispersion(equation, draws)


def _spaced(length: int, count: int) -> Array:
    return np.unique(np.linspace(0, length - 1, count).round().astype(int))
