"""Notice a last period that was still being filled when the data were exported."""

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel

_RECENT, _LEAST_TIMES = 4, 8
_MOST_UNITS, _MOST_TIMES = 100, 400  # that are looked at
_RHYTHMS = {"day": 7, "business day": 5, "hour": 24}
_YEARS = {"day": (364, 365, 366), "week": (51, 52, 53), "month": (12,), "quarter": (4,)}


def unfinished_notes(panel: Panel, position: int) -> list[str]:
    """A note if `position` is the last time, and nearly every unit's amount falls short there.

    The fall must be far beyond the usual ones, and unlike that of the same season a year before.
    """
    if (
        not (panel.is_amount or panel.accumulated)
        or np.isfinite(panel.response[:, position + 1 :]).any()
    ):
        return []
    amounts = panel.response[np.isfinite(panel.response[:, position]), : position + 1]
    amounts = amounts[:: len(amounts) // _MOST_UNITS + 1, -_MOST_TIMES:]
    if panel.cumulative or panel.accumulated:
        amounts = np.diff(amounts, prepend=np.nan)
    step = panel.grid.step_name
    recent = amounts[:, -3 * _LEAST_TIMES : -1]
    sparse = (recent > 0).sum() <= 2 * (recent == 0).sum()  # so that a low value is no surprise
    if position < _LEAST_TIMES or sparse or (amounts < 0).mean() > 0.02:
        return []
    rhythm = _RHYTHMS.get(step, 1)
    shares = _shares(amounts, rhythm if position >= 3 * rhythm else 1)
    last, course = shares.iloc[-1].dropna(), shares.median(axis=1).to_numpy()
    share, earlier = course[-1], course[:-1][np.isfinite(course[:-1])]
    if len(earlier) < _LEAST_TIMES - 2 or not share < 0.9 or (last < 1).mean() < 0.85:
        return []
    usual = np.median(earlier)
    halfway = (usual + share) / 2
    seasons = [course[-1 - back] for back in _YEARS.get(step, ()) if back <= position]
    if (
        usual - share < 7 * np.median(np.abs(earlier - usual))
        or (earlier < halfway).mean() > 0.05
        or any(before < halfway for before in seasons)
    ):
        return []
    before, end = panel.grid.labels([position - 1 - (not panel.is_amount), position])
    days = f" (about {round(7 * share)}/7)" if step == "week" else ""
    return [
        f"In the last {step}, {end}, {panel.response_name!r} is {share:.0%} of the usual{days} in "
        f"{'every' if (last < 1).all() else 'nearly every'} unit. If that {step} is incomplete, it "
        f"drags the fit and its forecasts down: remove its rows, or fit with --end {before} (end=)."
    ]


def _shares(amounts: Array, rhythm: int) -> pd.DataFrame:
    """Each amount over the median of the few before it, `rhythm` steps apart (time x unit)."""
    table = pd.DataFrame(amounts.T)
    usual = table.copy()
    for phase in range(rhythm):
        before = table.iloc[phase::rhythm].shift().rolling(_RECENT, min_periods=2)
        usual.iloc[phase::rhythm] = before.median()
    return table / usual.where(usual > 0)
