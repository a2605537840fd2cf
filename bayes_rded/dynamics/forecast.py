"""Forecasts of the response."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import count, quoted
from bayes_rded.dynamics.changes import Scenario, make_plan
from bayes_rded.dynamics.origin import FURTHEST, Data, find_origin
from bayes_rded.dynamics.paths import EXPLOSIVE, simulate_paths
from bayes_rded.errors import FitWarning
from bayes_rded.model.validation import check_between, check_whole
from bayes_rded.posterior.result import Posterior

_MOST_DRAWS = 100_000


def forecast(
    fit: Posterior,
    horizon: int,
    *,
    data: Data | None = None,
    scenario: Scenario | None = None,
    level: float = 0.9,
    draws: int = 1000,
    seed: int | None = None,
) -> pd.DataFrame:
    """The response, as its column was given, at the `horizon` steps after the last that it saw.

    Parameters
    ----------
    data
        Newer rows or other units: a panel, a table or a file. The forecast then starts from its
        last response, and takes covariates that it holds beyond that as known.
    scenario
        Future covariates: a `Change`, a table or file of values, or a list of these. Whatever it
        leaves open follows an autoregression, whose errors widen the bands.
    level
        The probability between `lower` and `upper`.
    draws, seed
        The number of paths, and their seed (by default the fit's).

    Returns
    -------
    The columns `unit, time, mean, median, lower, upper`. `attrs` holds `warnings`, `converged`,
    `level`, `origin` (as text) and `explosive` (each unit's number of explosive paths, if any).
    """
    table = summarise_paths(fit, horizon, [scenario], data, None, level, draws, seed)
    return announce(table)


def summarise_paths(
    fit: Posterior,
    horizon: int,
    scenarios: Sequence[Scenario | None],
    data: Data | None,
    time: object,
    level: float,
    draws: int,
    seed: int | None,
) -> pd.DataFrame:
    """The table for one scenario, or for the first of two less the second."""
    check_request(horizon, level, draws, seed)
    origin = find_origin(fit, horizon, data, time)
    plans = [make_plan(scenario, origin, horizon) for scenario in scenarios]
    grid, units = origin.panel.grid, np.array(origin.panel.units, dtype=object)
    columns = np.empty((4, len(units), horizon))
    explosive, outside = np.zeros(len(units), dtype=int), set[str]()
    seed = choose_seed(fit, seed)
    for paths in simulate_paths(fit, origin, plans, horizon=horizon, draws=draws, seed=seed):
        with np.errstate(all="ignore"):
            values = paths.levels[0] if len(plans) == 1 else paths.levels[0] - paths.levels[1]
        columns[:, paths.units] = summarise(values, level).swapaxes(1, 2)
        explosive[paths.units] = paths.explosive.sum(axis=0)
        outside |= paths.outside

    times = grid.values(origin.position + np.tile(np.arange(1, horizon + 1), len(units)))
    table = pd.DataFrame({"unit": np.repeat(units, horizon), "time": times})
    table[["mean", "median", "lower", "upper"]] = columns.reshape(4, -1).T
    notes = [*origin.notes, *(note for plan in plans for note in plan.notes)]
    if outside:
        notes.append(
            f"The paths of {quoted(sorted(outside))} go outside the range that the fit saw. "
            "There a shape goes on as a straight line, and a new level counts as the commonest."
        )
    last, window = fit.equation.window[-1] + fit.equation.response.lead, len(fit.equation.window)
    beyond = origin.position + horizon - last
    if beyond > window:
        notes.append(
            f"The paths run {count(beyond, grid.step_name)} past a window of {window}, so the "
            "coefficients there rest mostly on their priors."
        )
    worst = np.argsort(-explosive, kind="stable")[: np.count_nonzero(explosive)]
    if len(worst):
        notes.append(
            f"{explosive.sum():,} of {draws * len(units):,} paths are explosive, with a step over "
            f"{EXPLOSIVE} times the unit's largest so far: up to {explosive.max() / draws:.1%} of "
            f"a unit's, in {quoted(units[worst], 3)}. They are kept, so prefer the median to the "
            "mean" + ("." if np.isfinite(columns).all() else "; some overflowed to infinity.")
        )
    table.attrs = {
        **attributes(fit, level, notes),
        "origin": grid.labels([origin.position])[0],
        "explosive": dict(zip(units[worst], explosive[worst].tolist(), strict=True)),
    }
    return table


def check_request(horizon: int, level: float, draws: int, seed: int | None) -> None:
    check_whole("horizon (--horizon)", horizon, 1, FURTHEST)
    check_between("level (--level)", level, 0, 1)
    check_whole("draws (--paths)", draws, 2, _MOST_DRAWS)
    if seed is not None:
        check_whole("seed (--seed)", seed)


def choose_seed(fit: Posterior, seed: int | None) -> int:
    return (fit.sampling.seed or 0) if seed is None else seed


def summarise(values: Array, level: float) -> Array:
    """The mean, median, lower and upper bound over the first axis, stacked along it."""
    shares = [0.5, (1 - level) / 2, (1 + level) / 2]
    with np.errstate(all="ignore"):  # without interpolation, so that infinite paths keep their rank
        return np.array([values.mean(axis=0), *np.quantile(values, shares, 0, method="nearest")])


def attributes(fit: Posterior, level: float, notes: Sequence[str]) -> dict:
    doubts = [] if fit.converged else [fit.verdict]
    notes = list(dict.fromkeys([*doubts, *notes]))
    return {"warnings": notes, "converged": bool(fit.converged), "level": level}


def announce(table: pd.DataFrame) -> pd.DataFrame:
    """Raise the table's warnings at the caller of the function that made it."""
    for note in table.attrs["warnings"]:
        warnings.warn(note, FitWarning, stacklevel=3)
    return table
