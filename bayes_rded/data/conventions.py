"""What a table's author meant by leaving things out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bayes_rded.data.phrases import quoted, some
from bayes_rded.errors import InputError

LARGE_SHARE = 0.25
"""More of a driver than this is filled only if the user says so."""


@dataclass(frozen=True)
class Conventions:
    """A panel keeps these, so that further rows are read as its own were.

    `blank` holds what each column's blanks stand for, and `fill` the drivers whose gaps may be
    filled however many they are. In the columns of `none_is_zero`, the word "none" is a number.
    `closed` holds the days without which a longer period is whole.
    """

    blank: Mapping[str, str] = field(default_factory=dict)
    fill: tuple[str, ...] = ()
    none_is_zero: tuple[str, ...] = ()
    closed: tuple[str, ...] = ()

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "Conventions":
        """From JSON, which has lists for tuples."""
        lists = {key: tuple(value) for key, value in fields.items() if key != "blank"}
        return cls(dict(fields.get("blank", {})), **lists)


def question(names: list[str]) -> str:
    """The end of a message that asks what the missing values of these drivers mean."""
    name, listed = names[0], ",".join(names) if len(names) <= 5 else "all"
    return (
        f"Say what they mean. For none or zero: --blank {f'{name}=none'!r} "
        f'(blank={{"{name}": "none"}}). For no change since the last value: --blank '
        f"""{f"{name}=previous"!r} (blank={{"{name}": "previous"}}). For unknown values that are """
        f'to be filled: --fill {listed!r} (fill="{listed}"). Or leave {quoted(names)} out of '
        "--covariates (covariates=)."
    )


def refuse_large_shares(shares: Mapping[str, float], where: str) -> None:
    """Ask about the drivers that lack more than a `LARGE_SHARE` of their values."""
    if names := [name for name, share in shares.items() if share > LARGE_SHARE]:
        names.sort(key=lambda name: -shares[name])
        lacking = some(f"{shares[name]:.0%} of {name!r}" for name in names)
        raise InputError(
            f"Too many values are missing {where} to fill them unasked: {lacking}. "
            + question(names)
        )
