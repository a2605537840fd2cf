"""What an engine is asked for, and what it returns."""

import secrets
from dataclasses import dataclass, field
from typing import NamedTuple

from bayes_rded.arrays import Array
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.validation import check_choice, check_whole

ENGINES = ("laplace", "collapsed", "nuts")
OWN_PROCESSES = ("nuts",)  # these start their own, and so take no executor


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """`draws` and `tune` left as None are the engine's to choose. A missing seed is drawn."""

    engine: str = ENGINES[0]
    draws: int | None = None
    tune: int | None = None
    chains: int = 4
    seed: int | None = None

    def __post_init__(self) -> None:
        check_choice("engine", self.engine, ENGINES)
        check_whole("chains", self.chains, 1)
        if self.draws is not None:
            check_whole("draws", self.draws, 8)
        if self.tune is not None:
            check_whole("tune", self.tune)
        if self.seed is None:
            object.__setattr__(self, "seed", secrets.randbits(31))
        check_whole("seed", self.seed)


class Origins(NamedTuple):
    """Where the default engine's draws come from. Each is chain x draw."""

    mode: Array
    chain: Array
    half: Array  # of its chain: 0 or 1
    inclusion: Array  # x term: in the tables of its step


@dataclass(frozen=True, eq=False)
class Sample:
    draws: Parameters  # chain x draw
    tables: Array  # term x option: P(included, and at that lag)
    tune: int
    last: bool  # whether the engine will go no further
    stats: dict[str, Array] = field(default_factory=dict)  # each chain x draw
    origins: Origins | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # the engine's own reasons not to rely on it
    overtime: bool = False  # whether it has taken as long as precision alone is worth
