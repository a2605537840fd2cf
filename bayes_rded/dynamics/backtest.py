"""Forecasts from past origins, each from a fit that has seen nothing after its origin."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.data.phrases import count, quoted
from bayes_rded.dynamics.forecast import check_request, forecast
from bayes_rded.errors import FitWarning, InputError
from bayes_rded.model.checks import check_whole
from bayes_rded.model.rows import trailing_growth
from bayes_rded.model.spec import DelayModel

MODEL, BASELINE = "model", "trailing mean"
_TRAILING = 7  # the steps of growth that the baseline averages
_TRACK_RECORD = 28  # the past origins whose errors set its band


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """`forecasts` has the columns `method, origin, unit, step, time, observed, mean, median,
    lower, upper, converged`. The methods are "model" and "trailing mean"."""

    forecasts: pd.DataFrame
    level: float
    warnings: tuple[str, ...]

    def scores(self, by: str | Iterable[str] = "step") -> pd.DataFrame:
        """Each method's scores on the rows that both forecast and that were then observed.

        `by` is any of "step", "origin" and "unit". For an outcome x, the interval score (Gneiting
        and Raftery) is the band's width plus 2 / (1 - level) times the distance from x to the
        band: lower is better. `absolute_error` is that of the median.
        """
        keys = [by] if isinstance(by, str) else list(by)
        if not set(keys) <= {"step", "origin", "unit"}:
            raise InputError(f'Scores go by "step", "origin" or "unit", not {by!r}.')
        rows = self.forecasts.dropna(subset=["observed", "lower", "upper"])
        rows = rows[rows.duplicated(["origin", "unit", "step"], keep=False)]
        observed, lower, upper = rows["observed"], rows["lower"], rows["upper"]
        miss = (observed - observed.clip(lower, upper)).abs()
        rows = rows.assign(
            covered=miss == 0,
            width=upper - lower,
            score=upper - lower + 2 / (1 - self.level) * miss,
            error=(observed - rows["median"]).abs(),
        )
        return rows.groupby([*keys, "method"], as_index=False).agg(
            forecasts=("covered", "size"),
            coverage=("covered", "mean"),
            width=("width", "mean"),
            interval_score=("score", "mean"),
            absolute_error=("error", "mean"),
            converged=("converged", "all"),
        )

    def __repr__(self) -> str:
        scores, origins = self.scores(), self.forecasts["origin"].nunique()
        last = self.forecasts["step"].max()
        shown = scores[scores["step"].isin([1, (last + 1) // 2, last])]
        return (
            f"Backtest of {100 * self.level:g}% bands from {count(origins, 'origin')}\n"
            + shown.to_string(index=False, float_format="{:.4g}".format)
        )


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
    origins
        The last times that the fits see; or how many, `horizon` steps apart and as late as leaves
        each a whole horizon.
    start, end
        Where every fit's window starts, and the last time whose growth is scored.
    **options
        Go to `DelayModel.fit`: `gaps`, `draws`, `chains`, `seed` and so on.
    """
    check_request(horizon, level, 2, options.get("seed"))
    if end is not None:
        panel = panel.until(panel.grid.position(end) + 1)
    positions = _positions(panel, origins, horizon)
    tables, notes = [], dict[str, list[str]]()
    for position, label in zip(positions, panel.grid.labels(positions), strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            try:
                known = _as_known(panel, position)
                fit = model.fit(known, start=start, **options)
                table = forecast(fit, horizon, level=level)
            except InputError as error:
                raise InputError(
                    f"At the origin {label} (--origins, origins=), the data so far falls short. "
                    f"{error}"
                ) from error
        if table.attrs["origin"] != label:
            raise InputError(
                f"No unit has {panel.response_name!r} at {label} and the step before. Choose "
                "other origins (--origins, origins=)."
            )
        for note in (*fit.warnings, *table.attrs["warnings"]):
            notes.setdefault(note, []).append(label)
        tables.append(_rows(table, panel, position, level, fit.converged))
    said = tuple(f"From {', '.join(dict.fromkeys(at))}: {note}" for note, at in notes.items())
    for note in said:
        warnings.warn(note, FitWarning, stacklevel=2)
    return Backtest(pd.concat(tables, ignore_index=True), level, said)


def trailing_mean(response: Array, horizon: int, level: float) -> tuple[Array, Array]:
    """The baseline from `response` (unit x time): its forecast and half-width, unit x step.

    It carries on each unit's mean growth of the last steps. Its band is a quantile of its own
    recent absolute errors at that step, pooled over units as multiples of their trailing growth.
    """
    times = np.arange(response.shape[1])
    slope = pd.DataFrame(response.T).diff().rolling(_TRAILING, min_periods=1).mean().to_numpy().T
    size = trailing_growth(response, times, _TRAILING)
    size += 0.1 * np.nanmean(size[:, -_TRACK_RECORD:]) or 1.0  # a unit at rest can move again
    steps = np.arange(1, horizon + 1)
    multiple = np.full(horizon, np.nan)
    for step in steps:
        then = times[:-step][-_TRACK_RECORD:]
        errors = response[:, then + step] - response[:, then] - step * slope[:, then]
        errors = np.abs(errors) / size[:, then]
        if np.isfinite(errors).any():
            multiple[step - 1] = np.nanquantile(errors, level)
    return response[:, -1:] + slope[:, -1:] * steps, size[:, -1:] * multiple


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


def _rows(
    table: pd.DataFrame, panel: Panel, position: int, level: float, converged: bool
) -> pd.DataFrame:
    """Both methods' forecasts from one origin, with what was then observed."""
    response = panel.select_units(table["unit"].unique()).response
    horizon = len(table) // len(response)
    later = np.pad(response, ((0, 0), (0, horizon)), constant_values=np.nan)
    keys = {
        "origin": panel.grid.values([position])[0],
        "unit": table["unit"],
        "step": np.tile(np.arange(1, horizon + 1), len(response)),
        "time": table["time"],
        "observed": later[:, position + 1 : position + 1 + horizon].ravel(),
    }
    centre, half = (a.ravel() for a in trailing_mean(response[:, : position + 1], horizon, level))
    simple = {"mean": centre, "median": centre, "lower": centre - half, "upper": centre + half}
    ours = {name: table[name].to_numpy() for name in simple}
    methods = ((MODEL, ours, converged), (BASELINE, simple, True))
    return pd.concat(
        pd.DataFrame({"method": method, **keys, **values, "converged": settled})
        for method, values, settled in methods
    )
