"""From a model and a panel to a design, saying what was left out on the way."""

from dataclasses import replace

import numpy as np

from bayes_rded.data.gaps import fill_gaps
from bayes_rded.data.panel import Panel
from bayes_rded.data.phrases import count, quoted
from bayes_rded.errors import InputError, suggest
from bayes_rded.model.design import Design
from bayes_rded.model.layout import lay_out
from bayes_rded.model.rows import LONGEST_BRIDGE, bridge, usable_rows
from bayes_rded.model.spec import ModelSpec
from bayes_rded.model.window import MIN_TIMES, choose_window

MIN_UNITS = 3


def used_covariates(model: ModelSpec, panel: Panel) -> tuple[str, ...]:
    if not isinstance(panel, Panel):
        raise InputError(
            f"Expected a Panel, not a {type(panel).__name__}. Make one with "
            "Panel.from_frame(table, unit=..., time=..., response=...)."
        )
    for name in model.covariates:
        if name not in panel.covariate_names:
            raise InputError(
                f"The model names {name!r}, which is not among the panel's covariates. "
                + suggest(name, panel.covariate_names)
            )
    names = tuple(name for name in panel.covariate_names if model.delay_of(name).kind != "none")
    if "intercept" in (*names, panel.response_name):
        raise InputError("A column called 'intercept' would be confused with alpha. Rename it.")
    return names


def model_window(model: ModelSpec, panel: Panel, start: object, end: object) -> range:
    """The window. By default it leaves room for `history` and `max_lag` even where the model's
    terms do not use them, so that models fitted with the same settings share their rows.
    """
    reach = _reach(model, used_covariates(model, panel))
    window = choose_window(panel, reach=reach, start=start, end=end)
    common = range(max(window.start, model.history, model.max_lag), window.stop)
    return common if start is None and len(common) >= MIN_TIMES else window


def prepare(
    model: ModelSpec, panel: Panel, *, start: object = None, end: object = None, gaps: str = "fill"
) -> tuple[Panel, Design, tuple[str, ...]]:
    """The units and covariates that are used, unfilled; their design; and notes on both."""
    window = model_window(model, panel, start, end)
    panel = panel.select_covariates(used_covariates(model, panel))
    usable = usable_rows(panel.response, window, model.history).any(axis=1)
    if not usable.all():
        units = np.array(panel.units, dtype=object)
        note = (
            f"Left out {count((~usable).sum(), 'unit')} with no growth in the window that has "
            f"{model.history} steps of history before it: {quoted(units[~usable])}."
        )
        _check_units(int(usable.sum()), f"{note} A smaller --history would keep more. ")
        panel = replace(panel.select_units(units[usable]), notes=(*panel.notes, note))
    filled = filled_panel(model, panel, window, gaps)
    _check_units(len(filled.units), "")
    equation = lay_out(model, filled, window)
    flat = [t.name for t in equation.terms if t.role == "driver" and not t.filters.any()]
    if flat:
        why = f"equal in all units within the window, so no effect can be told: {quoted(flat)}"
        if any(model.delay_of(name).forced for name in flat):
            raise InputError(f"Cannot force what is {why}. Take it out of the model.")
        filled = filled.select_covariates(n for n in filled.covariate_names if n not in flat)
        filled = replace(filled, notes=(*filled.notes, f"Left out as {why}."))
        equation = lay_out(model, filled, window)
    design = Design.build(equation, filled)
    if filled.units != panel.units:
        panel = panel.select_units(filled.units)
    notes = (*filled.notes, *_row_notes(filled, design), *_shared_covariate_notes(filled, window))
    return panel.select_covariates(filled.covariate_names), design, notes


def filled_panel(model: ModelSpec, panel: Panel, window: range, gaps: str) -> Panel:
    """Cut after the window's last increment, then filled: later data never changes a fit."""
    first = window.start - _reach(model, panel.covariate_names)
    return fill_gaps(panel.until(window.stop), gaps, first=first, last=window[-1])


def _reach(model: ModelSpec, covariates: tuple[str, ...]) -> int:
    drivers = (model.delay_of(name).lags(model.max_lag)[-1] for name in covariates)
    return max([model.own_delay().lags(model.history)[-1], *drivers])


def _check_units(units: int, context: str) -> None:
    if units < MIN_UNITS:
        raise InputError(
            f"{context}Too few units: {units}. Effects are learnt by comparing units, so a fit "
            f"needs at least {MIN_UNITS}. Check that --unit names the right column, or add units."
        )


def _row_notes(panel: Panel, design: Design) -> list[str]:
    equation, notes = design.equation, []
    missing = int((~design.observed).sum())
    if missing:
        notes.append(
            f"Left {missing:,} of {design.observed.size:,} increments out of the likelihood, "
            f"because {panel.response_name!r} is missing there or in the history before."
        )
    span = slice(max(equation.first - equation.history, 0), equation.window.stop)
    bridged = int((np.isnan(panel.response) & ~np.isnan(bridge(panel.response)))[:, span].sum())
    if bridged:
        notes.append(
            f"Interpolated {count(bridged, 'value')} of {panel.response_name!r}, in gaps of up to "
            f"{LONGEST_BRIDGE} steps, for use as history only."
        )
    if equation.scale_floor > 0.1:
        notes.append(
            f"{2 * equation.scale_floor:.0%} of the increments repeat the one before exactly, as "
            "sparse counts do. The model treats growth as continuous, so its bands are approximate."
        )
    return notes


def _shared_covariate_notes(panel: Panel, window: range) -> list[str]:
    """Covariates measured for groups of units, as a state's are for its counties."""
    probe = np.random.default_rng(0).random(len(window))
    courses = (panel.covariates[:, :, window.start : window.stop] * probe).sum(axis=2)
    moving = np.ptp(panel.covariates[:, :, window.start : window.stop], axis=2).any(axis=1)
    grouped = [
        name
        for name, course, moves in zip(panel.covariate_names, courses, moving, strict=True)
        if moves and 3 * len(np.unique(course)) <= len(course)
    ]
    if not grouped:
        return []
    return [
        f"Groups of units share the same series of {quoted(grouped)}. The model treats units as "
        "independent: if units in a group also share their noise, bands are too narrow and "
        "inclusion too sure. Fit the groups' totals to check."
    ]
