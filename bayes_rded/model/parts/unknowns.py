"""How a part of the model declares its unknowns."""

from dataclasses import field
from typing import Any, NamedTuple

from bayes_rded.model.distributions import Coordinated


class Unknown(NamedTuple):
    axes: tuple[str, ...]  # those of one draw
    blank: float  # its value where its part is absent
    switch: str | None  # the field of `Drift` without which it stays blank
    prior: Coordinated | None  # if it is a standard deviation or correlation that modes are over
    saved_as: str | None  # its released name, if that is another


def unknown(
    *axes: str,
    blank: float = 0.0,
    switch: str | None = None,
    prior: Coordinated | None = None,
    saved_as: str | None = None,
) -> Any:
    """A field of a dataclass."""
    return field(metadata={"unknown": Unknown(axes, blank, switch, prior, saved_as)})
