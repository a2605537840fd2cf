"""Decide which rows hold data, and to which unit and time each belongs."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.grid import TimeGrid
from bayes_rded.data.names import tidy
from bayes_rded.data.phrases import count, quoted
from bayes_rded.data.spacing import Placement, infer_grid
from bayes_rded.data.table import Table
from bayes_rded.data.times import parse_times
from bayes_rded.errors import InputError

_TOTALS = ("total", "totals", "grand total", "sum", "all", "overall")


@dataclass(frozen=True)
class Rows:
    """For each row in `kept`, the index of its `unit` in `units` and its `position` on `grid`."""

    kept: Array
    units: tuple[str, ...]
    unit: Array
    grid: TimeGrid
    position: Array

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
    known: TimeGrid | None = None,
) -> Rows:
    """Place the rows on the grid that their times imply, or on the steps of a `known` one."""
    unit_codes, unit_cells = _distinct(table.columns[unit])
    names, renumbered = np.unique([*map(tidy, unit_cells), ""], return_inverse=True)
    units = renumbered[unit_codes]  # 0 is the empty name
    times, time_cells = _distinct(table.columns[time])
    texts = [*(str(cell).strip() for cell in time_cells), ""]
    times = np.where(np.array([bool(text) for text in texts])[times], times, -1)
    empty = (units == 0) & (times < 0)
    units = _fill_down(units, units == 0, empty, unit, table.notes)
    times = _fill_down(times, times < 0, empty, time, table.notes)
    timed = np.array([any(map(str.isdigit, text)) for text in texts])[times]
    kept = _data_rows(table, units, timed, unit, time)
    used, units = np.unique(units[kept], return_inverse=True)
    used_times, times = np.unique(times[kept], return_inverse=True)
    cells = time_cells[used_times]
    if known is None:
        readings = parse_times(cells, name=time, date_order=date_order, time_format=time_format)
        grid, positions, notes = infer_grid(readings, times, units, time)
    else:
        grid, positions, notes = _on_known_grid(known, cells, time, date_order, time_format)
    table.notes.extend(notes)
    rows = Rows(kept, tuple(names[used].tolist()), units, grid, positions[times])
    _refuse_duplicates(rows, unit, time)
    if totals := [name for name in rows.units if name.casefold() in _TOTALS]:
        table.notes.append(f"If {quoted(totals)} in {unit!r} sums other units, remove its rows.")
    return _merge_spellings(rows, table.notes)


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
    if complete.size and complete.all():
        return np.arange(len(units))
    odd = np.flatnonzero(~complete)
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


def _on_known_grid(
    known: TimeGrid, cells: pd.Index, name: str, date_order: str | None, time_format: str | None
) -> Placement:
    positions = known.locate(known.read(cells, name, date_order, time_format))
    first, last = int(positions.min()), int(positions.max())
    if last - first > 10 * (known.length + len(positions)):
        raise InputError(
            f"{name!r} runs from {' to '.join(known.labels([first, last]))}, with nearly every "
            "time between them absent. Correct or remove the rows with a stray time."
        )
    grid = replace(known, first=known.first + first * known.step, length=last - first + 1)
    return Placement(grid, positions - first)


def _refuse_duplicates(rows: Rows, unit: str, time: str) -> None:
    slots, first, counts = np.unique(
        rows.unit * len(rows.grid) + rows.position, return_index=True, return_counts=True
    )
    if len(slots) < len(rows.unit):
        examples = "; ".join(rows.describe(row) for row in first[counts > 1][:3])
        raise InputError(
            f"Found {count(len(rows.unit) - len(slots), 'duplicate row')} for the same {unit!r} "
            f"and {time!r}: {examples}. Keep one row for each, or combine them. If they belong to "
            "different units, name a column that tells them apart with --unit (unit=)."
        )


def _merge_spellings(rows: Rows, notes: list[str]) -> Rows:
    """Names that differ only in letter case are one unit, unless they share a time."""
    spellings: dict[str, list[int]] = {}
    for index, name in enumerate(rows.units):
        spellings.setdefault(name.casefold(), []).append(index)
    target, sizes = np.arange(len(rows.units)), np.bincount(rows.unit)
    for group in (group for group in spellings.values() if len(group) > 1):
        positions = rows.position[np.isin(rows.unit, group)]
        if len(np.unique(positions)) == len(positions):
            target[group] = group[sizes[group].argmax()]
    kept, target = np.unique(target, return_inverse=True)
    if merged := [name for i, name in enumerate(rows.units) if kept[target[i]] != i]:
        notes.append(f"Joined {quoted(merged)} to the same name in another letter case.")
    return replace(rows, units=tuple(rows.units[i] for i in kept), unit=target[rows.unit])
