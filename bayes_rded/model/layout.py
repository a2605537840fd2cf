"""Lay a model out for a panel: choose its terms, and scale their priors from the data."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError
from bayes_rded.model import priors
from bayes_rded.model.curves import TimeBasis
from bayes_rded.model.design import Design
from bayes_rded.model.equation import Equation
from bayes_rded.model.families import Family, family_of
from bayes_rded.model.inputs import Inputs
from bayes_rded.model.one_series import seasons
from bayes_rded.model.parts.unit_parts import (
    LONG_WINDOW,
    Baseline,
    CovariateFactor,
    Factor,
    RandomWalk,
    Rhythm,
    UnitPart,
)
from bayes_rded.model.shared_shocks import shared_shock_terms
from bayes_rded.model.sparsity import Sparsity, horseshoe, spike_and_slab
from bayes_rded.model.spec import AutomaticPeriods, Drift, ModelSpec
from bayes_rded.model.term_layout import (
    ROUNDING,
    Modelled,
    bend_term,
    driver_term,
    own_terms,
    second_delay,
)
from bayes_rded.model.terms import CurvedDriver, Cycle, Driver, Term

_MOST_HARMONICS = 3
_WEEKS = {"day": 7.0, "business day": 5.0}
_WALK_STEPS, _MOST_COSINES = 10, 20  # the steps for each function of a random walk; their limit


def lay_out(model: ModelSpec, inputs: Inputs, window: range) -> Design:
    panel, family, times = inputs.panel, inputs.family, np.array(window)
    history, run_in = needed_history(model, panel), needed_run_in(model, panel)
    rows = Modelled(inputs, window, inputs.usable(window, history, run_in), model.quiet_centre)
    scale, floor = family.scaling(*_roughness(rows))
    terms, sparsity = _terms(model, rows, scale)
    cycles = [term for term in terms[1:] if isinstance(term, Cycle)]
    names = [term.name for term in terms if isinstance(term, Driver)]
    used = dict.fromkeys(family.lacks, False) | {
        "rhythm": bool(cycles),
        "group_shocks": bool(panel.groups),
        "unit_effects": _of_units(inputs, names),
    }
    absent: dict[str, Any] = {name: False for name in used if not used[name]}
    error_model = replace(model.drift, **absent)
    trailing = family.recent_size(inputs.state, times, error_model.level_window)[rows.observed]
    offset, since = 0.0 if family.logged else 0.1 * scale, panel.grid.since_break()
    weights = rows.observed * rows.weights[:, None]
    equation = Equation(
        terms=tuple(terms),
        basis=TimeBasis.build(model.smooth, model.basis_size, len(window), steady=model.steady),
        sparsity=sparsity,
        error_model=error_model,
        first=window.start,
        history=history,
        growth_centre=family.centre(
            float(np.average(np.nan_to_num(rows.outcomes), weights=weights))
        ),
        growth_scale=scale,
        recent_offset=offset,
        recent_centre=float(np.nanmean(np.log(trailing + offset))),
        scale_floor=floor,
        family=family,
        parts=tuple(_unit_parts(error_model, cycles, window, family)),
        groups=tuple(sorted(set(panel.groups))) if error_model.group_shocks else (),
        run_in=run_in,
        attendance=() if rows.observed.all() else tuple(rows.observed.sum(axis=0).tolist()),
        units=panel.units,
        beliefs={name: each for name, each in model.beliefs.items() if name in names},
        idle=tuple(
            np.flatnonzero((since[times] < run_in) | (since[times + family.lead] < 0)).tolist()
        ),
    )
    design = Design.build(equation, inputs)
    if shared := shared_shock_terms(design, panel.units):
        design = Design.build(replace(equation, terms=(*terms, *shared)), inputs)
    if not equation.parts:
        return design
    evidence = replace(design.evidence(), weights=rows.weights)
    parts = [part.with_mundlak(evidence, window) for part in equation.parts]
    return design.with_parts([p for p in parts if p.mundlak or not isinstance(p, CovariateFactor)])


def _terms(model: ModelSpec, rows: Modelled, scale: float) -> tuple[list[Term], Sparsity]:
    variation = max(1.0, float(np.nanstd(rows.outcomes)) / scale)
    wide = priors.wide_amplitudes(variation)
    slab = model.prior_scale * priors.slab_amplitudes(variation)
    names = (*rows.panel.covariate_names, *model.derived)
    names = tuple(name for name in names if model.delay_of(name).kind != "none")
    candidates = [name for name in names if not model.delay_of(name).forced]
    share = model.prior_inclusion or priors.expected_share(len(candidates))
    if model.sparsity == "horseshoe":
        sparsity = horseshoe(slab, share)
    else:
        sparsity = spike_and_slab(slab, share, len(candidates))
    terms: list[Term] = [Cycle(name="intercept", amplitudes=wide, filters=np.ones((1, 1)))]
    terms += [_cycle(period, wide) for period in _periods(model, rows)]
    terms += own_terms(model, rows, wide, scale)
    if rows.panel.response_name in model.nonlinear:
        terms.append(bend_term(rows, wide))
    for name in names:
        term = driver_term(model, name, rows, slab)
        if name in candidates and model.sparsity != "none":
            term = replace(term, selectable=True, amplitudes=sparsity.amplitudes)
        terms.append(term)
    if model.second_delay:
        bent = [term for term in terms if isinstance(term, CurvedDriver) and len(term.lags) > 1]
        terms += [second_delay(term, slab) for term in bent]
    return terms, sparsity


def needed_history(model: ModelSpec, panel: Panel) -> int:
    """How far back a row needs the response: `history`, or an own lag beyond it."""
    return max([model.history, *model.own_lags(family_of(panel).first_lag)[-1:]])


def needed_run_in(model: ModelSpec, panel: Panel) -> int:
    """The steps after a break that are not modelled: alike for models with the same settings."""
    names = (*panel.covariate_names, *model.derived)
    lags = (model.delay_of(name).lags(model.max_lag)[-1] for name in names)
    return max([needed_history(model, panel), model.max_lag, *lags])


def _of_units(inputs: Inputs, drivers: list[str]) -> bool:
    """Whether any driver is measured for the units, and not only for their groups.

    Units' own slopes on their group's series would only be more loadings on its shocks, and any
    series would serve for that.
    """
    panel = inputs.panel
    if len(set(panel.groups)) in (0, 1, len(panel.units)) or {*drivers} - {*panel.covariate_names}:
        return bool(drivers)
    _, first, group_of = np.unique(panel.groups, return_index=True, return_inverse=True)
    return any((values != values[first[group_of]]).any() for values in map(inputs.column, drivers))


def _periods(model: ModelSpec, rows: Modelled) -> Sequence[float]:
    if not isinstance(model.periods, AutomaticPeriods):
        return model.periods
    grid = rows.panel.grid
    week = _WEEKS.get(grid.step_name, np.inf) if grid.dated else np.inf
    weekly = [week] if len(rows.window) >= 3 * week else []
    return weekly + (seasons(rows.panel, rows.outcomes[0]) if len(rows.outcomes) == 1 else [])


def _unit_parts(
    switches: Drift, cycles: list[Cycle], window: range, family: Family
) -> Iterator[UnitPart]:
    if switches.baseline:
        yield Baseline(name="baseline", opening=len(window) < LONG_WINDOW)
    for cycle in cycles if switches.rhythm else ():
        yield Rhythm(name=f"rhythm {cycle.period:g}", width=cycle.width, period=cycle.period)
    if switches.wander:
        width = int(np.clip(len(window) // _WALK_STEPS, 2, _MOST_COSINES))
        width = min(width, max((len(window) - 1) // 3, 1))
        yield RandomWalk(name="wander", width=width, fades=family.compounds)
    if switches.factors:
        yield CovariateFactor(name="echo", series=np.zeros(len(window)))
    for number in range(switches.factors):
        yield Factor(name=f"factor {number + 1}", number=number)


def _roughness(rows: Modelled) -> tuple[float, float]:
    """A robust size of the outcome's changes from step to step, and the share that are zero."""
    change = rows.changes[:, np.isfinite(rows.changes).any(axis=0)]
    rounding = ROUNDING * np.nanmax(np.abs(rows.inputs.state))
    moving = np.abs(change) > rounding
    shared = (
        np.nanmedian(change, axis=0) * (np.isfinite(change).sum(axis=0) > 1) if moving.any() else 0
    )
    apart = np.abs(change - shared)[moving]
    if not (apart > rounding).any():
        raise InputError(
            f"{'The growth of ' * rows.family.carry}{rows.panel.response_name!r} never changes "
            "in the window, or changes alike in all units, so there is nothing to learn from. "
            "Choose another response or window."
        )
    return float(np.median(apart[apart > rounding])), 1 - moving.sum() / np.isfinite(change).sum()


def _cycle(period: float, amplitudes: Array) -> Cycle:
    width = min(2 * _MOST_HARMONICS, int(np.ceil(period)) - 1)
    filters = np.full((width, 1), width**-0.5)
    return Cycle(name=f"period {period:g}", amplitudes=amplitudes, filters=filters, period=period)
