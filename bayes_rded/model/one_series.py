"""A single series. No other units take out what moves with time, so smooth terms must."""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError
from bayes_rded.model.curves import harmonics
from bayes_rded.model.families import family_of
from bayes_rded.model.spec import Automatic
from bayes_rded.model.window import Model

_OF_UNITS = ("baseline", "unit_scale", "rhythm", "group_shocks", "unit_effects")
_YEARS = {"day": 365.25, "business day": 260.9, "week": 52.18, "month": 12.0, "quarter": 4.0}
_CYCLES = 2  # the fewest of a season that is fitted
_USUAL_PERIODS, _CHANCE = (4, 5, 7, 12, 24, 52, 365), 0.01


def for_one_series(model: Model, panel: Panel) -> Model:
    """Without the parts that need several units, and with every driver judged over time.

    Its own past and its noise carry what lasts, but a discrete response has no such noise. That
    keeps the shocks.
    """
    asked = {
        "--group (group=)": panel.groups,
        "--neighbours (neighbours=)": model.neighbours is not None,
        "--between (between=)": model.between,
        "factors": model.drift.factors and not isinstance(model.drift.factors, Automatic),
    }
    for name in filter(asked.get, asked):
        raise InputError(
            f"{name} needs several units, and this is one series. Leave it out, or name the "
            "column of units with --unit (unit=)."
        )
    shocks = model.drift.shocks and not family_of(panel).additive
    drift = replace(model.drift, **dict.fromkeys(_OF_UNITS, False), factors=0, shocks=shocks)
    return replace(model, drift=drift, shared=[*model.shared, *panel.covariate_names])


def seasons(panel: Panel, outcomes: Array) -> list[float]:
    """Periods for a series of these `outcomes`: the year, or without dates any that they show."""
    if (name := panel.grid.step_name) in _YEARS:
        return [_YEARS[name]] if len(outcomes) >= _CYCLES * _YEARS[name] else []
    periods = [period for period in _USUAL_PERIODS if len(outcomes) >= 2 * _CYCLES * period]
    periods += [period for period in range(2, min(len(outcomes) // 4, 60) + 1)]
    chances = {period: _chance(outcomes, period) for period in periods}
    best = min(chances, key=lambda period: chances[period], default=None)
    return [float(best)] if best and chances[best] * len(chances) < _CHANCE else []


def _chance(outcomes: Array, period: int) -> float:
    """Of so strong a first harmonic beside a trend and the last two outcomes, by the F test."""
    times = np.arange(2, len(outcomes))
    waves = harmonics(period, min(2, period - 1), times)
    columns = np.column_stack([np.vander(times / len(times), 3), outcomes[1:-1], outcomes[:-2]])
    rows = np.isfinite(columns.sum(axis=1) + outcomes[2:])
    if (freedom := rows.sum() - columns.shape[1] - waves.shape[1]) < 1:
        return 1.0
    without, within = (
        np.sum((outcomes[2:][rows] - each @ np.linalg.lstsq(each, outcomes[2:][rows])[0]) ** 2)
        for each in (columns[rows], np.hstack([columns, waves])[rows])
    )
    ratio = (without - within) / waves.shape[1] / max(within / freedom, 1e-300)
    return float(fdtrc(waves.shape[1], freedom, max(ratio, 0)))
