"""Checks on settings, each naming the setting at fault."""

from collections.abc import Sequence
from math import inf, isfinite
from numbers import Integral, Real

from bayes_rded.errors import InputError, suggest


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggest(str(value), choices)}")


def check_switch(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")


def check_whole(name: str, value: object, least: int = 0, most: float = inf) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        bounds = f"from {least} to {most}" if most < inf else f"of at least {least}"
        raise InputError(f"{name} must be a whole number {bounds}, not {value!r}.")


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and isfinite(value)


def check_between(name: str, value: float, above: float, below: float = inf) -> None:
    if not is_number(value) or not above < value < below:
        bounds = f"between {above:g} and {below:g}" if below < inf else f"above {above:g}"
        raise InputError(f"{name} must be a number {bounds}, not {value!r}.")
