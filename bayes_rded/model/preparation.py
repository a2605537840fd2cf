"""From a model and a panel to a design, saying what was left out on the way."""

from dataclasses import replace

import numpy as np

from bayes_rded.data.columns.unit_columns import of_each_unit
from bayes_rded.data.gaps import refuse_large_fills
from bayes_rded.data.last_period import unfinished_notes
from bayes_rded.data.neighbours import among
from bayes_rded.data.panel import Panel
from bayes_rded.data.phrases import count, quoted
from bayes_rded.data.screening import is_fixed
from bayes_rded.errors import InputError, suggest
from bayes_rded.model.design import Design
from bayes_rded.model.families import family_of
from bayes_rded.model.inputs import Inputs, read_inputs
from bayes_rded.model.layout import lay_out, needed_history, needed_run_in
from bayes_rded.model.layout_notes import layout_notes
from bayes_rded.model.one_series import for_one_series
from bayes_rded.model.spec import Automatic, Delay, ModelSpec
from bayes_rded.model.terms import Driver
from bayes_rded.model.window import (
    MIN_TIMES,
    Model,
    check_seasons,
    choose_window,
    room_for_lags,
    sized_to,
    with_defaults,
)


def used_covariates(model: ModelSpec, panel: Panel) -> tuple[str, ...]:
    if not isinstance(panel, Panel):
        raise InputError(
            f"Expected a Panel, not a {type(panel).__name__}. Make one with "
            "Panel.from_frame(table, unit=..., time=..., response=...)."
        )
    drivers = [driver for driver, _ in model.modifiers.values()]
    others = (name for name in model.covariates if name not in model.derived)
    bent = [name for name in model.nonlinear if name != panel.response_name]
    for name in (*others, *bent, *model.shared, *model.between, *drivers, *model.beliefs):
        if name not in panel.covariate_names:
            raise InputError(
                f"The model names {name!r}, which is not among the panel's covariates. "
                + suggest(name, panel.covariate_names)
                + " To keep one that is equal in all units, read the panel with shared= too."
                * (name in model.shared)
                + " Read the panel with between= too." * (name in model.between)
                + "".join(f" {note}" for note in panel.notes if repr(name) in note)
            )
    for name in bent:
        if (kind := model.delay_of(name).kind) in ("distributed", "none"):
            raise InputError(
                f"{name!r} cannot be nonlinear, since its kind is {kind!r}. Make it discrete."
            )
    for name in model.between:
        of_each_unit(
            panel.covariates[panel.covariate_names.index(name)], name, panel.units, new=False
        )
    read = _modifying_columns(model, panel)
    names = tuple(
        name
        for name in panel.covariate_names
        if name in read or model.delay_of(name).kind != "none"
    )
    for name in {*model.derived} & {*panel.covariate_names, panel.response_name}:
        raise InputError(f"A column called {name!r} would be confused with that term. Rename it.")
    if "intercept" in (*names, panel.response_name):
        raise InputError("A column called 'intercept' would be confused with alpha. Rename it.")
    return names


def _modifying_columns(model: ModelSpec, panel: Panel) -> set[str]:
    """Those that modifiers read. They stay in the panel even if they are no candidates."""
    known = [*panel.covariate_names, panel.response_name, *filter(None, [panel.group_name])]
    for driver, column in model.modifiers.values():
        if column not in known:
            raise InputError(
                f"The modifier {column!r} is not among the panel's columns. To keep one that is no "
                f"driver itself, read the panel with modifier= too. {suggest(column, known)}"
            )
        if driver in panel.levels:
            raise InputError(
                f"{driver!r} holds text, so it has no slope to modify. Put it on the right of "
                "--modifier (modifier=), and a numeric driver on the left."
            )
    return {name for pair in model.modifiers.values() for name in pair}


def settled(model: Model, panel: Panel, start: object, end: object) -> Model:
    """The model with all that it left open chosen for this panel."""
    names = used_covariates(model, panel)
    if model.prior and isinstance(model.max_lag, Automatic):
        raise InputError(
            f"The prior of {quoted(model.prior)} is on the response at the step --max-lag "
            "(max_lag=). Give that too."
        )
    for name in model.beliefs:
        delay = model.delay_of(name)
        if delay.kind == "none" or delay.lags(model.max_lag)[0] > model.max_lag:
            raise InputError(
                f"{name!r} has a sign or a prior, but cannot act by the step --max-lag (max_lag=). "
                "Let it, or leave those out."
            )
    if panel.between:
        model = replace(model, between=[*model.between, *panel.between])
    if len(panel.units) == 1:
        model = for_one_series(model, panel)
    room = room_for_lags(panel, start, end)
    moving = [
        name for name in names if not is_fixed(panel.covariates[panel.covariate_names.index(name)])
    ]
    model = with_defaults(model, panel, room, lagged=bool(moving or model.derived))
    if panel.response_name in model.nonlinear and not model.own_lags(family_of(panel).first_lag):
        raise InputError(
            f"A bend in {panel.response_name!r} is part of its own past, which this model lacks. "
            "Give it one, with a --history (history=) of 1 or more."
        )
    return sized_to(model, len(model_window(model, panel, start, end)))


def model_window(model: ModelSpec, panel: Panel, start: object, end: object) -> range:
    """The window of a `settled` model.

    By default it leaves room for `history` and `max_lag`, as far as the series allow, even where
    the terms do not use them, so that models fitted with the same settings share their rows.
    """
    reach = _reach(model, panel, used_covariates(model, panel))
    window = choose_window(panel, family_of(panel), reach=reach, start=start, end=end)
    room = min(max(model.history + panel.cumulative, model.max_lag), window.stop - MIN_TIMES)
    return range(max(window.start, room), window.stop) if start is None else window


