"""Fit again without some units, score those units, and keep the scores for the next run."""

import hashlib
import json
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax
from tqdm import tqdm

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.errors import FitWarning
from bayes_rded.inference.laplace import short_samples
from bayes_rded.inference.modes.search import mode_near
from bayes_rded.inference.settings import Sample, Sampling
from bayes_rded.inference.workers import Workers, run_tasks
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.validation import check_whole
from bayes_rded.outputs import write_json
from bayes_rded.posterior.arviz.versions import bulk_rhat
from bayes_rded.posterior.convergence.batch_means import Batches
from bayes_rded.posterior.convergence.diagnostics import settled_sample
from bayes_rded.posterior.predictive.new_unit import UnitRows, as_left_out, unit_log_likelihood
from bayes_rded.posterior.predictive.one_step import one_step_bands
from bayes_rded.posterior.result import Posterior, typical
from bayes_rded.scoring.reweighting import LEVEL, Integral, spread
from bayes_rded.version import __version__

CHAINS = 2
DRAWS, TUNE = 250, 50
_MOST_RHAT = 1.1
_BRIEF_DRAWS = (40, 80, 160, 320, 640)  # that are scored, as the chains double in length
_MOST_ERROR = 0.5  # the standard error of a brief refit's score, in nats


class Refit(NamedTuple):
    log_likelihood: Array  # chain x draw x unit
    settled: Array  # unit: whether its score can be relied on
    predictions: Array  # 4 x time x unit, as of `one_step_bands`


@dataclass(frozen=True, kw_only=True)
class Refits:
    """How to run refits. `draws` and `tune` are for each of the chains."""

    draws: int
    tune: int
    seed: int
    cache: str | Path | None
    cores: int | None
    executor: Executor | None
    progress: bool
    integral: Integral | None = None  # makes the refits brief, and each without one unit
    future: bool = False  # whether a group is a block of times, foretold from the rows before it

    def __post_init__(self) -> None:
        check_whole("draws", self.draws, 10)
        check_whole("tune", self.tune)
        check_whole("seed", self.seed)
        if self.cores is not None:
            check_whole("cores", self.cores, 1)

    def run(self, fit: Posterior, groups: Sequence[Array]) -> list[Refit]:
        """Each group's scores in a fit without its units, by the fit's engine.

        A group's result does not depend on the other groups, the workers or the cache.
        """
        if not groups:
            return []
        paths = self._paths(fit, groups)
        done = {
            index: values
            for index, path in enumerate(paths)
            for units in [fit.panel.units if self.future else groups[index]]
            if (values := _read(path, len(fit.times), len(units))) is not None
        }
        waiting = [index for index in range(len(groups)) if index not in done]
        tasks = [self._task(fit, groups[index]) for index in waiting]
        quiet = None if self.progress and waiting else True
        with tqdm(total=len(groups), initial=len(done), unit="refit", disable=quiet) as bar:
            refit = _earlier_refit if self.future else _brief_refit if self.integral else _refit
            finished = run_tasks(refit, tasks, cores=self.cores, executor=self.executor)
            for task, values in finished if tasks else ():
                done[waiting[task]] = values
                if paths and not _write(values, paths[waiting[task]]):
                    paths = []
                bar.update()
        return [done[index] for index in range(len(groups))]

    def _task(self, fit: Posterior, units: Array) -> tuple:
        """The arguments of `_brief_refit`, or else of the other two."""
        seed = np.random.SeedSequence(self.seed, spawn_key=tuple(units.tolist())).generate_state(1)
        sampling = replace(
            fit.sampling, draws=self.draws, tune=self.tune, chains=CHAINS, seed=int(seed[0])
        )
        if self.integral:
            return fit.design, self.integral, typical(fit.draws), units, sampling
        return fit.design, fit.panel.grid, units, sampling

    def _paths(self, fit: Posterior, groups: Sequence[Array]) -> list[Path]:
        if self.cache is None:
            return []
        key = (
            _fingerprint(fit),
            int(self.draws),
            int(self.tune),
            int(self.seed),
            bool(self.integral),
            self.future,
        )
        names = [hashlib.sha256(repr((key, units.tolist())).encode()) for units in groups]
        return [Path(self.cache) / f"{name.hexdigest()[:24]}.json" for name in names]


