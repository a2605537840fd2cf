"""Decide which rows hold data, and to which unit and time each belongs."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars import zones
from bayes_rded.data.calendars.finding_grid import Placement, infer_grid
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.calendars.time_column import Times, parse_times
from bayes_rded.data.files.table import Table
from bayes_rded.data.names import bare_code, lookalikes, tidy
from bayes_rded.data.phrases import count, quoted, some
from bayes_rded.data.tables import measures
from bayes_rded.errors import InputError

_TOTALS = ("total", "totals", "grand total", "sum", "all", "overall")
_TOTAL = re.compile(r"\b(?:sub-?)?totals?\b|^(?:sum|summe|all|overall|(?:ins)?gesamt)\b", re.I)
_CYCLES = {
    ("week", "year"): (3, range(50, 54)),
    ("day", "year"): (7, range(359, 367)),
    ("hour", "date"): (1, range(23, 25)),
    ("month", "year"): (1, range(12, 13)),
}
"""What a counter that starts again counts and within what; how high it may begin and end."""


@dataclass(frozen=True)
class Rows:
    """For each row in `kept`, the index of its `unit` in `units` and its `position` on `grid`."""

    kept: Array
    units: tuple[str, ...]
    unit: Array
    grid: TimeGrid
    position: Array

    def placed(self, cells: Array, elsewhere: float) -> Array:
        """The kept rows' cells as a (unit, time) array."""
        placed = np.full((len(self.units), len(self.grid)), elsewhere)
        placed[self.unit, self.position] = cells
        return placed

    def listed(self) -> Array:
        """Which units have a row at which times."""
        return self.placed(np.ones(len(self.unit), bool), False)

    def describe(self, row: int) -> str:
        """Where the user finds one of the kept rows."""
        return f"{self.units[self.unit[row]]!r} at {self.grid.labels([self.position[row]])[0]}"


def place_rows(
    table: Table,
    unit: str,
    time: str,
    *,
    date_order: str | None,
    time_format: str | None,
    time_zone: str | None = None,
    known: TimeGrid | None = None,
) -> Rows:
    """Place the rows on the grid that their times imply, or on the steps of a `known` one.

    If that one gathered finer rows, these may be as fine, and then keep their own grid.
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
    used, units = np.unique(units[kept], return_inverse=True)
    used_times, times = np.unique(times[kept], return_inverse=True)
    cells = time_cells[used_times]
    zone = None if time_zone is None else zones.check_zone(time_zone)
    if zone is None and known is not None and known.scale == "microsecond":
        zone = known.zone
    if zone is not None:
        times, cells, again = zones.number_repeats(times, units, cells)
    if known is None:
        readings = parse_times(cells, name=time, date_order=date_order, time_format=time_format)
        if time_format is None:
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
    if known is None or (known.covers and not _lie_on(known, readings[0].values)):
        grid, positions, notes = infer_grid(readings, times, units, time)
    else:
        grid, positions, notes = _on_known_grid(known, readings[0].values, time)
    table.notes.extend(notes)
    rows = Rows(kept, tuple(names[used].tolist()), units, grid, positions[times])
    _refuse_duplicates(rows, table, unit, time)
    if totals := [name for name in rows.units if name.casefold() in _TOTALS]:
        table.notes.append(f"If {quoted(totals)} in {unit!r} sums other units, remove its rows.")
    rows = _merge_spellings(rows, table.notes)
    if alike := [" and ".join(map(repr, group)) for group in lookalikes(rows.units)]:
        table.notes.append(
            f"Kept apart names in {unit!r} that differ only in punctuation, accents, case or "
            f"width: {some(alike, 3)}. If they are one unit, spell them alike."
        )
    return rows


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


def _refuse_duplicates(rows: Rows, table: Table, unit: str, time: str) -> None:
    slots = rows.unit * len(rows.grid) + rows.position
    distinct, first, counts = np.unique(slots, return_index=True, return_counts=True)
    if len(distinct) == len(slots):
        return
    twice = first[counts > 1]
    if rows.grid.scale == "microsecond" and rows.grid.zone is None:
        times = rows.grid.values(np.unique(rows.position[twice]))
        if zone := zones.clock_change(times, back=True):
            raise InputError(
                f"{times[0]} comes twice in {time!r}, which looks like the clock change at the end "
                "of summer time. Name the zone that the times are written in, such as "
                f'--time-zone {zone} (time_zone="{zone}").'
            )
    remedy = "name a column that tells them apart with --unit (unit=)"
    if key := _telling_column(table, rows, slots, skip=(unit, time)):
        remedy = f'name them by two columns: --unit {key},{unit} (unit=["{key}", "{unit}"])'
    remedy = f"If they belong to different units, {remedy}."
    if key and measures.holds_measures(table, key):
        example = tidy(table.columns[key].iloc[rows.kept[0]])
        remedy = (
            f"Each row seems to hold one of the measures in {key!r}. To explain one and take the "
            f'others as candidates, name it: --response {example!r} (response="{example}").'
        )
    elif key and not rows.grid.dated and re.search("year|jahr|date", key.lower()):
        remedy = f'If the numbers start again, use --time {key},{time} (time=["{key}", "{time}"]).'
    elif not key and rows.grid.scale == "number" and rows.grid.values([len(rows.grid)])[0] < 368:
        remedy += " If the numbers start again each year, add the year."
    raise InputError(
        f"Found {count(len(slots) - len(distinct), 'duplicate row')} for the same {unit!r} and "
        f"{time!r}: {'; '.join(rows.describe(row) for row in twice[:3])}. Keep one row for each, "
        f"or combine them. {remedy}"
    )


def _telling_column(table: Table, rows: Rows, slots: Array, skip: tuple[str, ...]) -> str | None:
    """A column of few values that tells all duplicate rows apart."""
    for name in (name for name in table.columns if name not in skip):
        codes, cells = pd.factorize(table.columns[name].iloc[rows.kept])
        few = 5 * len(cells) <= len(slots)
        if few and len(np.unique(slots * (len(cells) + 1) + codes)) == len(slots):
            return name
    return None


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
