"""Lay a model out for a panel: choose its terms, and scale their priors from the data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError
from bayes_rded.model.curves import TimeBasis
from bayes_rded.model.design import Design
from bayes_rded.model.equation import Equation
from bayes_rded.model.response import Response
from bayes_rded.model.selection import horseshoe, spike_and_slab
from bayes_rded.model.shared_shocks import shared_shock_terms
from bayes_rded.model.spec import AutomaticPeriods, Drift, ModelSpec
from bayes_rded.model.term_layout import ROUNDING, Rows, driver_term, own_terms, second_delay
from bayes_rded.model.terms import CurvedDriver, Cycle, Term
from bayes_rded.model.unit_parts import (
    LONG_WINDOW,
    Baseline,
    Echo,
    Factor,
    Rhythm,
    UnitPart,
    Wander,
)

_MOST_HARMONICS = 3
_WEEKS = {"day": 7.0, "business day": 5.0}
_WANDER_STEPS, _MOST_WANDER = 10, 20  # the steps for each function of a wander, and their limit
_RATE_SCALE = 0.25  # a log rate has no unit, and its roughness is mostly that of counting


def lay_out(model: ModelSpec, panel: Panel, window: range) -> Equation:
    """`panel` has its covariates' gaps filled, and holds only those that the model uses."""
    response, times, history = Response.of(panel), np.array(window), needed_history(model, panel)
    run_in = needed_run_in(model, panel)
    observed = response.usable_rows(panel, window, history, run_in)
    rows = Rows(panel, response, window, observed, model.quiet_centre)
    growth = rows.outcomes
    scale, tied = _roughness(rows, growth)
    centre = float(np.average(np.nan_to_num(growth), weights=observed * rows.weights[:, None]))
    if response.is_count:
        scale, tied = _RATE_SCALE, 0.02
    variation = max(1.0, float(np.nanstd(growth)) / scale)
    wide = _amplitudes(0.01, 4 * variation, 3.0)
    slab = model.prior_scale * _amplitudes(0.1, 2 * variation, 2.0)
    names = [
        n for n in (*panel.covariate_names, *model.derived) if model.delay_of(n).kind != "none"
    ]
    candidates = [name for name in names if not model.delay_of(name).forced]
    share = model.prior_inclusion or 1 / (max(len(candidates), 1) + 1)
    if model.sparsity == "horseshoe":
        selection = horseshoe(slab, share)
    else:
        selection = spike_and_slab(slab, share, len(candidates))

    cycles = [_cycle(period, wide) for period in _periods(model, panel, window)]
    terms: list[Term] = [Cycle(name="intercept", amplitudes=wide, filters=np.ones((1, 1))), *cycles]
    terms += own_terms(model, rows, wide, scale)
    for name in names:
        term = driver_term(model, name, rows, slab)
        if name in candidates and model.sparsity != "none":
            term = replace(term, selectable=True, amplitudes=selection.amplitudes)
        terms.append(term)
    bent = [
        t for t in terms if isinstance(t, CurvedDriver) and len(t.lags) > 1 and model.second_delay
    ]
    terms += [second_delay(term, slab) for term in bent]

    groups = tuple(sorted(set(panel.groups))) if model.drift.group_shocks else ()
    drift = replace(
        model.drift,
        autocorrelation=model.drift.autocorrelation and not response.is_count,
        student_t=model.drift.student_t and not response.is_count,
        rhythm=model.drift.rhythm and bool(cycles),
        group_shocks=bool(groups),
        unit_effects=model.drift.unit_effects
        and bool(names)
        and (bool(model.derived) or _own_covariates(panel)),
        reading_error=model.drift.reading_error and response.kind == "level",
    )
    trailing = response.recent_size(response.state(panel), times, drift.level_window)[observed]
    offset = 0.1 * scale * (not response.reads_logs)
    since = panel.grid.since_break()
    idle = (since[times] < run_in) | (since[times + response.lead] < 0)
    equation = Equation(
        terms=tuple(terms),
        basis=TimeBasis.build(model.smooth, model.basis_size, len(window), steady=model.steady),
        selection=selection,
        drift=drift,
        first=window.start,
        history=history,
        growth_centre=centre,
        growth_scale=scale,
        recent_offset=offset,
        recent_centre=float(np.nanmean(np.log(trailing + offset))),
        scale_floor=max(0.001, tied / 2),
        response=response,
        parts=_unit_parts(drift, cycles, window, response),
        groups=groups,
        run_in=run_in,
        units=panel.units,
        idle=tuple(np.flatnonzero(idle).tolist()),
    )
    if model.neighbours is not None:
        shared = shared_shock_terms(Design.build(equation, panel), panel.units)
        equation = replace(equation, terms=(*terms, *shared))
    if not equation.parts:
        return equation
    evidence = replace(Design.build(equation, panel).evidence(), weights=rows.weights)
    parts = [part.with_traits(evidence, window) for part in equation.parts]
    return replace(equation, parts=tuple(p for p in parts if p.traits or not isinstance(p, Echo)))


