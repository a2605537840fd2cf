"""Turn a long table, one row for each unit and time, into the arrays of a panel."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data import odd_units, screening
from bayes_rded.data.calendars import gathering, seasons
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.columns import blanks
from bayes_rded.data.columns.answers import check_answers
from bayes_rded.data.columns.categories import MOST_CATEGORIES
from bayes_rded.data.columns.counts import filled_exposure
from bayes_rded.data.columns.reader import ColumnReader, NotNumbers
from bayes_rded.data.columns.unit_columns import FIXED, coded, of_each_unit
from bayes_rded.data.columns.wild_cells import wild_cells
from bayes_rded.data.files.table import Table
from bayes_rded.data.kinds import appearance, doubt_about_kind
from bayes_rded.data.modifiers import modifier_pairs
from bayes_rded.data.names import find_column, matches
from bayes_rded.data.phrases import count, first_cell, quoted
from bayes_rded.data.request import Request
from bayes_rded.data.tables.duplicates import called
from bayes_rded.data.tables.sources import Sources
from bayes_rded.errors import InputError
from bayes_rded.limits import check_ulimit

_COPY = (
    "a copy of the response {!r} in another form, which would hide every driver (to keep it, "
    "name it in --covariates, or covariates=)"
)
_LOGGED_KINDS = {
    "count": "A count's effects are on its log rate",
    "binary": "A binary response's effects are on its log odds",
}
_ASKED_COPY = "A copy of the response would hide every driver, and there seems to be one"


class Assembly(NamedTuple):
    """A panel's fields, and the (unit, time) cells for which the table had a row."""

    fields: dict[str, Any]
    listed: Array


