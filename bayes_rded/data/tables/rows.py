"""Decide which rows hold data, and to which unit and time each belongs."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars import fiscal, turns, weeks, zones
from bayes_rded.data.calendars.finding_grid import Irregular, Placement, infer_grid
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.calendars.summaries import summaries
from bayes_rded.data.calendars.time_column import Times, as_text, parse_times
from bayes_rded.data.calendars.visits import (
    has_strays,
    only_reading,
    place_visits,
    step_note,
    visit_grid,
)
from bayes_rded.data.files.table import Table
from bayes_rded.data.names import bare_code, lookalikes, partners, tidy
from bayes_rded.data.phrases import count, quoted, some
from bayes_rded.data.tables.duplicates import called, latest_rows, refuse_duplicates
from bayes_rded.data.tables.placed import Rows
from bayes_rded.errors import InputError, suggest

_TOTALS = ("total", "totals", "grand total", "sum", "all", "overall")
_TOTAL = re.compile(r"\b(?:sub-?)?totals?\b|^(?:sum|summe|all|overall|(?:ins)?gesamt)\b", re.I)
_MOST_PERIODS = 20_000  # more times than this are no weeks or months
_CYCLES = {
    ("week", "year"): (3, range(50, 54)),
    ("day", "year"): (7, range(359, 367)),
    ("hour", "date"): (1, range(23, 25)),
    ("month", "year"): (1, range(12, 13)),
}
"""What a counter that starts again counts and within what; how high it may begin and end."""


def place_rows(
    table: Table,
    unit: str,
    time: str,
    *,
    date_order: str | None,
    time_format: str | None,
    time_zone: str | None = None,
    known: TimeGrid | None = None,
    drop_units: Sequence[str] = (),
    latest: str | None = None,
    step: float | None = None,
    visits: bool = False,
    average: bool = False,
) -> Rows:
    """Place the rows on the grid that their times imply, or on the steps of a `known` one.

    If that one gathered finer rows, these may be as fine, and then keep their own grid.
    `latest` is the column that orders the versions of a row, if the table has it. Times that lie
    on no grid may be `visits`, and with a `step` they are. Repeated times need `average`.
    """
    unit_codes, unit_cells = _distinct(table.columns[unit])
    names, renumbered = np.unique([*map(tidy, unit_cells), ""], return_inverse=True)
    units = renumbered[unit_codes]  # 0 is the empty name
    times, time_cells = _distinct(table.columns[time])
    texts = [*(str(cell).strip() for cell in time_cells), ""]
    times = np.where(np.array([bool(text) for text in texts])[times], times, -1)
    empty = (units == 0) & (times < 0)
    units = _fill_down(units, units == 0, empty, unit, table.notes)
    times = _fill_down(times, times < 0, empty, time, table.notes)
    timed = np.array([any(map(str.isdigit, text)) and not _TOTAL.search(text) for text in texts])
    kept = _data_rows(table, units, timed[times], unit, time)
    if drop_units:
        kept = _without_units(kept, units, names, drop_units, table.notes)
    kept = _without_summaries(kept, times, time_cells, time, table.notes)
    used, units = np.unique(units[kept], return_inverse=True)
    used_times, times = np.unique(times[kept], return_inverse=True)
    cells = time_cells[used_times]
    times, cells, time_format = _by_row_order(
        times, cells, units, time, time_format, known, table.notes
    )
    zone = None if time_zone is None else zones.check_zone(time_zone)
    if zone is None and known is not None and known.scale == "microsecond":
        zone = known.zone
    if zone is not None:
        times, cells, again = zones.number_repeats(times, units, cells)
    if known is None:
        readings = parse_times(cells, name=time, date_order=date_order, time_format=time_format)
        if time_format is None and step is None:
            _refuse_restarts(readings[0].values, times, units, time)
    else:
        readings = [Times(known.read(cells, time, date_order, time_format))]
    if zone is not None:
        readings = _in_zone(readings, zone, again, time)
        if again.any() and readings[0].values.is_unique:
            times = zones.order_repeats(times, units, readings[0].values, again, time)
            table.notes.append(
                f"An hour comes twice in {time!r}, as the clocks go back in {zone}. The order of "
                "each unit's rows told which came first."
            )
    offsets = None
    if known is not None and known.uneven:
        known.locate(readings[0].values[:1])
        grid, positions, offsets = place_visits(known, readings[0].values, times, units, time)
    elif known is not None and (not known.covers or _lie_on(known, readings[0].values)):
        grid, positions, _ = _on_known_grid(known, readings[0].values, time)
        positions = positions[times]
    elif step is None and (placement := _regular(readings, times, units, time, visits)):
        grid, positions = placement.grid, placement.positions[times]
        table.notes.extend(placement.notes)
    else:
        reading = only_reading(readings, time)
        grid = visit_grid(reading, times, units, step)
        grid, positions, offsets = place_visits(grid, reading.values, times, units, time)
        table.notes += [*reading.notes, step_note(grid, time, chosen=step is None)]
    rows = Rows(kept, tuple(names[used].tolist()), units, grid, positions, offsets)
    for name in called(latest, table.columns)[:1]:
        rows = latest_rows(rows, table, name, date_order)
    if not average:
        refuse_duplicates(rows, table, unit, time)
    if (average or grid.uneven) and rows.merged:
        table.notes.append(
            f"Averaged {count(rows.merged, 'row')} with another of the same unit and step."
            + " A shorter --step (step=) keeps more apart." * (grid.uneven and known is None)
        )
    if totals := [name for name in rows.units if name.casefold() in _TOTALS]:
        table.notes.append(
            f"If {quoted(totals)} in {unit!r} sums other units, leave it out with --drop-units "
            "(drop_units=)."
        )
    rows = _merge_spellings(rows, table.notes)
    if alike := [" and ".join(map(repr, group)) for group in lookalikes(rows.units)]:
        table.notes.append(
            f"Kept apart names in {unit!r} that differ only in punctuation, accents, case or "
            f"width: {some(alike, 3)}. If they are one unit, spell them alike."
        )
    return rows


def _regular(
    readings: list[Times], times: Array, units: Array, name: str, visits: bool
) -> Placement | None:
    """None if the times are uneven `visits`, and no grid with a few mistakes."""
    try:
        return infer_grid(readings, times, units, name)
    except Irregular:
        if not visits or any(has_strays(reading, times, units) for reading in readings):
            raise
    return None


def _by_row_order(
    times: Array,
    cells: pd.Index,
    units: Array,
    name: str,
    time_format: str | None,
    known: TimeGrid | None,
    notes: list[str],
) -> tuple[Array, pd.Index, str | None]:
    """The times, their cells and their format, where the rows show that a year turns elsewhere."""
    if cells.dtype.kind == "M" or len(cells) > _MOST_PERIODS:
        return times, cells, time_format
    spelling = time_format or (known.time_format if known is not None else None)
    texts = [as_text(cell) for cell in cells]
    if spelling is None and known is None:
        time_format, said = fiscal.guess_format(texts, times, units, name)
        notes += said
    if (spelling is None or weeks.is_system(spelling)) and (
        mended := turns.mend_new_years(texts, times, units, name, ask=spelling is None)
    ):
        times, texts, said = mended
        cells = pd.Index(texts, dtype=object)
        notes += said
    return times, cells, time_format


def _without_units(
    kept: Array, units: Array, names: Array, given: Sequence[str], notes: list[str]
) -> Array:
    """`given` holds names, or lists of them with commas. A name that has a comma comes first."""
    own, wanted = names[np.unique(units[kept])].tolist(), list[str]()
    for each in map(tidy, given):
        whole = partners([each], own)[0] >= 0
        wanted += [each] if whole else filter(None, map(tidy, each.split(",")))
    places = [partners([name], own)[0] for name in wanted]
    for name in (name for name, at in zip(wanted, places, strict=True) if at < 0):
        raise InputError(
            f"There is no unit {name!r} (--drop-units, drop_units=). {suggest(name, own)}"
        )
    dropped = [own[at] for at in dict.fromkeys(places)]
    if len(dropped) == len(own):
        raise InputError("--drop-units (drop_units=) names every unit. Keep some.")
    notes += [f"Left out {quoted(dropped)}, as asked."] if dropped else []
    return kept[~np.isin(names, dropped)[units[kept]]]


def _without_summaries(
    kept: Array, times: Array, cells: pd.Index, name: str, notes: list[str]
) -> Array:
    if cells.dtype.kind == "M" or len(cells) > _MOST_PERIODS:
        return kept
    used = np.unique(times[kept])
    longer = used[summaries([as_text(cell) for cell in cells[used]], name)]
    if not len(longer):
        return kept
    extra = np.isin(times[kept], longer)
    notes.append(
        f"Left out {count(extra.sum(), 'row')} such as {str(cells[longer[0]])!r} in {name!r}, "
        "which stand among each year's months or quarters as its averages or totals do."
    )
    return kept[~extra]


def _in_zone(readings: list[Times], zone: str, again: Array, name: str) -> list[Times]:
    """The readings that are possible in the zone."""
    possible, errors = [], []
    for reading in readings:
        try:
            values = zones.in_zone(reading.values, zone, again, name)
            possible.append(reading._replace(values=values))
        except InputError as error:
            errors.append(error)
    if not possible:
        raise errors[0]
    return sorted(possible, key=lambda reading: not reading.values.is_unique)


def _refuse_restarts(values: pd.Index, codes: Array, units: Array, name: str) -> None:
    """Week 52 and then week 1, without a year, would put the spring before the autumn."""
    if values.dtype.kind != "i" or values.min() < 0:
        return
    cycles = [k for k, (low, top) in _CYCLES.items() if values.min() <= low and values.max() in top]
    if not cycles:
        return
    (what, within), order = cycles[0], np.argsort(units, kind="stable")
    numbers, units = values.to_numpy()[codes[order]], units[order]
    if pd.DataFrame({"unit": units, "number": numbers}).duplicated().any():
        return  # that message names the column that tells the rows apart
    steps = np.diff(numbers)[units[1:] == units[:-1]]
    falls = (steps == -np.ptp(numbers)).any() and (steps == 1).sum() > 0.7 * len(steps)
    spaces = np.diff(np.unique(numbers))
    two_ends = (spaces > 1).sum() == 1 and spaces.max() > values.max() / 3  # in any order of rows
    if falls or two_ends:
        raise InputError(
            f"The {what} numbers in {name!r} seem to start again after {values.max()}, so sorting "
            f"them would put later rows first. Add the {within}: name both columns, as in --time "
            f'{within},{name} (time=["{within}", "{name}"]). If they are a plain count, add '
            '--time-format number (time_format="number").'
        )


def _distinct(column: pd.Series) -> tuple[Array, pd.Index]:
    codes, cells = pd.factorize(column)
    if isinstance(cells, pd.CategoricalIndex):
        cells = cells.astype(cells.categories.dtype)
    return codes, cells


def _fill_down(codes: Array, blank: Array, empty: Array, name: str, notes: list[str]) -> Array:
    """Merged cells name a block of rows once, at its top."""
    named, gaps = codes[~blank], blank & ~empty
    if not 0 < len(named) <= gaps.sum() or len(np.unique(named)) < len(named):
        return codes
    notes.append(f"{name!r} is given once for each block of rows, and was copied down.")
    above = np.maximum.accumulate(np.where(blank, 0, np.arange(len(codes))))
    return np.where(gaps, codes[above], codes)


def _data_rows(table: Table, units: Array, timed: Array, unit: str, time: str) -> Array:
    """The rows with a unit and a time. Totals, footnotes and repeated headers are skipped."""
    complete = timed & (units > 0)
    totals = _totals(table, complete, unit)
    complete &= ~totals
    if complete.size and complete.all():
        return np.arange(len(units))
    if totals.any():
        table.notes.append(f"Left out {count(totals.sum(), 'row')} of totals.")
    odd = np.flatnonzero(~complete & ~totals)
    cells = pd.DataFrame({name: column.iloc[odd] for name, column in table.columns.items()})
    cells = cells.astype(object).where(cells.notna(), "").map(tidy)
    filled = cells.ne("")
    has_values = filled.drop(columns=[unit, time]).any(axis=1).to_numpy(bool)
    belongs = timed[odd] | np.isin(units[odd], units[complete]) | (not complete.any())
    if (orphans := np.flatnonzero(has_values & belongs)).size:
        row = cells.iloc[orphans[0]]
        if timed[odd[orphans[0]]]:
            raise InputError(
                f"{unit!r} is empty in {count(len(orphans), 'row')}, such as one at {row[time]}. "
                "Fill in or remove them. (pandas empties a unit called NA unless it is given "
                "keep_default_na=False; Panel.from_file does not.)"
            )
        raise InputError(
            f"{time!r} holds {row[time]!r}, which is not a time, in a row of {row[unit]!r}. "
            "Correct or remove such rows, or name another column with --time (time=)."
        )
    if not complete.any():
        raise InputError("The table has a header but no rows of data. Export it again.")
    if len(skipped := cells[filled.any(axis=1)]):
        starts = (next(cell for cell in row if cell)[:40] for row in skipped.to_numpy()[:3])
        table.notes.append(
            f"Skipped {count(len(skipped), 'row')} without a unit and a time: {quoted(starts)}."
        )
    return np.flatnonzero(complete)


def _totals(table: Table, complete: Array, unit: str) -> Array:
    """The rows that call themselves totals.

    A row that has its unit and time does so only under "Notes", as in CDC WONDER. Any other may
    do so anywhere, in a word that the complete rows do not use.
    """
    totals = np.zeros(len(complete), bool)
    for name, column in table.columns.items():
        remarks = name.casefold() == "notes" and name != unit
        if column.dtype.kind not in "OU" or (complete.all() and not remarks):
            continue
        if remarks:
            totals |= column.isin(["Total"]).to_numpy(bool)
        if words := [c for c in column[~complete].dropna().unique() if _TOTAL.search(tidy(c))]:
            said = column.isin(words).to_numpy(bool)
            totals |= said & ~complete & (not (said & complete & ~totals).any())
    return totals


def _lie_on(grid: TimeGrid, times: pd.Index) -> bool:
    try:
        return len(np.unique(grid.locate(times))) == times.nunique()
    except InputError:
        return False


def _on_known_grid(known: TimeGrid, times: pd.Index, name: str) -> Placement:
    positions = known.locate(times)
    first, last = int(positions.min()), int(positions.max())
    if last - first > 10 * (known.length + len(positions)):
        raise InputError(
            f"{name!r} runs from {' to '.join(known.labels([first, last]))}, with nearly every "
            "time between them absent. Correct or remove the rows with a stray time."
        )
    grid = replace(known, first=known.first + first * known.step, length=last - first + 1)
    return Placement(grid, positions - first)


def _merge_spellings(rows: Rows, notes: list[str]) -> Rows:
    """Names with one `bare_code` are one unit, unless they share a time."""
    spellings: dict[str, list[int]] = {}
    for index, name in enumerate(rows.units):
        spellings.setdefault(bare_code(name), []).append(index)
    target, sizes = np.arange(len(rows.units)), np.bincount(rows.unit)
    for group in (group for group in spellings.values() if len(group) > 1):
        positions = rows.position[np.isin(rows.unit, group)]
        if len(np.unique(positions)) == len(positions):
            target[group] = group[sizes[group].argmax()]
    kept, target = np.unique(target, return_inverse=True)
    if merged := [name for i, name in enumerate(rows.units) if kept[target[i]] != i]:
        notes.append(
            f"Joined {quoted(merged)} to the same name in another letter case, or with other "
            "leading zeros or a final .0."
        )
    return replace(rows, units=tuple(rows.units[i] for i in kept), unit=target[rows.unit])