def prepare(
    model: ModelSpec, panel: Panel, *, start: object = None, end: object = None, gaps: str = "fill"
) -> tuple[Panel, Design, tuple[str, ...]]:
    """The units and covariates that are used, unfilled; their design; and notes on both."""
    model, whole = settled(model, panel, start, end), panel
    window = model_window(model, panel, start, end)
    choices = _lost_rows(model, panel, window) if start is None else []
    if model.neighbours is not None:
        links, remarks = among(model.neighbours, panel.units)
        model, choices = replace(model, neighbours=links), [*choices, *remarks]
    panel = _usable_units(model, panel.select_covariates(used_covariates(model, panel)), window)
    reach = _reach(model, panel, panel.covariate_names)
    if gaps == "fill":
        refuse_large_fills(panel, window.start - reach, window[-1])
    inputs = read_inputs(panel, family_of(panel), window, reach, gaps)
    _check_units(len(inputs.panel.units), model, "")
    design = lay_out(model, inputs, window)
    if left_out := _not_assessable(model, design):
        out = dict.fromkeys(left_out, Delay(kind="none"))
        nonlinear = [name for name in model.nonlinear if name not in out]
        model = replace(model, covariates={**model.covariates, **out}, nonlinear=nonlinear)
        panel = panel.select_covariates(used_covariates(model, panel))
        inputs = read_inputs(panel, family_of(panel), window, reach, gaps)
        design = lay_out(model, inputs, window)
    names = used_covariates(model, whole)
    notes = (
        *inputs.panel.notes,
        *filter(None, left_out.values()),
        *unfinished_notes(panel, window[-1] + inputs.family.lead),
        *choices,
        *layout_notes(inputs, design, names),
    )
    if inputs.panel.units != panel.units:
        panel = panel.select_units(inputs.panel.units)
    return panel.select_covariates(names), design, tuple(dict.fromkeys(notes))


def _usable_units(model: ModelSpec, panel: Panel, window: range) -> Panel:
    history, run_in = needed_history(model, panel), needed_run_in(model, panel)
    check_seasons(panel.grid, window, run_in)
    alone = panel.select_covariates([])
    usable = Inputs(alone, family_of(panel), alone).usable(window, history, run_in).any(axis=1)
    if usable.all():
        return panel
    units = np.array(panel.units, dtype=object)
    note = (
        f"Left out {count((~usable).sum(), 'unit')} with no row in the window that has "
        f"{history} steps of history before it: {quoted(units[~usable])}."
    )
    _check_units(
        int(usable.sum()), model, f"{note} A smaller --history (history=) would keep more. "
    )
    return replace(panel.select_units(units[usable]), notes=(*panel.notes, note))


def _reach(model: ModelSpec, panel: Panel, covariates: tuple[str, ...]) -> int:
    drivers = (
        model.delay_of(name).lags(model.max_lag)[-1] for name in (*covariates, *model.derived)
    )
    return max([0, *model.own_lags(family_of(panel).first_lag)[-1:], *drivers])


def _not_assessable(model: ModelSpec, design: Design) -> dict[str, str]:
    """A note for each driver that cannot be told from the shocks, or from the baselines."""
    reasons: dict[str, list[str]] = {}
    for index, term in design.equation.of_kind(Driver).items():
        if not term.filters.any():
            reason = "equal in all units within the window, so no effect can be told"
        elif (
            model.drift.baseline
            and not term.between
            and np.ptp(design.series[index][term.delay.further :], axis=0).max() < 1e-9
        ):
            reason = (
                "constant within each unit, apart from what all units share, so not assessable "
                "beside the units' own baselines (--between, or between=, compares units instead)"
            )
        else:
            continue
        if model.delay_of(term.name).forced:
            raise InputError(f"Cannot force what is {reason}: {term.name!r}. Take it out.")
        modifies = any(term.name == column for _, column in model.modifiers.values())
        reasons.setdefault("" if modifies else reason, []).append(term.name)
    notes = {why: why and f"Left out as {why}: {quoted(n, 20)}." for why, n in reasons.items()}
    return {name: notes[why] for why, names in reasons.items() for name in names}


def chosen_defaults(given: ModelSpec, model: ModelSpec, panel: Panel) -> tuple[str, ...]:
    """A remark on the lags and the history, if the `settled` model has shortened them."""
    if (given.max_lag, given.history) == (model.max_lag, model.history):
        return ()
    step, times = panel.grid.step_name, (~panel.grid.resting()).sum()
    lags = f"lags of up to {count(model.max_lag, step)}" if model.max_lag else "no lags"
    history = f"a history of {count(model.history, step)}" if model.history else "no history"
    return (
        f"Chose {lags} and {history} for {count(times, step)} of data. "
        "--max-lag (max_lag=) and --history (history=) set others.",
    )


def _lost_rows(model: ModelSpec, panel: Panel, window: range) -> list[str]:
    if not len(window) < window.start <= max(model.max_lag, model.history):
        return []
    return [
        f"Only {len(window)} of {count(window.stop, panel.grid.step_name)} are modelled, since the "
        "others supply lags and history. Lower --max-lag (max_lag=) and --history (history=)."
    ]


def _check_units(units: int, model: ModelSpec, context: str) -> None:
    """The model of one series is the only one that does not compare units."""
    if units < 1 + (model.drift.baseline or model.drift.unit_scale):
        raise InputError(
            f"{context}Too few units are left: {units}. Check that --unit (unit=) names the right "
            "column, or give the rows of one unit alone, as a single series."
        )