def assemble(sources: Sources, request: Request) -> Assembly:
    """Read the tables, which are used up: each column is released as soon as it is converted."""
    table, unit, time = _all_columns(sources), sources.unit, sources.time
    if request.latest is not None:
        find_column(request.latest, table.columns, "latest")
        table.labels.update(called(request.latest, table.columns))
    response, group, exposure, candidates = _choose_columns(table, sources, request)
    logged = _listed(request.log, table, "log")
    shared = _listed(request.shared, table, "shared")
    pairs = [_listed(pair, table, "modifier") for pair in modifier_pairs(request.modifier)]
    given = [request.between] if isinstance(request.between, str) else request.between or ()
    between = list(dict.fromkeys(n for each in given for n in _listed(each, table, "between")))
    for name in {unit, time, response, exposure, group}.intersection(between):
        raise InputError(
            f"{name!r} has another role, so it cannot be in --between (between=) too. Take it out "
            "of one, or copy the column."
        )
    candidates += [name for name in between if name not in candidates]
    taken = {unit, time, response, group, exposure, *candidates}
    candidates += dict.fromkeys(name for pair in pairs for name in pair if name not in taken)
    modifying = {pair[-1] for pair in pairs}
    for name in set(logged) - {response, *candidates}:
        raise InputError(
            f"--log (log=) names {name!r}, which is neither the response nor a covariate. Add it "
            "to --covariates (covariates=), or leave it out."
        )
    if response in logged and request.response_kind in _LOGGED_KINDS:
        raise InputError(
            f"{_LOGGED_KINDS[request.response_kind]} already. Take {response!r} out of --log "
            "(log=)."
        )
    names = [response, *filter(None, [exposure]), *candidates]
    told = _told(request, table, names, candidates)
    reader = ColumnReader(sources, request, names, told, between)
    groups = () if group is None else reader.labels(group)
    outcome = reader.read_response(response)
    rows, grid = reader.rows, reader.grid
    shape = outcome.shape
    sizes = None if exposure is None else reader.read(exposure, driver=False)
    if request.response_kind == "binary":
        check_answers(outcome, sizes, response, rows.units, grid)
    if exposure is not None and sizes is not None:
        sizes, filling = filled_exposure(sizes, outcome, exposure, rows.units, grid)
        table.notes += filling
    screen, alone = request.known is None, len(rows.units) == 1
    check_ulimit(
        8 * (1 + len(candidates)) * outcome.size, ", or name fewer --covariates (covariates=)"
    )
    columns = np.empty((1 + len(candidates), *shape))
    columns[0] = outcome
    kept, left_out = {response: outcome}, dict[str, list[str]]()
    for name in candidates:
        try:
            values = reader.read(name)
        except NotNumbers:
            if request.covariates is not None or name in {*logged, *modifying, *between}:
                raise
            left_out.setdefault("not numbers", []).append(name)
            continue
        if name in reader.categories and name in logged:
            raise InputError(f"{name!r} holds text. Leave it out of --log (log=).")
        if name in between:
            columns[len(kept)] = of_each_unit(
                values, name, rows.units, new=request.known is not None
            )
            kept[name] = columns[len(kept)]
            continue
        unasked = request.covariates is None and name not in modifying
        if name in reader.categories and unasked and screening.is_fixed(values) and not alone:
            left_out.setdefault(FIXED, []).append(name)
            continue
        unknown = name in {*told.fill, *told.every_fill}
        if screen and (
            reason := screening.reason_to_leave_out(
                values,
                columns[: len(kept)],
                kept,
                shared=alone or name in {*shared, *modifying},
                due=None if unknown else ~np.isnan(outcome),
            )
        ):
            left_out.setdefault(reason, []).append(name)
            continue
        if request.known is None and screening.likeness(values, outcome) > screening.COPY:
            if unasked and name not in {*logged, *shared}:
                left_out.setdefault(_COPY.format(response), []).append(name)
                continue
            reader.remarks.setdefault(_ASKED_COPY, []).append(name)
        columns[len(kept)] = values
        kept[name] = columns[len(kept)]
    conventions = reader.conventions(kept)
    notes = table.notes
    notes += [f"Left out {quoted(names, 20)}: {reason}." for reason, names in left_out.items()]
    categories = {name: each for name, each in reader.categories.items() if name in kept}
    for name, each in categories.items() if request.known is None else ():
        notes.append(f"{name!r} holds text: its categories are {quoted(each, MOST_CATEGORIES)}.")
    for name, values in kept.items() if screen else ():
        for doubt in screening.doubts(
            values, rows.units, lagged=name not in {*modifying, *between}
        ):
            reader.remarks.setdefault(doubt, []).append(name)
    for name in (name for name in kept if name not in categories and request.known is None):
        if name != response or request.response_kind not in _LOGGED_KINDS:
            notes += _wild_notes(kept[name], name, rows.units, grid)
    notes += [
        note for name in between if name not in categories for note in coded(kept[name], name)
    ]
    notes += [f"{remark} in {quoted(names)}." for remark, names in reader.remarks.items()]
    grid = seasons.with_breaks(
        grid,
        (
            kept[name]
            for name in kept
            if name == response or name not in {*conventions.blank, *between}
        ),
    )
    if request.known is None and grid.breaks:
        notes.append(
            f"The data come in {seasons.describe(grid)}. No lag, history or fill reaches across "
            "a break."
        )
    if (
        request.known is None
        and not grid.uneven
        and (advice := gathering.advice(outcome, grid, response))
    ):
        notes.append(advice)
    notes += odd_units.aggregates(outcome, rows.units, response)
    if request.known is None:
        notes += odd_units.successions(outcome, rows.units, grid)
    if request.accumulate:
        outcome = _accumulate(outcome, response, grid, notes)
    elif request.known is None:
        looks, kind = appearance(outcome, response), request.response_kind
        if mismatch := doubt_about_kind(looks, response, summed=request.cumulative, kind=kind):
            notes.insert(0, mismatch)
    for name in (name for name in kept if name in logged):
        if name == response and request.cumulative:
            steps = np.diff(outcome, prepend=np.nan)
            _check_positive(steps, f"The rise in {name!r}", rows.units, grid)
        else:
            _check_positive(
                outcome if name == response else kept[name], repr(name), rows.units, grid
            )
    fields = {
        "units": rows.units,
        "grid": grid,
        "response": outcome,
        "covariates": columns[1 : len(kept)],
        "covariate_names": tuple(kept)[1:],
        "unit_name": unit,
        "time_name": time,
        "response_name": response,
        "notes": tuple(notes),
        "accumulated": request.accumulate,
        "response_kind": request.response_kind,
        "cumulative": request.cumulative,
        "logged": tuple(name for name in kept if name in logged),
        "group_name": group,
        "groups": groups,
        "levels": categories,
        "exposure_name": exposure,
        "exposure": sizes,
        "drop_backlogs": request.drop_backlogs,
        "keep_backlogs": request.keep_backlogs,
        "conventions": conventions,
        "between": tuple(between),
        "offsets": reader.offsets,
    }
    return Assembly(fields, reader.listed())


def _wild_notes(values: Array, name: str, units: tuple[str, ...], grid: TimeGrid) -> list[str]:
    if not (wild := wild_cells(values)).any():
        return []
    return [
        f"{name!r} is {first_cell(values, wild, units, grid)}, far from the values around it and "
        "unlike any other step. One such cell can decide a fit. If it is a slip, correct it or "
        "leave it blank."
    ]


