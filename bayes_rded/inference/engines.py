"""What all engines have in common. Each is a module with the two functions of an `Engine`."""

from collections.abc import Generator
from importlib import import_module
from typing import Protocol, cast

from bayes_rded.inference.settings import Sample, Sampling
from bayes_rded.inference.workers import Workers
from bayes_rded.model.design import Design


class Engine(Protocol):
    def most_draws(self, sampling: Sampling, rows: int) -> int:
        """How many it may hold at once, for a panel of so many rows."""

    def samples(
        self, design: Design, sampling: Sampling, workers: Workers
    ) -> Generator[Sample, None, None]:
        """Ever better samples, until the caller has enough. `workers` changes none of them."""


def engine_of(sampling: Sampling) -> Engine:
    return cast(Engine, import_module(f"bayes_rded.inference.{sampling.engine}"))