def needed_history(model: ModelSpec, panel: Panel) -> int:
    """How far back a row needs the response: `history`, or an own lag beyond it."""
    return max([model.history, *model.own_lags(Response.of(panel).first_lag)[-1:]])


def needed_run_in(model: ModelSpec, panel: Panel) -> int:
    """The steps after a break that are not modelled: alike for models with the same settings."""
    names = (*panel.covariate_names, *model.derived)
    lags = (model.delay_of(name).lags(model.max_lag)[-1] for name in names)
    return max([needed_history(model, panel), model.max_lag, *lags])


def _own_covariates(panel: Panel) -> bool:
    """Whether any covariate is measured for the units, and not only for their groups.

    Units' own slopes on their group's series would only be more loadings on its shocks, and any
    series would serve for that.
    """
    if len(set(panel.groups)) in (0, 1, len(panel.units)):
        return bool(panel.covariate_names)
    _, first, group_of = np.unique(panel.groups, return_index=True, return_inverse=True)
    return any((values != values[first[group_of]]).any() for values in panel.covariates)


def _periods(model: ModelSpec, panel: Panel, window: range) -> Sequence[float]:
    week = _WEEKS.get(panel.grid.step_name, np.inf) if panel.grid.dated else np.inf
    automatic = isinstance(model.periods, AutomaticPeriods) and len(window) >= 3 * week
    return [week] if automatic else model.periods


def _unit_parts(
    drift: Drift, cycles: list[Cycle], window: range, response: Response
) -> tuple[UnitPart, ...]:
    width = int(np.clip(len(window) // _WANDER_STEPS, 2, _MOST_WANDER))
    width = min(width, max((len(window) - 1) // 3, 1))
    rhythms = [Rhythm(name=f"rhythm {c.period:g}", width=c.width, period=c.period) for c in cycles]
    return (
        *[Baseline(name="baseline", opening=len(window) < LONG_WINDOW)] * drift.baseline,
        *rhythms * drift.rhythm,
        *[Wander(name="wander", width=width, fades=response.is_count)] * drift.wander,
        *[Echo(name="echo", series=np.zeros(len(window)))] * bool(drift.factors),
        *(Factor(name=f"factor {number + 1}", number=number) for number in range(drift.factors)),
    )


def _roughness(rows: Rows, growth: Array) -> tuple[float, float]:
    """A robust size of the growth's changes from step to step, and the share that are zero.

    Exact repeats, as in sparse counts, would let the drift's scale fall to nothing, so their
    share sets its floor.
    """
    change = np.diff(growth)
    change = change[:, np.isfinite(change).any(axis=0)]
    rounding = ROUNDING * np.nanmax(np.abs(rows.response.state(rows.panel)))
    moving = np.abs(change) > rounding
    apart = np.abs(change - np.nanmedian(change, axis=0))[moving] if moving.any() else np.zeros(0)
    if not (apart > rounding).any():
        raise InputError(
            f"{'The growth of ' * rows.response.carry}{rows.panel.response_name!r} never changes "
            "in the window, or changes alike in all units, so there is nothing to learn from. "
            "Choose another response or window."
        )
    return float(np.median(apart[apart > rounding])), 1 - moving.sum() / np.isfinite(change).sum()


def _amplitudes(least: float, most: float, ratio: float) -> Array:
    return np.geomspace(
        least, most, min(12, 1 + int(np.ceil(np.log(most / least) / np.log(ratio))))
    )


def _cycle(period: float, amplitudes: Array) -> Cycle:
    width = min(2 * _MOST_HARMONICS, int(np.ceil(period)) - 1)
    filters = np.full((width, 1), width**-0.5)
    return Cycle(name=f"period {period:g}", amplitudes=amplitudes, filters=filters, period=period)
