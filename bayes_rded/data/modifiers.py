"""What --modifier names. Both the reader of a panel and the model need to know."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayes_rded.errors import InputError


def modifier_pairs(given: Any) -> list[tuple[str, str]]:
    """Each driver with its column, from "DRIVER=COL", a list of those, or a dictionary."""
    if isinstance(given, Mapping):
        given = [f"{driver}={column}" for driver, column in given.items()]
    pairs = []
    for each in given if isinstance(given, Sequence) and not isinstance(given, str) else [given]:
        driver, _, column = (part.strip() for part in str(each).partition("="))
        if not (isinstance(each, str) and driver and column):
            raise InputError(
                f"--modifier (modifier=) takes DRIVER=COL, as in rain=soil, not {each!r}."
            )
        if driver == column:
            raise InputError(
                f"{driver!r} cannot modify itself. For an effect that depends on its own value, "
                f"use --nonlinear {driver!r} (nonlinear=[{driver!r}])."
            )
        pairs.append((driver, column))
    return list(dict.fromkeys(pairs))
