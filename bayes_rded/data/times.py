"""Read times as people spell them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

from bayes_rded.errors import InputError


class Times(NamedTuple):
    values: pd.Index
    date_order: str | None = None


def parse_times(
    cells: Iterable[Any],
    *,
    dated: bool | None = None,
    date_order: str | None = None,
    time_format: str | None = None,
) -> Times:
    text = pd.Index([str(cell) for cell in cells])
    try:
        if not dated:
            return Times(pd.to_numeric(text))
    except ValueError:
        pass
    try:
        return Times(pd.to_datetime(text, format="ISO8601"))
    except ValueError as error:
        raise InputError(f"Cannot read the times: {error}") from None
