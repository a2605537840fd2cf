"""The default engine: the modes, weighed by Laplace's method, and short chains about each.

At a mode the rows have normal stand-ins, so every coefficient is integrated out exactly. A chain
then integrates over the hyperparameters, the factors and the sets of terms, and each of its steps
yields a batch of independent draws. Those are kept in the order of their chains and steps.
"""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from typing import NamedTuple, Protocol

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import quoted
from bayes_rded.inference.modes.mode import Mode
from bayes_rded.inference.modes.search import find_modes
from bayes_rded.inference.settings import Origins, Sample, Sampling
from bayes_rded.inference.sweeps.chain import BATCH
from bayes_rded.inference.sweeps.chains import Chains, shared_out
from bayes_rded.inference.workers import Workers
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters

DRAWS = 250
CHAINS, LEAST_DRAWS = 4, 100  # fewer draws are only a trial
_TUNE, _BRIEF_CHAINS, _BRIEF_LENGTHS = 4, 2, 4
_SHORT, _OPENING = 20, 40  # the first chains' steps: in a large panel, and in a small one
_OVERTIME = 2  # further doublings of the chains, for findings that would otherwise be in doubt
_MISFIT = 1.0  # nats, two standard errors out: a band that is off by about a quarter of its width
_MATTERS = 0.1  # the probability of a mode whose faults are the fit's


class _Schedule(NamedTuple):
    chains: int
    lengths: list[int]  # the steps of each chain after which to ask whether that is enough
    tune: int  # the fewest steps before those
    overtime: float  # the length from which only a doubt is reason to go on


class Runner(Protocol):
    """Some chains about the modes. `Chains` says what each method does."""

    def until(self, sweeps: int, keep: int) -> tuple[Parameters, Array]: ...
    def smoothed(self, number: int, tables: Array, sweeps: int) -> Array: ...
    def close(self) -> None: ...


def most_draws(sampling: Sampling, rows: int) -> int:
    return 2 * sampling.chains * (sampling.draws or DRAWS)


def samples(design: Design, sampling: Sampling, workers: Workers) -> Generator[Sample, None, None]:
    return short_chains(Chains, design, *find_modes(design, workers), sampling, workers)


def short_samples(
    design: Design, found: tuple[list[Mode], Array], sampling: Sampling, workers: Workers
) -> Generator[Sample, None, None]:
    """About modes that were `found`: enough to predict by, where no finding rests on them."""
    chains = int(np.clip(len(found[0]), _BRIEF_CHAINS, CHAINS))
    return short_chains(Chains, design, *found, sampling, workers, opening=_SHORT, chains=chains)


def short_chains(
    kind: Callable[[Design, list[Mode], Array, Sampling, Workers], Runner],
    design: Design,
    modes: list[Mode],
    weights: Array,
    sampling: Sampling,
    workers: Workers,
    *,
    brief: bool = False,
    opening: int = _OPENING,
    chains: int = CHAINS,
) -> Generator[Sample, None, None]:
    """If `brief`, by fewer and shorter chains, which go on only while findings are in doubt."""
    lengths = _lengths(design, sampling, opening)
    schedule = _Schedule(chains, lengths, _TUNE, lengths[-1] / 2**_OVERTIME)
    if brief:
        lengths = [lengths[0] // 2, *lengths[:_BRIEF_LENGTHS]]
        schedule = _Schedule(_BRIEF_CHAINS, lengths, _TUNE // 2, 0)
    chains, shape = schedule.chains, (sampling.chains, sampling.draws or DRAWS)
    modes, weights = modes[:chains], weights[:chains] / weights[:chains].sum()
    slots = np.arange(np.prod(shape)).reshape(shape)
    mode_of = shared_out(weights, chains)
    with closing(kind(design, modes, mode_of, sampling, workers)) as runner:
        wanted = np.diff(np.rint(weights.cumsum() * slots.size), prepend=0).astype(int)
        each = wanted / np.bincount(mode_of)
        for length in schedule.lengths:
            keep = max(1, int(np.ceil(each.max() / length)))
            tune = max(schedule.tune, length // 8)
            draws, tables = runner.until(tune + length, keep)
            draws, tables = draws[:, tune:], tables[:, tune:]
            places = np.hstack(
                [_spaced(np.flatnonzero(mode_of == m), length, n) for m, n in enumerate(wanted)]
            )
            which, sweep, _ = places = places[:, slots]
            by_mode = [
                runner.smoothed(
                    number, tables[mode_of == number].mean(axis=(0, 1)), length * chains
                )
                for number in range(len(modes))
            ]
            yield Sample(
                draws[tuple(places)],
                np.tensordot(weights, by_mode, 1),
                tune,
                length == schedule.lengths[-1],
                overtime=length >= schedule.overtime,
                origins=Origins(
                    mode_of[which], which, 2 * sweep // length, tables.sum(axis=3)[which, sweep]
                ),
                doubts=tuple(_doubts(design, modes, weights)),
            )


def _lengths(design: Design, sampling: Sampling, opening: int) -> list[int]:
    """By sizes alone."""
    rows, draws = design.growth.size, sampling.chains * (sampling.draws or DRAWS)
    length = int(np.clip(50_000 // rows, _SHORT, opening))
    if draws < LEAST_DRAWS:
        return [max(draws // BATCH, 2)]
    lengths = [max(min(length, draws // CHAINS), draws // (2 * CHAINS * BATCH))]
    while 2 * lengths[-1] <= 2**_OVERTIME * np.clip(1_000_000 // rows, 40, 320):
        lengths.append(2 * lengths[-1])
    return lengths


def _spaced(chains: Array, length: int, count: int) -> Array:
    """The chain, the step and the place in its batch of `count` draws, evenly over these chains."""
    steps = np.arange(count) * len(chains) * length // max(count, 1)
    return np.array(
        [chains[steps // length], steps % length, np.arange(count) - steps.searchsorted(steps)]
    )


def _doubts(design: Design, modes: list[Mode], weights: Array) -> Iterator[str]:
    misfits = np.max(
        [m.misfits for m, w in zip(modes, weights, strict=True) if w > _MATTERS], axis=0
    )
    if names := [design.equation.terms[index].name for index in np.flatnonzero(misfits > _MISFIT)]:
        yield f"the errors are too far from normal to approximate the effect of {quoted(names)}"