def _refit(design: Design, grid: TimeGrid, units: Array, sampling: Sampling) -> Refit:
    sample = settled_sample(design.without(units), grid, sampling, Workers())
    values = unit_log_likelihood(design, sample.draws.pooled(), units, together=True)
    values = values.reshape(CHAINS, -1, len(units))
    settled = (bulk_rhat(values) <= _MOST_RHAT) & (not sample.doubts)
    return Refit(values, settled, _predictions(design, units, sample))


def _earlier_refit(design: Design, grid: TimeGrid, times: Array, sampling: Sampling) -> Refit:
    sample = settled_sample(design.before(times[0]), grid, sampling, Workers())
    draws, units = sample.draws.pooled(2 * DRAWS), design.growth.shape[1]
    scores = step_scores(design, draws)[times].sum(axis=0)
    bands = one_step_bands(design, draws, LEVEL, new=False)
    return Refit(scores[None, None], np.full(units, not sample.doubts), bands)


def step_scores(design: Design, draws: Parameters) -> Array:
    """Each row's log predictive density (time x unit), given the rows before it and the draws."""
    rows = UnitRows.of(design, draws, new=False).filter(draws.unit_log_scale[:, None]).log_density
    size = design.growth_scale if design.equation.family.additive else 1
    return (logsumexp(rows, axis=0) - np.log(len(draws) * size)) * design.observed


def _brief_refit(
    design: Design, integral: Integral, like: Parameters, unit: Array, sampling: Sampling
) -> Refit:
    """For one unit, whose score is the `integral`'s. The chains go on until that is settled."""
    others = design.without(unit)
    with closing(short_samples(others, mode_near(others, like), sampling, Workers())) as samples:
        for count, sample in zip(_BRIEF_DRAWS, samples, strict=False):
            assert sample.origins
            some = spread(draws := sample.draws.pooled(), count)
            values = integral.scores(draws[some], unit).left_out
            batches = Batches(*(each[some] for each in Batches.of(sample.origins)))
            if settled := batches.error(count * softmax(values[:, 0])) <= _MOST_ERROR:
                break
    return Refit(values[None], np.array([settled]), _predictions(design, unit, sample))


def _predictions(design: Design, units: Array, sample: Sample) -> Array:
    unseen = as_left_out(design, units, together=True).of_units(units)
    bands = one_step_bands(unseen, sample.draws.pooled(DRAWS), LEVEL, new=True)
    return np.where(unseen.observed, bands, 0)


def _fingerprint(fit: Posterior) -> str:
    """Changes with the data, the model, the draws and the package's version."""
    about = (
        __version__,
        fit.model,
        fit.gaps,
        fit.equation.window,
        fit.panel.units,
        fit.panel.drop_backlogs,
    )
    digest = hashlib.sha256(repr(about).encode())
    draws = [getattr(fit.draws, part.name) for part in fields(Parameters)]
    for values in (fit.panel.response, fit.panel.covariates, fit.design.exposure, *draws):
        digest.update(np.where(np.isnan(values), np.inf, values).astype(float).tobytes())
    return digest.hexdigest()


def _read(path: Path, times: int, units: int) -> Refit | None:
    """A cached result, unless it is absent or damaged."""
    try:
        saved = json.loads(path.read_bytes())
        values, settled, predictions = parts = [np.array(saved[n], float) for n in Refit._fields]
    except (OSError, ValueError, TypeError, KeyError):
        return None
    shapes = [(*values.shape[:2], units), (units,), (4, times, units)]
    whole = [part.shape for part in parts if np.isfinite(part).all()] == shapes
    return Refit(values, settled > 0, predictions) if whole else None


def _write(refit: Refit, path: Path) -> bool:
    try:
        write_json(refit._asdict(), path)
    except OSError as error:
        message = f"Cannot keep refits in {path.parent} ({error.strerror}); a rerun repeats them."
        warnings.warn(message, FitWarning, stacklevel=2)
        return False
    return True
