"""Run several chains from the modes, in stretches that any worker can take."""

import sys
from dataclasses import replace
from functools import partial

import numpy as np
from tqdm import tqdm

from bayes_rded.arrays import Array
from bayes_rded.inference.modes.mode import Mode, menu_chances
from bayes_rded.inference.settings import Sampling
from bayes_rded.inference.sweeps.chain import Chain, advance
from bayes_rded.inference.workers import Workers
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters

_STRETCH = 150  # the most sweeps in one task
_MOST_LEARNT = 10.0  # delays on a menu
_LEARNING = 1000  # sweeps after which the menus stay as they are


def shared_out(weights: Array, count: int) -> Array:
    """A mode for each chain: one for each mode while there are any, and the rest by `weights`."""
    numbers = list(range(min(count, len(weights))))
    while len(numbers) < count:
        numbers.append(int(np.argmax(weights / np.bincount(numbers))))
    return np.array(numbers)


class Chains:
    def __init__(
        self,
        design: Design,
        modes: list[Mode],
        mode_of: Array,
        sampling: Sampling,
        workers: Workers,
        *,
        exact: bool = False,
    ) -> None:
        self._design, self._workers, count = design, workers, len(mode_of)
        self._all_modes, self._modes = modes, [modes[number] for number in mode_of]
        self._chains = [
            Chain.from_mode(mode, np.random.default_rng(seed), exact=exact)
            for mode, seed in zip(
                self._modes, np.random.SeedSequence(sampling.seed).spawn(count), strict=True
            )
        ]
        self._draws: list[Parameters] = []
        self._tables: list[Array] = []
        pause = 0.5 if sys.stderr.isatty() else 20
        options = {"mininterval": pause, "delay": pause, "smoothing": 0, "leave": False}
        self._bar = tqdm(desc="fitting", unit=" sweeps", disable=not workers.progress, **options)

    def close(self) -> None:
        self._bar.close()

    def smoothed(self, number: int, tables: Array, sweeps: int) -> Array:
        """The mean `tables` of so many sweeps about one mode."""
        return self._all_modes[number].smoothed(tables, sweeps)

    def until(self, sweeps: int, keep: int) -> tuple[Parameters, Array]:
        """Go on to so many sweeps. Returns `keep` draws of each, and their tables.

        The axes are chain x sweep, and then draw or term x option. `keep` may only fall.
        """
        self._bar.total = sweeps * len(self._chains)
        self._draws = [draws[:, :, :keep] for draws in self._draws]
        while left := min(sweeps - self._chains[0].sweeps, _STRETCH):
            tasks = [(self._design, chain, left, keep) for chain in self._chains]
            chains, draws, tables = zip(*self._workers.map(advance, tasks), strict=True)
            self._chains = list(chains)
            self._draws.append(Parameters.join(draws))
            self._tables = [np.concatenate([*self._tables, np.array(tables)], axis=1)]
            self._learn()
            self._bar.update(left * len(chains))
        self._draws = [Parameters.join(self._draws, partial(np.concatenate, axis=1))]
        return self._draws[0], self._tables[0]

    def _learn(self) -> None:
        """Put on every chain's menu what any has found."""
        if self._chains[0].sweeps <= _LEARNING:
            found = self._tables[0].mean(axis=(0, 1), dtype=float)
            chances = menu_chances(self._design.equation, found, _MOST_LEARNT)
            for chain, mode in zip(self._chains, self._modes, strict=True):
                chain.guide = replace(chain.guide, chances=np.maximum(mode.guide.chances, chances))
