"""The exact sampler: chains of collapsed Gibbs sweeps, which start from the modes."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from bayes_rded.inference.modes.search import find_modes
from bayes_rded.inference.settings import Sample, Sampling
from bayes_rded.inference.sweeps.chains import Chains, shared_out
from bayes_rded.inference.workers import Workers
from bayes_rded.model.design import Design

TUNE = 50


def most_draws(sampling: Sampling, rows: int) -> int:
    return sampling.chains * _lengths(sampling, rows)[-1]


def samples(design: Design, sampling: Sampling, workers: Workers) -> Iterator[Sample]:
    tune, lengths = (
        TUNE if sampling.tune is None else sampling.tune,
        _lengths(sampling, design.growth.size),
    )
    modes, weights = find_modes(design, workers)
    mode_of = shared_out(weights, sampling.chains)
    with closing(Chains(design, modes, mode_of, sampling, workers, exact=True)) as chains:
        for length in lengths:
            draws, tables = chains.until(tune + length, 1)
            table = modes[0].smoothed(tables[:, tune:].mean(axis=(0, 1)), length * sampling.chains)
            yield Sample(draws[:, tune:, 0], table, tune, length == lengths[-1])


def _lengths(sampling: Sampling, rows: int) -> list[int]:
    """The numbers of draws after which to ask whether the chains agree, by sizes alone."""
    if sampling.draws is not None:
        return [sampling.draws]
    most = int(np.clip(2e7 // rows, 200, 5000))
    return [*(n for n in (250, 500, 750, 1000, 1500, 2000, 3000, 4000) if n < 0.8 * most), most]
