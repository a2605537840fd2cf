"""What to say of a design: the rows that it lacks, and what its units share."""

import numpy as np

from bayes_rded.data.columns.answers import separates, unchanging
from bayes_rded.data.kinds import is_switch
from bayes_rded.data.panel import Panel
from bayes_rded.data.phrases import count, quoted
from bayes_rded.data.screening import odd_unit
from bayes_rded.model.derived_terms import SharedShock
from bayes_rded.model.design import Design
from bayes_rded.model.inputs import Inputs
from bayes_rded.model.terms import Driver

_SPANS = " To use the growth across gaps too, give the length of a step with --step (step=)."


def layout_notes(inputs: Inputs, design: Design, covariates: tuple[str, ...]) -> list[str]:
    grouped = _group_notes(inputs.panel.select_covariates(covariates), design.equation.window)
    return [*_row_notes(inputs, design), *_shock_notes(design), *grouped]


def _row_notes(inputs: Inputs, design: Design) -> list[str]:
    equation, panel, rows = design.equation, inputs.panel, f"{inputs.family.row_name}s"
    aside, notes = inputs.family.set_aside(panel, equation.window)
    possible = np.delete(design.observed | aside.T, list(equation.idle), axis=0)
    missing, size = int((~possible).sum()), possible.size
    if panel.grid.uneven:
        size = int(np.isfinite(inputs.outcomes[:, equation.window]).sum())
        missing = size - int(design.observed.sum())
    span = slice(max(equation.first - equation.history, 0), equation.window.stop)
    bridged = int(inputs.bridged()[:, span].sum())
    if missing:
        notes.append(
            f"Left {missing:,} of {size:,} {rows} out of the likelihood, "
            f"because {panel.response_name!r} is missing there or in the history before."
            + (_SPANS if inputs.family.lead and bridged and not panel.grid.uneven else "")
        )
    if bridged and equation.history:
        notes.append(
            f"Filled {count(bridged, 'value')} of {panel.response_name!r} with what was to be "
            "expected, for use as history only."
        )
    if equation.family.bounded:
        notes += _answer_notes(inputs, design)
    if equation.scale_floor > 0.1:
        notes.append(
            f"{2 * equation.scale_floor:.0%} of the {rows} repeat the one before exactly, as "
            "sparse counts do. The model treats them as continuous, so its bands are approximate. "
            'For numbers of events, use --response-kind count (response_kind="count").'
        )
    return notes


def _answer_notes(inputs: Inputs, design: Design) -> list[str]:
    name, window = inputs.panel.response_name, np.array(design.equation.window)
    shares = np.where(design.observed.T, inputs.outcomes[:, window], np.nan)
    sure = [
        term.name
        for term in design.equation.of_kind(Driver).values()
        if term.columns == (term.name,)
        and any(separates(inputs.column(term.name)[:, window - lag], shares) for lag in term.lags)
    ]
    note = (
        f"{name!r} is told without fail by {quoted(sure)} (separation). The data then set no upper "
        "limit on the effect, and its size rests on the prior."
    )
    return [*unchanging(shares, name), *([note] if sure else [])]


def _shock_notes(design: Design) -> list[str]:
    if not (terms := [*design.equation.of_kind(SharedShock).values()]):
        return []
    slope = terms[0].filters[0, 0] * design.equation.growth_scale
    return [
        f"Neighbours share shocks: a unit's error moves by {slope:.2f} with its neighbours' in the "
        "same step. A shock that lasts looks like an effect at the first lag, so one of up to "
        "about that size is not credited to them. Forecasts use it all the same."
    ]


def _group_notes(panel: Panel, window: range) -> list[str]:
    """Covariates measured for groups of units, as a state's are for its counties."""
    probe = np.random.default_rng(0).random(len(window))
    courses = (panel.covariates[:, :, window.start : window.stop] * probe).sum(axis=2)
    moving = np.ptp(panel.covariates[:, :, window.start : window.stop], axis=2).any(axis=1)
    grouped = [
        name
        for name, course, moves, values in zip(
            panel.covariate_names, courses, moving, panel.covariates, strict=True
        )
        if moves and 3 < 3 * len(np.unique(course)) <= len(course)
        if odd_unit(values) is None and not is_switch(values)
    ]
    if not grouped or panel.groups:
        return []
    return [
        f"Groups of units share the same series of {quoted(grouped)}. If they also share their "
        "noise, bands are too narrow and inclusion too sure. Name the groups with --group (group=)."
    ]
