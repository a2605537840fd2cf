"""The increments that a fit is scored on. Scores compare only where these are the same."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.phrases import count, quoted
from bayes_rded.errors import InputError
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.sentences.words import Words


@dataclass(frozen=True, eq=False)
class ScoredRows:
    response: str
    grid: TimeGrid
    history: int
    counted: bool
    increments: pd.DataFrame  # time label x unit; NaN where a row is not in the likelihood
    outcome: str  # what they are, in words
    carry: int  # 1 if they are changes
    before: pd.DataFrame | None  # of logarithms: the logarithm that each adds to

    @classmethod
    def of(cls, fit: Posterior) -> "ScoredRows":
        panel, equation = fit.panel, fit.equation
        labels = panel.grid.labels(equation.window)
        values = pd.DataFrame(fit.design.outcomes(), labels, list(panel.units))
        values = values.dropna(how="all").dropna(how="all", axis=1).sort_index(axis=1)
        family, before = equation.family, None
        if panel.response_name in panel.logged:
            state = fit.inputs.state[:, equation.window].T if family.carry else 0.0
            before = pd.DataFrame(state, labels, list(panel.units)).reindex_like(values)
        return cls(
            panel.describe()["response"],
            panel.grid,
            equation.history,
            not family.additive,
            values,
            Words.of(fit).observed,
            family.carry,
            before,
        )

    def undone(self, logs: Any, before: Any) -> Any:
        """Outcomes in logarithms, as a model of the response itself would have them."""
        return np.exp(before) * (np.expm1(logs) if self.carry else np.exp(logs))

    def unlogged(self) -> "ScoredRows":
        if self.before is None:
            return self
        return replace(self, increments=self.undone(self.increments, self.before), before=None)

    def log_jacobian(self) -> pd.DataFrame:
        """What each row's log density gains when its logarithms are undone."""
        return -(self.increments + self.before)

    def span(self) -> str:
        return f"{self.increments.index[0]} to {self.increments.index[-1]}"


def mixes_scales(rows: Iterable[ScoredRows]) -> bool:
    """Whether some models take logarithms of the response, and others do not."""
    return len({part.before is None for part in rows}) > 1


def check_same_rows(rows: Mapping[str, ScoredRows]) -> None:
    """Raise InputError with the first difference between the models' rows, and its remedy."""
    if mixes_scales(rows.values()):
        rows = {name: part.unlogged() for name, part in rows.items()}
    (name, first), *others = rows.items()
    for other, second in others:
        if reason := _difference(first, second, rows):
            raise InputError(f"Cannot compare {name!r} with {other!r}: {reason}")


def _difference(first: ScoredRows, second: ScoredRows, rows: Mapping[str, ScoredRows]) -> str:
    if first.counted != second.counted:
        return (
            "one gives its counts probabilities and the other gives a density, and those are on "
            "different scales. Fit both with the same --response-kind (response_kind=), or compare "
            "their forecasts with backtest."
        )
    left, right = first.increments, second.increments
    shared_left, shared_right = (part.to_numpy() for part in left.align(right, join="inner"))
    unequal = np.abs(shared_left - shared_right) > 1e-9 * left.abs().max(axis=None)
    if first.response != second.response and (unequal.any() or not unequal.size):
        return (
            f"they model different responses, {first.response!r} and {second.response!r}. "
            "Fit both with the same --response (response=)."
        )
    if odd := sorted(set(left.columns) ^ set(right.columns)):
        return (
            f"they cover different units; only one of them has {quoted(odd)}. Fit both to the same "
            "units, with the same --gaps and --history (gaps=, history=)."
        )
    if first.span() != second.span():
        return f"they model different times, {first.span()} and {second.span()}. {_overlap(rows)}"
    if unequal.any():
        time, unit = np.argwhere(unequal)[0]
        return (
            f"the values of the response {first.response!r} differ, first for "
            f"{left.columns[unit]!r} at {left.index.intersection(right.index)[time]}. "
            "Fit both to the same data."
        )
    seen_left, seen_right = (part.notna() for part in left.align(right))
    if odd_rows := (seen_left != seen_right).to_numpy().sum():
        remedy = "Fit both to the same data."
        if first.history != second.history:
            longest = max(part.history for part in rows.values())
            remedy = (
                "A gap in the response costs more rows with a longer history, so fit both with "
                f"--history {longest} (history=)."
            )
        return f"they use different rows; only one has {count(odd_rows, 'increment')}. {remedy}"
    return ""


def _overlap(rows: Mapping[str, ScoredRows]) -> str:
    """How to fit all the models to the times that they share."""
    grid = next(iter(rows.values())).grid
    try:
        for part in rows.values():
            grid.offset_of(part.grid)
    except InputError:
        return "Their time steps do not line up, so fit them to the same table."
    start = max(grid.position(part.increments.index[0]) for part in rows.values())
    end = min(grid.position(part.increments.index[-1]) for part in rows.values())
    if start >= end:
        return "Fit all of them with the same --start and --end (start=, end=)."
    return "Fit all of them with --start {} --end {} (start=, end=).".format(
        *grid.labels([start, end])
    )
