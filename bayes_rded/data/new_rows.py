"""Read further rows under the names, and on the grid, of a panel that exists."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bayes_rded.data.columns.blanks import NONE
from bayes_rded.data.conventions import Conventions
from bayes_rded.data.long_table import assemble
from bayes_rded.data.names import find_column, matches, partners, respelling_note
from bayes_rded.data.panel import Panel, open_tables
from bayes_rded.data.phrases import quoted
from bayes_rded.data.request import Request
from bayes_rded.data.tables.duplicates import called
from bayes_rded.errors import InputError


def ignored(names: Sequence[str]) -> str:
    """The note on columns of new rows that nothing reads. It names every one."""
    return f"Ignored {quoted(names, len(names))}, which the fit does not use."


def read_like(panel: Panel, source: Any, *, need_response: bool, **options: Any) -> Panel:
    """Read new data or a scenario under `panel`'s column names and on its steps of time.

    `source` is a path or a frame. The result has those of the panel's covariates that the table
    has, constant or not, and may have one unit or one time. A response that is absent and not
    needed is all NaN. Where none is needed, an exposure is read as a covariate, with its gaps.
    `options` are the reading options of `Panel.from_file`.
    """
    response = panel.response_name if need_response else None
    names = {"unit": panel.unit_name, "time": panel.time_name, "group": panel.group_name}
    only = panel.units[0] if len(panel.units) == 1 else None
    sources = open_tables(source, options, response=response, only=only, **names)
    if need_response:
        find_column(panel.response_name, sources.table.columns, "response")
    exposure = panel.exposure_name if need_response else None
    roles = (panel.group_name, panel.exposure_name)
    drivers = (*panel.covariate_names, None if need_response else panel.exposure_name)
    own = [panel.response_name, *panel.covariate_names, *filter(None, roles)]
    keys = {sources.unit, sources.time, *(joined.key for joined in sources.joined)}
    columns: set[str] = set()
    for table in (sources.table, *(joined.table for joined in sources.joined)):
        named = (*keys, *own, *called(options.get("latest"), table.columns))
        kept = {name: table.columns.pop(name) for name in named if name in table.columns}
        for name in own:
            if name not in {*kept, *columns} and matches(name, table.columns):
                kept[name] = table.columns.pop(find_column(name, table.columns, "covariates"))
        if unused := [name for name in table.columns if name not in table.labels]:
            table.notes.append(ignored(unused))
        table.columns = kept
        columns.update(kept)
    request = Request(
        response=panel.response_name,
        covariates=[name for name in filter(None, drivers) if name in columns],
        accumulate=panel.accumulated and need_response,
        response_kind=panel.response_kind,
        cumulative=panel.cumulative,
        exposure=exposure,
        drop_backlogs=panel.drop_backlogs,
        keep_backlogs=panel.keep_backlogs,
        log=[name for name in panel.logged if name in columns],
        group=panel.group_name if panel.group_name in columns else None,
        known=panel.grid,
        between=[name for name in panel.between if name in columns and need_response],
        text=tuple(panel.levels),
        absent=[name for name in own if name not in columns],
        fitted=_conventions(panel, observed=need_response),
        **options,
    )
    result = Panel(**assemble(sources, request).fields)
    result = replace(result, unit_name=panel.unit_name, time_name=panel.time_name)
    result = _with_fitted_names(panel, result)
    if result.accumulated and panel.grid.offset_of(result.grid):
        raise InputError(
            f"The fit accumulated {panel.response_name!r} from {panel.grid.labels([0])[0]}, so new "
            f"data must start there too, not at {result.grid.labels([0])[0]}."
        )
    return result


def _conventions(panel: Panel, *, observed: bool) -> Conventions:
    """The fit's. In `observed` rows, a blank is also the "none" that the fit had spelled out."""
    own = panel.conventions
    if not observed:
        blank = {name: each for name, each in own.blank.items() if name != panel.response_name}
        return replace(own, blank=blank)
    spelled = [n for n, each in panel.levels.items() if matches(NONE, each) and n not in own.fill]
    blank = {name: matches(NONE, panel.levels[name])[0] for name in spelled}
    return replace(own, blank=blank | dict(own.blank))


def _with_fitted_names(panel: Panel, new: Panel) -> Panel:
    """Units and groups as the fit spells them, where a spreadsheet has changed that."""
    for field in ("units", "groups"):
        names, fitted = getattr(new, field), list(dict.fromkeys(getattr(panel, field)))
        places = partners(names, fitted)
        spelled = tuple(
            name if at < 0 else fitted[at] for name, at in zip(names, places, strict=True)
        )
        changes: dict[str, Any] = {field: spelled}
        new = replace(new, notes=(*new.notes, *respelling_note(names, fitted, places)), **changes)
    return new
