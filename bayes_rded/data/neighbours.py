"""Which units are each other's neighbours: a table of links, each from a unit to one it feels."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_rded.data.files.formats import read_table
from bayes_rded.data.files.table import Table, is_frame
from bayes_rded.data.names import matches, partners, plain, respelling_note, tidy
from bayes_rded.data.phrases import count, quoted
from bayes_rded.errors import InputError, suggest

_COLUMNS = ("unit", "neighbour", "weight")
_NAME = "--neighbours (neighbours=)"


class Links(tuple[tuple[str, str, float], ...]):
    """Rows of unit, neighbour and weight, in the order of their table."""

    def __str__(self) -> str:
        return count(len(self), "link")


def read_links(source: Any) -> Links:
    """From a file, a frame, or rows of two or three values."""
    rows, seen = [], dict[tuple[str, str], int]()
    for number, (*names, cell) in enumerate(_cells(source)):
        unit, neighbour = pair = tuple("" if pd.isna(name) else tidy(name) for name in names)
        text = plain(str(cell)).replace(",", ".")
        weight, fault = float(pd.to_numeric(text, errors="coerce")), ""
        if not unit or not neighbour:
            fault = "lacks a name. Fill it in"
        elif unit == neighbour:
            fault = f"makes {unit!r} its own neighbour, which is what the own past is for"
        elif not 0 <= weight < np.inf:
            fault = f"has the weight {tidy(cell)!r}. Give a number of 0 or more"
        elif pair in seen:
            fault = f"repeats row {_row(seen[pair])}, {unit!r} and {neighbour!r}. Add their weights"
        if fault:
            raise InputError(f"Row {_row(number)} of {_NAME} {fault}. Or take the row out.")
        seen[unit, neighbour] = number
        rows.append((unit, neighbour, weight))
    if not any(weight for *_, weight in rows):
        raise InputError(f"{_NAME} has no link with a weight above 0. Add some, or leave it out.")
    return Links(rows)


def among(links: Links, units: Sequence[str]) -> tuple[Links, list[str]]:
    """The links as the panel spells its units, and notes on them."""
    names = list(dict.fromkeys(name for row in links for name in row[:2]))
    places = partners(names, units)
    spelled = {name: units[at] for name, at in zip(names, places, strict=True) if at >= 0}
    for number, row in enumerate(links):
        for name in (name for name in row[:2] if name not in spelled):
            raise InputError(
                f"Row {_row(number)} of {_NAME} names {name!r}, which is not a unit of the panel. "
                f"Correct it, or take the row out. {suggest(name, units)}"
            )
    links = Links((spelled[unit], spelled[other], weight) for unit, other, weight in links)
    pairs = {(unit, other) for unit, other, weight in links if weight}
    notes, linked = respelling_note(names, units, places), {unit for unit, _ in pairs}
    if lonely := [unit for unit in units if unit not in linked]:
        notes.append(
            f"{count(len(lonely), 'unit')} with no neighbours can feel none: {quoted(lonely)}."
        )
    if not any(pair[::-1] in pairs for pair in pairs):
        notes.append(
            "Every link of the neighbours goes one way, from `neighbour` to `unit`. If units act "
            "on each other, list each pair in both orders."
        )
    return links, notes


def _row(number: int) -> int:
    """As a spreadsheet counts it, below its headings."""
    return number + 2


def _cells(source: Any) -> list[Sequence[Any]]:
    if isinstance(source, str | PathLike):
        table = read_table(source, _COLUMNS[1:2])  # type: ignore[arg-type]
    elif is_frame(source):
        table = Table.from_frame(source)
    elif isinstance(source, Sequence) and all(
        isinstance(row, list | tuple) and len(row) in (2, 3) for row in source
    ):
        return [(*row, 1)[:3] for row in source]
    else:
        raise InputError(f"{_NAME} takes a file or a table, not {type(source).__name__}.")
    columns = {name.replace("bor", "bour"): column for name, column in table.columns.items()}
    neighbour, weight = (matches(name, columns)[:1] for name in _COLUMNS[1:])
    unit = [name for name in columns if name not in (*neighbour, *weight)]  # under any name
    if not neighbour or len(unit) != 1:
        raise InputError(
            f"{_NAME} needs the columns unit, neighbour and perhaps weight, but it has "
            f"{quoted(table.columns)}. Rename them, and take out any others."
        )
    cells = [columns[name].tolist() for name in (*unit, *neighbour, *weight)]
    return [(*row, 1)[:3] for row in zip(*cells, strict=True)]
