"""Run several chains of the collapsed sampler, in stretches that any worker can take."""

import sys
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from bayes_rded.arrays import Array
from bayes_rded.compiling import uncompiled
from bayes_rded.inference.gibbs import kernels
from bayes_rded.inference.gibbs.chain import advance, start_chain
from bayes_rded.inference.gibbs.jumps import forget_jumps
from bayes_rded.inference.gibbs.ridge import REVIEWS
from bayes_rded.inference.gibbs.surrogate import Surrogate, worth_jumping
from bayes_rded.inference.settings import Sample, Sampling
from bayes_rded.inference.workers import run_tasks
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters

_STRETCH = 125  # sweeps in one task
_SURROGATES = (125, 375, 1125)  # sweeps after which the jumps are set up anew
_COMPILING = "Compiling the sampler, which takes up to a minute. Later fits start at once."
_MANY_ROWS = 30_000


def run_lengths(sampling: Sampling, rows: int, terms: int, *, dear: bool) -> tuple[int, list[int]]:
    """The warm-up, and the numbers of draws after which to ask whether the chains agree.

    The automatic limit falls as the problem grows. It rests on sizes alone, never on the clock.
    Sweeps are `dear` where units have parts of their own.
    """
    most = int(np.clip(5e9 // (rows * (terms + 25)) if dear else 3e9 // (rows * terms), 200, 5000))
    # With many units, each part's size is known so well that it takes long to get there.
    longest = 250 if dear and rows > _MANY_ROWS else 125
    tune = min(longest, most // 2) if sampling.tune is None else sampling.tune
    if sampling.draws is not None:
        return tune, [sampling.draws]
    return tune, [
        *(n for n in (500, 750, 1000, 1500, 2000, 2500, 3125, 3750) if n < 0.8 * most),
        most,
    ]


class Chains:
    """Chains that can be drawn from further. Close it to end the progress bar."""

    def __init__(
        self, design: Design, sampling: Sampling, tune: int, progress: bool, **workers: Any
    ) -> None:
        self._design, self._tune, self._workers = design, tune, workers
        seeds = np.random.SeedSequence(sampling.seed).spawn(sampling.chains)
        self._states = [start_chain(design, seed, tune) for seed in seeds]
        self._stretches: list[Parameters] = []  # each chain x draw, the warm-up included
        self._surrogate: Surrogate | None = None
        if progress and uncompiled(kernels.gaussian_evidence):
            tqdm.write(_COMPILING, sys.stderr)
        pause = 0.5 if sys.stderr.isatty() else 20
        self._bar = tqdm(
            desc="sampling", unit=" sweeps", disable=not progress, mininterval=pause, smoothing=0
        )

    def sample(self, draws: int) -> Sample:
        """Go on until each chain has this many draws."""
        self._bar.total = (self._tune + draws) * len(self._states)
        self._bar.refresh()
        while left := self._tune + draws - self._states[0].sweeps:
            sweeps = min(left, _STRETCH - self._states[0].sweeps % _STRETCH)
            tasks = [(self._design, state, sweeps, self._surrogate) for state in self._states]
            drawn = {}
            for chain, (state, stretch) in run_tasks(advance, tasks, **self._workers):
                self._states[chain], drawn[chain] = state, Parameters.join(stretch)
                self._bar.update(sweeps)
            self._stretches.append(Parameters.join([drawn[chain] for chain in sorted(drawn)]))
            self._adapt()
        tables, visits = self._totals()
        tables[visits == 0, 0] = 1  # always present, at its one lag
        return Sample(self._since(self._tune), tables / np.maximum(visits, 1)[:, None])

    def _adapt(self) -> None:
        """Let each chain learn what the others have found."""
        equation, done = self._design.equation, self._states[0].sweeps
        if done in REVIEWS and equation.units_differ:
            trails = [state.ridge.trail for state in self._states]
            for state in self._states:
                state.ridge.review(equation, trails)
        if done < _STRETCH or 0 < done - self._tune < _STRETCH // 4:  # too few tables
            return
        tables, visits = self._totals()
        if done in _SURROGATES:
            draws = self._since(done // 2)
            if self._surrogate or worth_jumping(equation, draws):
                average = tables / np.maximum(visits, 1)[:, None]
                self._surrogate = Surrogate.build(self._design, draws, average)
        for state in self._states:
            state.schedule.review(equation, tables, visits, done)
            if self._surrogate:
                state.schedule.jumping = self._surrogate.covered

    def _since(self, sweep: int) -> Parameters:
        whole = Parameters.join(self._stretches, partial(np.concatenate, axis=1))
        self._stretches = [whole]
        return whole[:, sweep:]

    def _totals(self) -> tuple[Array, Array]:
        tables = np.sum([state.tables for state in self._states], axis=0)
        return tables, np.sum([state.visits for state in self._states], axis=0)

    def close(self) -> None:
        self._bar.close()
        forget_jumps()
