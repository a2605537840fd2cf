"""Score forecasts against what followed, beside a trailing-mean forecast."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.data.phrases import count
from bayes_rded.errors import InputError
from bayes_rded.model.families import Level, family_of

MODEL, BASELINE = "model", "trailing mean"
_TRAILING = 7  # the steps of growth that the baseline averages
_TRACK_RECORD = 28  # the past origins whose errors set its band


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts from past origins, as `backtest` returns them.

    `forecasts` has the columns `method, origin, unit, step, time, observed, mean, median, lower,
    upper, converged`. The methods are "model" and "trailing mean". For a binary response they
    hold `probabilities`, which are scored by their mean squared error, `brier`.

    Examples
    --------
    >>> tested.forecasts["method"].unique().tolist()
    ['model', 'trailing mean']
    """

    forecasts: pd.DataFrame
    level: float
    warnings: tuple[str, ...]
    probabilities: bool = False

    def scores(self, by: str | Iterable[str] = "step") -> pd.DataFrame:
        """Each method's scores on the rows that both forecast and that were then observed.

        For an outcome x, the interval score (Gneiting and Raftery)
        is the band's width plus 2 / (1 - level) times the distance from x to the
        band: lower is better. `absolute_error` is that of the median.

        Parameters
        ----------
        by
            Any of "step", "origin" and "unit".

        Returns
        -------
        pandas.DataFrame
            The columns `method, forecasts, coverage, width, interval_score, absolute_error,
            converged` after those of `by`.

        Examples
        --------
        >>> by_origin = tested.scores("origin")
        """
        keys = [by] if isinstance(by, str) else list(by)
        if not set(keys) <= {"step", "origin", "unit"}:
            raise InputError(f'Scores go by "step", "origin" or "unit", not {by!r}.')
        rows = self.forecasts.dropna(subset=["observed", "lower", "upper"])
        rows = rows[rows.duplicated(["origin", "unit", "step"], keep=False)]
        if self.probabilities:
            rows = rows.assign(brier=(rows["observed"] - rows["mean"]) ** 2)
            return rows.groupby([*keys, "method"], as_index=False).agg(
                forecasts=("brier", "size"), brier=("brier", "mean"), converged=("converged", "all")
            )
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
        what = "probabilities" if self.probabilities else f"{100 * self.level:g}% bands"
        shown = scores[scores["step"].isin([1, (last + 1) // 2, last])]
        return f"Backtest of {what} from {count(origins, 'origin')}\n" + shown.to_string(
            index=False, float_format="{:.4g}".format
        )


def trailing_mean(
    response: Array, horizon: int, level: float, *, summed: bool = True
) -> tuple[Array, Array]:
    """The baseline from `response` (unit x time): its forecast and half-width, unit x step.

    It carries on each unit's mean growth of the last steps or, if the column is not `summed` over
    time, its mean value. Its band is a quantile of its own recent absolute errors at that step,
    pooled over units as multiples of their trailing growth.
    """
    times = np.arange(response.shape[1])
    table = pd.DataFrame(response.T)
    mean = (table.diff() if summed else table).rolling(_TRAILING, min_periods=1).mean().to_numpy().T
    base, slope = (response, mean) if summed else (mean, np.zeros_like(mean))
    size = Level().recent_size(response, times, _TRAILING)
    size += 0.1 * np.nanmean(size[:, -_TRACK_RECORD:]) or 1.0  # a unit at rest can move again
    steps = np.arange(1, horizon + 1)
    multiple = np.full(horizon, np.nan)
    for step in steps:
        then = times[:-step][-_TRACK_RECORD:]
        errors = response[:, then + step] - base[:, then] - step * slope[:, then]
        errors = np.abs(errors) / size[:, then]
        if np.isfinite(errors).any():
            multiple[step - 1] = np.nanquantile(errors, level)
    return base[:, -1:] + slope[:, -1:] * steps, size[:, -1:] * multiple


def beside_baseline(
    table: pd.DataFrame, panel: Panel, position: int, level: float, converged: bool
) -> pd.DataFrame:
    """Both methods' forecasts from one origin, with what was then observed."""
    panel = panel.select_units(table["unit"].unique())
    family = family_of(panel)
    response = family.values(panel) if family.bounded else panel.response
    horizon = len(table) // len(response)
    later = np.pad(response, ((0, 0), (0, horizon)), constant_values=np.nan)
    keys = {
        "origin": panel.grid.values([position])[0],
        "unit": table["unit"],
        "step": np.tile(np.arange(1, horizon + 1), len(response)),
        "time": table["time"],
        "observed": later[:, position + 1 : position + 1 + horizon].ravel(),
    }
    summed = panel.cumulative or not panel.is_amount
    baseline = trailing_mean(response[:, : position + 1], horizon, level, summed=summed)
    centre, half = (values.ravel() for values in baseline)
    simple = {"mean": centre, "median": centre, "lower": centre - half, "upper": centre + half}
    ours = {name: table[name].to_numpy() for name in simple}
    methods = ((MODEL, ours, converged), (BASELINE, simple, True))
    return pd.concat(
        pd.DataFrame({"method": method, **keys, **values, "converged": settled})
        for method, values, settled in methods
    )
