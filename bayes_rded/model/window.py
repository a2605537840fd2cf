"""The times that are modelled, and how far back a model looks from them by default."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from bayes_rded.data.calendars.closures import within_series
from bayes_rded.data.calendars.gathering import advice
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError
from bayes_rded.model.families import Family, family_of
from bayes_rded.model.spec import Automatic, Drift, ModelSpec

Model = TypeVar("Model", bound=ModelSpec)
Settings = TypeVar("Settings", bound=ModelSpec | Drift)
MIN_TIMES, _SEASON_TIMES = 2, 5
_FACTOR_TIMES = 6  # in the window, for each latent factor
# The default max_lag and history for long steps. Days and undated steps have the `ModelSpec`'s.
_USUAL = {"week": (13, 8), "month": (12, 12), "quarter": (4, 4), "year": (3, 3)}


def with_defaults(model: Model, panel: Panel | None, room: int, *, lagged: bool = True) -> Model:
    """The model with the `max_lag` and `history` that it left open, neither above `room`.

    A growth study has few visits to spare. Its own past is the latest value, and it has lags only
    if some driver can be `lagged`.
    """
    step = "step" if panel is None else panel.grid.step_name
    max_lag, history = _USUAL.get(step, (ModelSpec.max_lag, ModelSpec.history))
    if panel is not None and (panel.grid.uneven or panel.response_name in model.nonlinear):
        max_lag, history = max_lag if lagged else 0, family_of(panel).first_lag
    if panel is not None:
        max_lag, history = family_of(panel).usual_lags(max_lag, history, room)
    least = max((delay.min_lag for delay in model.covariates.values()), default=0)
    chosen = {"max_lag": max(min(max_lag, room), least), "history": min(history, room)}
    return _chosen(model, chosen)


def sized_to(model: Model, times: int) -> Model:
    """The model with the basis and the factors that it left open, for a window of so many times."""
    drift = _chosen(model.drift, {"factors": min(Drift.factors, times // _FACTOR_TIMES)})
    sizes = {"basis_size": min(ModelSpec.basis_size, max(times, 4))}
    return _chosen(replace(model, drift=drift), sizes)


def _chosen(settings: Settings, values: dict[str, int]) -> Settings:
    """With these values where it left them open. One that reads as its value stays as it is."""
    left_open = {name for name in values if isinstance(getattr(settings, name), Automatic)}
    changes: dict[str, Any] = {
        n: int(values[n]) for n in left_open if values[n] != getattr(settings, n)
    }
    return replace(settings, **changes)


def room_for_lags(panel: Panel, start: object, end: object) -> int:
    """A third of the series, and half of a usual unit's; or all that comes before a `start`.

    Each season supplies its own, so with several it is a third of the usual one.
    """
    if len(seasons := panel.grid.seasons()) > 1:
        room = max(int(np.median([len(season) for season in seasons])) // 3, 1)
        return room if start is None else min(room, max(panel.grid.position(start), 1))
    if start is not None:
        return max(panel.grid.position(start), 1)
    seen = np.isfinite(family_of(panel).outcomes(panel))
    last = (
        np.flatnonzero(seen.any(axis=0)).max(initial=0) if end is None else panel.grid.position(end)
    )
    usual = np.median(within_series(seen).sum(axis=1)) if seen.any() else 0
    return int(max(min((last + 1) // 3, usual // 2, last + 1 - MIN_TIMES), 0))


def check_seasons(grid: TimeGrid, window: range, run_in: int) -> None:
    """Refuse lags and history that leave too little of the seasons to model."""
    if (grid.since_break()[np.array(window)] >= run_in).sum() <= _SEASON_TIMES < len(window):
        longest = max(map(len, grid.seasons()))
        raise InputError(
            f"The seasons in the window are too short for lags and history of {run_in} steps, "
            f"which cannot reach across a break: the longest has {longest} times. Try --max-lag "
            f"{longest // 4} --history {longest // 4}, or move --start earlier or --end later."
        )


def choose_window(
    panel: Panel, family: Family, *, reach: int, start: object = None, end: object = None
) -> range:
    """Grid positions of the modelled outcomes, looking `reach` steps back.

    Without `start` or `end`, the window runs as far as the response does.
    """
    grid = panel.grid
    seen = np.isfinite(family.outcomes(panel))
    growing = np.flatnonzero(seen.any(axis=0))
    if spans := family.spans(panel):
        growing = np.union1d(growing, seen.nonzero()[1] + spans[0][seen] - 1)
    what = f"{'the growth of ' * family.lead}{panel.response_name!r}"
    if len(growing) < MIN_TIMES:
        raise InputError(
            f"Too few times: {what} is seen at {len(growing)}, and a fit needs {MIN_TIMES}. "
            + (
                advice(panel.response, grid, panel.response_name)
                or "Supply longer series, with values at consecutive times, or give uneven visits "
                "a --step (step=)."
            )
        )
    earliest, latest = int(growing[0]), int(growing[-1])
    first = max(reach, earliest) if start is None else grid.position(start)
    last = latest if end is None else grid.position(end)

    def label(position: int) -> str:
        return grid.labels(np.array([position]))[0]

    for flag, given, position in (("start", start, first), ("end", end, last)):
        if given is not None and not earliest <= position <= latest:
            raise InputError(
                f"--{flag} {label(position)} is outside the data. "
                + "Growth at a time needs the next time too. " * family.lead
                + f"Choose it between {label(earliest)} and {label(latest)}."
            )
    if start is not None and first < reach:
        later = f"Start at {label(reach)} or later, or set" if reach < last else "Set"
        raise InputError(
            f"--start {label(first)} has {first} earlier times, but lags and history look {reach} "
            f"back. {later} --max-lag and --history to at most {first}."
        )
    if last - first + 1 >= MIN_TIMES:
        return range(first, last + 1)
    if start is not None or last - earliest + 1 < MIN_TIMES:
        raise InputError(
            f"The window from {label(first)} to {label(last)} holds fewer than {MIN_TIMES} times. "
            "Move --start earlier or --end later."
        )
    fits = last + 1 - MIN_TIMES
    advised = min(fits, (last + 1) // 4)
    raise InputError(
        f"The series are too short for lags and history of {reach} steps: they have "
        f"{last + 1 + family.lead} times, so at most {fits} fits. "
        f"Try --max-lag {advised} --history {advised}."
    )
