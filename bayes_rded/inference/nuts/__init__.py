"""The PyMC engine. PyMC is imported only once it is needed."""

from collections.abc import Iterator
from dataclasses import replace

from bayes_rded.compiling import house_pytensor, import_arviz
from bayes_rded.inference.settings import Sample, Sampling
from bayes_rded.inference.workers import Workers
from bayes_rded.model.design import Design

DRAWS, TUNE = 1000, 500


def most_draws(sampling: Sampling, rows: int) -> int:
    return sampling.chains * (sampling.draws or DRAWS)


def samples(design: Design, sampling: Sampling, workers: Workers) -> Iterator[Sample]:
    before_pymc()
    from bayes_rded.inference.nuts.engine import sample_nuts

    tune = TUNE if sampling.tune is None else sampling.tune
    yield sample_nuts(design, replace(sampling, draws=sampling.draws or DRAWS, tune=tune), workers)


def before_pymc() -> None:
    """What PyMC imports would fail where the home folder is read-only."""
    house_pytensor()
    import_arviz()
