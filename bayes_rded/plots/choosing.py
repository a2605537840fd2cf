"""Which units and terms a figure shows when there are too many for all."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayes_rded.errors import InputError, suggest
from bayes_rded.posterior.result import Posterior

Names = str | Iterable[object] | None
MOST_PANELS = 60
_MOST_DRIVERS = 9


def named(names: object, known: Sequence[str], kind: str) -> list[str]:
    """One name or several, each of which must be `known`."""
    several = isinstance(names, Iterable) and not isinstance(names, str)
    wanted = list(dict.fromkeys(map(str, names if several else [names])))  # type: ignore[call-overload]
    if not 0 < len(wanted) <= MOST_PANELS:
        raise InputError(
            f"A figure shows 1 to {MOST_PANELS} {kind}s, not {len(wanted):,}. "
            f"Name that many in {kind}s=, or leave it out."
        )
    for name in wanted:
        if name not in known:
            raise InputError(f"This figure has no {kind} {name!r}. {suggest(name, known)}")
    return wanted


def choose_units(sizes: pd.Series, units: Names, by: str, most: int = 6) -> tuple[list[str], str]:
    """The `units` asked for, or some at even ranks of `sizes`, and a sentence that says so."""
    if units is not None:
        return named(units, list(sizes.index), "unit"), ""
    ranked = sizes.dropna().sort_values(ascending=False, kind="stable").index
    if len(sizes) <= most or ranked.empty:
        return list(sizes.index[:most]), ""
    ranks = np.unique(np.linspace(0, len(ranked) - 1, most).round().astype(int))
    note = f"Shown: {len(ranks)} of {len(sizes):,} units, evenly from highest to lowest {by}."
    return list(ranked[ranks]), note


def leading_drivers(drivers: pd.DataFrame) -> tuple[list[str], str]:
    """Of `fit.drivers()`, all if they are few, or else the probable ones; and a sentence."""
    shown = len(drivers)
    if shown > 6:
        shown = int(np.clip((drivers["probability"] >= 0.2).sum(), 3, _MOST_DRIVERS))
    note = f"Shown: the {shown} most probable of {len(drivers):,} drivers."
    return list(drivers["covariate"][:shown]), note if shown < len(drivers) else ""


def observed_growth(fit: Posterior) -> pd.DataFrame:
    """The increments, amounts or counts as unit x time over the window, NaN where unobserved."""
    growth = fit.equation.family.seen(fit.panel)[:, fit.equation.window]
    return pd.DataFrame(growth, index=list(fit.panel.units), columns=fit.times)


def chosen_drivers(drivers: pd.DataFrame, terms: Names) -> tuple[list[str], str]:
    """The drivers named in `terms`, or else the `leading_drivers`."""
    if terms is None:
        return leading_drivers(drivers)
    return named(terms, list(drivers["covariate"]), "term"), ""