def _all_columns(sources: Sources) -> Table:
    """The names to choose from. The cells stay with their own tables."""
    main, names = sources.table, [name for each in sources.joined for name in each.drivers()]
    repeated = main.repeated.union(*(each.table.repeated for each in sources.joined))
    columns = dict.fromkeys([*main.columns, *names], pd.Series())
    labels = main.labels.union(*(each.table.labels for each in sources.joined))
    return Table(columns, main.notes, repeated, labels=labels)


def _choose_columns(
    table: Table, sources: Sources, request: Request
) -> tuple[str, str | None, str | None, list[str]]:
    def find(name: str, role: str) -> str:
        column = find_column(name, table.columns, role)
        if column in table.repeated:
            raise InputError(f"Two different columns are called {column!r}. Rename one of them.")
        return column

    absent = request.known is not None and request.response not in table.columns
    response = request.response if absent else find(request.response, "response")
    if not absent and response not in sources.table.columns:
        raise InputError(
            f"The response {response!r} is in a table of --join (join=). Make that the main table."
        )
    roles = {sources.unit: "unit", sources.time: "time", response: "response"}
    if len(roles) < 3:
        raise InputError("--unit, --time and --response must name three different columns.")
    optional: list[str | None] = []
    for role, given in (("group", request.group), ("exposure", request.exposure)):
        optional.append(column := None if given is None else find(given, role))
        if column in roles:
            raise InputError(f"{column!r} is the {roles[column]}. Name another --{role} ({role}=).")
        roles |= {} if column is None else {column: role}
    group, exposure = optional
    if request.covariates is None:
        others = [name for name in table.columns if name not in {*roles, *table.labels}]
        return response, group, exposure, others
    names = [find(name, "covariates") for name in _listed(request.covariates, table, "covariates")]
    for name in roles.keys() & names:
        raise InputError(
            f"{name!r} is the {roles[name]}, so it cannot be a covariate too. "
            "Remove it from --covariates (covariates=)."
        )
    return response, group, exposure, names


def _listed(given: Sequence[str] | None, table: Table, option: str) -> list[str]:
    """The columns that an option names, as a list or as text with commas."""
    if isinstance(given, str):
        given = matches(given, table.columns) or [name for name in given.split(",") if name.strip()]
    found = (find_column(name, table.columns, option) for name in (() if given is None else given))
    return list(dict.fromkeys(found))


def _told(request: Request, table: Table, read: list[str], drivers: list[str]) -> blanks.Told:
    """--blank and --fill by the table's own names. A column called "all" comes before the word."""
    table = Table(table.columns | dict.fromkeys(request.absent, pd.Series()))
    word = None if matches(blanks.ALL, table.columns) else blanks.ALL
    meanings = blanks.stated(request.blank or ())
    general = meanings.pop(word, None) if word else None
    fill = [request.fill] if isinstance(request.fill, str) else list(request.fill or ())
    told = blanks.Told(
        {name: each for key, each in meanings.items() for name in _listed(key, table, "blank")},
        [name for key in fill if key != word for name in _listed(key, table, "fill")],
        dict.fromkeys(drivers, general) if general else {},
        drivers if word in fill else [],
    )
    for option, names, allowed in (("blank", told.blank, read), ("fill", told.fill, drivers)):
        for name in (name for name in names if name not in (*allowed, *request.absent)):
            raise InputError(
                f"--{option} ({option}=) names {name!r}, which is not read as a driver. Add it to "
                "--covariates (covariates=), or leave it out."
                + " The response is never filled."
                * (name == read[0])
            )
    return told


def _check_positive(values: Array, what: str, units: tuple[str, ...], grid: TimeGrid) -> None:
    if (bad := values <= 0).any():
        raise InputError(
            f"{what} is {first_cell(values, bad, units, grid)}, which has no logarithm. Correct "
            "it, or leave the column out of --log (log=)."
        )


def _accumulate(amounts: Array, name: str, grid: TimeGrid, notes: list[str]) -> Array:
    """The running total, missing wherever the amount is."""
    seen = ~np.isnan(amounts)
    note = f"{name!r} was accumulated: the model sees each unit's running total."
    if skipped := (~seen & ~grid.resting() & np.logical_or.accumulate(seen, axis=1)).sum():
        note += f" Totals after its {count(skipped, 'missing value')} lack those amounts."
    changes = np.diff(amounts)
    if (changes > 0).sum() > 20 + 50 * (changes < 0).sum():
        note += " It hardly ever falls; if it was a total already, drop --accumulate (accumulate=)."
    notes.append(note)
    return np.where(seen, np.nancumsum(amounts, axis=1), np.nan)
