"""The default engine: the modes, weighed by Laplace's method, and short walks about each.

At a mode the rows have normal stand-ins, so every coefficient is integrated out exactly. A walk
then integrates over the hyperparameters, the factors and the sets of terms, and each of its steps
yields a batch of independent draws. Those are dealt into chains at random.
"""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import quoted
from bayes_rded.inference.modes.mode import Mode
from bayes_rded.inference.modes.search import find_modes, mode_like
from bayes_rded.inference.settings import Origins, Sample, Sampling
from bayes_rded.inference.sweeps.chain import BATCH
from bayes_rded.inference.sweeps.chains import Chains
from bayes_rded.inference.workers import Workers
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters

DRAWS = 250
WALKS, LEAST_DRAWS = 4, 100  # fewer draws are only a trial
_TUNE, _BRIEF_WALKS, _BRIEF_LENGTHS = 4, 2, 4
_OVERTIME = 2  # further doublings of the walks, for findings that would otherwise be in doubt
_MISFIT = 1.0  # nats, two standard errors out: a band that is off by about a quarter of its width
_MATTERS = 0.1  # the probability of a mode whose faults are the fit's


class _Schedule(NamedTuple):
    walks: int
    lengths: list[int]  # the steps of each walk after which to ask whether that is enough
    tune: int  # the fewest steps before those
    overtime: float  # the length from which only a doubt is reason to go on


def most_draws(sampling: Sampling, rows: int) -> int:
    return 2 * sampling.chains * (sampling.draws or DRAWS)


def samples(design: Design, sampling: Sampling, workers: Workers) -> Generator[Sample, None, None]:
    lengths = _lengths(design, sampling)
    schedule = _Schedule(WALKS, lengths, _TUNE, lengths[-1] / 2**_OVERTIME)
    return _samples(design, *find_modes(design, workers), sampling, workers, schedule)


def brief_samples(
    design: Design, sampling: Sampling, like: Parameters | None
) -> Generator[Sample, None, None]:
    """By fewer and shorter walks, which go on only until their findings are not in doubt."""
    found = find_modes(design, Workers()) if like is None else mode_like(design, like)
    lengths = _lengths(design, sampling)[:_BRIEF_LENGTHS]
    schedule = _Schedule(_BRIEF_WALKS, [lengths[0] // 2, *lengths], _TUNE // 2, 0)
    return _samples(design, *found, sampling, Workers(), schedule)


def _samples(
    design: Design,
    modes: list[Mode],
    weights: Array,
    sampling: Sampling,
    workers: Workers,
    schedule: _Schedule,
) -> Generator[Sample, None, None]:
    walks, shape = schedule.walks, (sampling.chains, sampling.draws or DRAWS)
    modes, weights = modes[:walks], weights[:walks] / weights[:walks].sum()
    dealt = np.random.default_rng(sampling.seed).permutation(np.prod(shape)).reshape(shape)
    with Chains(design, modes, weights, walks, sampling, workers, exact=False) as chains:
        wanted = np.diff(np.rint(weights.cumsum() * dealt.size), prepend=0).astype(int)
        each = wanted / np.bincount(chains.mode_of)
        for length in schedule.lengths:
            keep = max(1, int(np.ceil(each.max() / length)))
            tune = max(schedule.tune, length // 8)
            draws, tables = chains.until(tune + length, keep)
            draws, tables = draws[:, tune:], tables[:, tune:]
            places = np.hstack(
                [
                    _spaced(np.flatnonzero(chains.mode_of == m), length, n)
                    for m, n in enumerate(wanted)
                ]
            )
            walk, sweep, _ = places = places[:, dealt]
            by_mode = [
                mode.smoothed(tables[chains.mode_of == number].mean(axis=(0, 1)), length * walks)
                for number, mode in enumerate(modes)
            ]
            yield Sample(
                draws[tuple(places)],
                np.tensordot(weights, by_mode, 1),
                tune,
                length == schedule.lengths[-1],
                overtime=length >= schedule.overtime,
                origins=Origins(
                    chains.mode_of[walk], walk, 2 * sweep // length, tables.sum(axis=3)[walk, sweep]
                ),
                doubts=tuple(_doubts(design, modes, weights)),
            )


def _lengths(design: Design, sampling: Sampling) -> list[int]:
    """By sizes alone."""
    rows, draws = design.growth.size, sampling.chains * (sampling.draws or DRAWS)
    length = int(np.clip(50_000 // rows, 20, 60))
    if draws < LEAST_DRAWS:
        return [max(draws // BATCH, 2)]
    lengths = [max(min(length, draws // WALKS), draws // (2 * WALKS * BATCH))]
    while 2 * lengths[-1] <= 2**_OVERTIME * np.clip(1_000_000 // rows, 40, 320):
        lengths.append(2 * lengths[-1])
    return lengths


def _spaced(walks: Array, length: int, count: int) -> Array:
    """The walk, the step and the place in its batch of `count` draws, evenly over these walks."""
    steps = np.arange(count) * len(walks) * length // max(count, 1)
    return np.array(
        [walks[steps // length], steps % length, np.arange(count) - steps.searchsorted(steps)]
    )


def _doubts(design: Design, modes: list[Mode], weights: Array) -> Iterator[str]:
    misfits = np.max(
        [m.misfits for m, w in zip(modes, weights, strict=True) if w > _MATTERS], axis=0
    )
    if names := [design.equation.terms[index].name for index in np.flatnonzero(misfits > _MISFIT)]:
        yield f"the errors are too far from normal to approximate the effect of {quoted(names)}"
