"""Has a sample converged? R-hat and ESS of the effects, surfaces, lags, inclusion and drift."""

import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.compiling import import_arviz
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.inference.engines import engine_of
from bayes_rded.inference.laplace import LEAST_DRAWS
from bayes_rded.inference.settings import Sample, Sampling
from bayes_rded.inference.workers import Workers
from bayes_rded.model.design import Design
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters
from bayes_rded.posterior.effects import dispersion, effects_of, shared_parts
from bayes_rded.posterior.walks import Walks

MAX_RHAT, MIN_ESS = 1.05, 100  # chains within these count as converged
GOAL_RHAT, GOAL_ESS = 1.01, 400  # an automatic run of chains stops within these
_NOT_CONVERGED = "NOT CONVERGED ({}): do not rely on these results. {}."
_STUCK = 99.0  # stands for the infinite R-hat of chains that each keep to a different value


def settled_sample(design: Design, grid: TimeGrid, sampling: Sampling, workers: Workers) -> Sample:
    """The engine's first sample that is good enough, or else its last, with all doubts about it."""
    return first_settled(engine_of(sampling).samples(design, sampling, workers), design, grid)


def first_settled(samples: Generator[Sample, None, None], design: Design, grid: TimeGrid) -> Sample:
    with closing(samples):
        for sample in samples:
            doubts: list[str] = []
            if sample.origins:
                doubts, enough = Walks.of(sample.origins).doubts(
                    design.equation, sample.draws.pooled(), overtime=sample.overtime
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


def _figures(
    equation: Equation, grid: TimeGrid, sample: Sample
) -> Iterator[tuple[str, float, float, float]]:
    measure: Callable[[Array], tuple[float, float, float]] = (
        Walks.of(sample.origins).rhat_and_ess
        if sample.origins
        else partial(_rhat_and_ess, chains=len(sample.draws))
    )
    for name, pooled in _quantities(equation, grid, sample.draws.pooled()):
        yield name, *measure(pooled)


def long_enough(rhat: float, bulk: float, tail: float) -> bool:
    return rhat <= GOAL_RHAT and bulk >= GOAL_ESS and tail >= MIN_ESS


def _rhat_and_ess(pooled: Array, chains: int) -> tuple[float, float, float]:
    """A quantity that is the same in every draw has R-hat 1 and full ESS.

    The tail ESS is that of the 5% and 95% points, which bound the bands. One that lies on an atom,
    as a rare effect's do at zero, does not depend on the draws and is left out.
    """
    arviz, parts = import_arviz(), max(chains, 2)
    if np.ptp(pooled) == 0:
        return 1.0, float(len(pooled)), float(len(pooled))
    values = pooled[: len(pooled) // parts * parts].reshape(parts, -1)
    values = values / np.abs(pooled).max()  # ArviZ takes tiny values for constants
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of chains without variance, handled here
        rhat = float(arviz.rhat(values))
        if np.isnan(rhat):  # the folded values of a balanced 0/1 variable are constant
            rhat = float(arviz.rhat(values, method="z_scale"))
        ends = np.quantile(values, [0.05, 0.95], method="nearest")
        free = [end for end in ends if np.mean(values == end) < 0.01 + 1 / values.size]
        tails = [arviz.ess(1.0 * (values <= end), method="mean") for end in free]
        tail = float(np.nan_to_num(min(tails, default=values.size)))
        return float(np.fmin(rhat, _STUCK)), float(np.nan_to_num(arviz.ess(values))), tail


def judge_walks(doubts: tuple[str, ...], draws: int) -> tuple[bool, str]:
    """Whether a fit by the default engine converged, and a sentence that says so."""
    if draws < LEAST_DRAWS:
        why, remedy = f"{draws} draws are too few for a band", "Raise --draws (draws=)"
    elif doubts:
        why = "; ".join(doubts)
        remedy = 'Try the exact sampler, --engine collapsed (engine="collapsed")'
    else:
        return True, "Converged: the Laplace approximation has settled on its findings."
    return False, _NOT_CONVERGED.format(why, remedy)


def judge_chains(table: pd.DataFrame, chains: int, divergences: int) -> tuple[bool, str]:
    """As `judge_walks`, for the samplers."""
    rhat, ess = table["rhat"].max(), table["ess_bulk"].min()
    figures = f"largest R-hat {rhat:.3f}, smallest bulk ESS {ess:,.0f}"
    least = table.filter(like="ess_").min(axis=1)
    if "ess_tail" in table:  # fits of format 1 have none
        figures += f" and tail ESS {table['ess_tail'].min():,.0f}"
    if rhat > MAX_RHAT or least.min() < MIN_ESS:
        worst = table["rhat"].idxmax() if rhat > MAX_RHAT else least.idxmin()
        why = f"{figures}; worst is the {table['quantity'][worst]}"
        remedy = "Raise --draws and --tune, or leave out near-duplicate covariates"
        if table["rhat"][table["quantity"] == "drift's autocorrelation"].max() > MAX_RHAT:
            remedy += (
                ". The noise's memory and the own past may be trading places; --without "
                "autocorrelation (Drift(autocorrelation=False)) leaves it all to the own past"
            )
    elif chains < 2:
        why, remedy = "one chain cannot show that it found every mode", "Use --chains 2 or more"
    elif divergences:
        why, remedy = f"{divergences} divergent draws", "Raise --tune or use the collapsed engine"
    else:
        return True, f"Converged: {figures}."
    return False, _NOT_CONVERGED.format(why, remedy)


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
        for row in _spaced(len(effect.lags), term.width * len(effect.indices)):
            what = f"surface of {name} at lag {effect.lags[row]} and"
            what = what if term.distributed else f"effect of {name} at"
            for time, values in zip(labels, basis[times] @ coefficients[:, row].T, strict=True):
                yield f"{what} time {time}", values
        included = equation.included(index, draws.amplitude[:, index])
        if term.selectable:
            yield f"inclusion of {name}", included.astype(float)
        if term.options > 1:
            yield f"lag of {name}", np.where(included, term.peaks[draws.option[:, index]], -1.0)
        if not term.distributed and term.width > 1:
            curves = draws.coefficient[:, equation.features[index]] @ equation.over_time(basis)
            for number, values in enumerate(curves.T, 1):
                yield f"shape of {name}, part {number}", values
    for name in ("autocorrelation", "degrees_of_freedom", "level_power"):
        if np.isfinite(values := getattr(draws, name)).all() and values.any():
            yield f"drift's {name}", values
    if equation.response.is_count:
        yield "dispersion", dispersion(equation, draws)


def _spaced(length: int, count: int) -> Array:
    return np.unique(np.linspace(0, length - 1, count).round().astype(int))
