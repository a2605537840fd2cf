"""Forecasts from past origins, each from a fit that has seen nothing after its origin."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from bayes_rded.api.model import DelayModel
from bayes_rded.data.panel import Panel
from bayes_rded.data.phrases import count, quoted
from bayes_rded.dynamics.forecasts.outlook import check_request
from bayes_rded.dynamics.forecasts.tables import check_level, forecast
from bayes_rded.errors import FitWarning, InputError
from bayes_rded.inference.settings import OWN_PROCESSES
from bayes_rded.inference.workers import Workers
from bayes_rded.model.families import family_of
from bayes_rded.model.validation import check_whole
from bayes_rded.scoring.backtest import Backtest, beside_baseline


def backtest(
    model: DelayModel,
    panel: Panel,
    *,
    horizon: int,
    origins: int | Iterable[object] = 4,
    start: object = None,
    end: object = None,
    level: float = 0.9,
    **options: Any,
) -> Backtest:
    """Cut the panel at each origin, fit, forecast, and set the result beside what followed.

    Gaps are filled and scales chosen after the cut, and no later covariate is used.

    Parameters
    ----------
    model
        What to fit at each origin.
    panel
        The data.
    horizon
        How many steps ahead.
    origins
        The last times that the fits see; or how many, `horizon` steps apart and as late as leaves
        each a whole horizon.
    start, end
        Where every fit's window starts, and the last modelled time that is scored.
    level
        The probability that a band holds.
    **options
        Go to `DelayModel.fit`: `gaps`, `draws`, `chains`, `seed` and so on. The origins are the
        tasks for `cores` or an `executor`.

    Returns
    -------
    Backtest
        Every forecast, with its outcome.

    Examples
    --------
    >>> quick = {"draws": 10, "tune": 10, "chains": 1, "progress": False}
    >>> scores = rded.backtest(model, panel, horizon=3, origins=2, **quick).scores()
    """
    check_request(horizon, 2, options.get("seed"))
    check_level(level)
    if end is not None:
        panel = panel.until(panel.grid.position(end) + family_of(panel).lead)
    positions = _positions(panel, origins, horizon)
    workers, options = Workers(), {"start": start, "robustness": False, **options}
    if len(positions) > 1 and options.get("engine") not in OWN_PROCESSES:
        workers = Workers(options.get("cores"), options.get("executor"))
        options |= {"cores": 1, "executor": None, "progress": False}
    shared = model, panel, horizon, level, options
    tables, notes = [], dict[str, list[str]]()
    results = workers.map(_from_origin, [(position, *shared) for position in positions])
    for label, (table, doubts) in zip(panel.grid.labels(positions), results, strict=True):
        tables.append(table)
        for note in doubts:
            notes.setdefault(note, []).append(label)
    said = tuple(f"From {', '.join(dict.fromkeys(at))}: {note}" for note, at in notes.items())
    for note in said:
        warnings.warn(note, FitWarning, stacklevel=2)
    return Backtest(pd.concat(tables, ignore_index=True), level, said, family_of(panel).bounded)


def _from_origin(
    position: int,
    model: DelayModel,
    panel: Panel,
    horizon: int,
    level: float,
    options: dict[str, Any],
) -> tuple[pd.DataFrame, list[str]]:
    """One origin's forecasts and warnings."""
    [label] = panel.grid.labels([position])
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        try:
            fit = model.fit(_as_known(panel, position), **options)
            table = forecast(fit, horizon, level=level)
        except InputError as error:
            raise InputError(
                f"At the origin {label} (--origins, origins=), the data so far falls short. {error}"
            ) from error
        doubts = [*fit.warnings, *table.attrs["warnings"]]
    if table.attrs["origin"] != label:
        raise InputError(
            f"No unit has {panel.response_name!r} at {label} and the step before. Choose other "
            "origins (--origins, origins=)."
        )
    return beside_baseline(table, panel, position, level, fit.converged), doubts


def _positions(panel: Panel, origins: int | Iterable[object], horizon: int) -> list[int]:
    last = int(np.flatnonzero(np.isfinite(panel.response).any(axis=0)).max(initial=0))
    if isinstance(origins, Integral):
        check_whole("origins (--count)", origins, 1)
        if int(origins) * horizon >= last:
            raise InputError(
                f"{count(int(origins), 'origin')}, {horizon} steps apart, leave nothing of "
                f"{last + 1} times to fit. Lower --count (origins=) or --horizon (horizon=)."
            )
        return list(range(last - int(origins) * horizon, last, horizon))
    times = origins if pd.api.types.is_list_like(origins) else [origins]
    positions = sorted({panel.grid.position(time) for time in times})  # type: ignore[union-attr]
    if not positions or positions[0] < 1 or positions[-1] >= last:
        span = " and ".join(panel.grid.labels([1, last - 1]))
        raise InputError(f"Give origins (--origins, origins=) between {span}.")
    return positions


def _as_known(panel: Panel, position: int) -> Panel:
    """The panel up to `position`, without the covariates that had not begun by then."""
    known = panel.until(position)
    begun = np.isfinite(known.covariates).any(axis=(1, 2))
    if begun.all():
        return known
    names = np.array(known.covariate_names, dtype=object)
    note = f"Left out {quoted(names[~begun])}: no values yet."
    return replace(known.select_covariates(names[begun]), notes=(*known.notes, note))
