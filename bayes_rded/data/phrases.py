"""Counts and lists for messages."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from bayes_rded.arrays import Array


class _Grid(Protocol):
    def labels(self, positions: Iterable[int]) -> list[str]: ...


def count(number: int, noun: str) -> str:
    """`1 unit`, `1,200 units`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(items: Iterable[str], limit: int = 5) -> str:
    """The first few items, and how many more there are."""
    listed = list(items)
    more = f" and {len(listed) - limit:,} more" if len(listed) > limit else ""
    return ", ".join(listed[:limit]) + more


def quoted(names: Iterable[object], limit: int = 5) -> str:
    """The first few names, in quotes."""
    return some((repr(str(name)) for name in names), limit)


def first_cell(values: "Array", marked: "Array", units: Sequence[str], grid: _Grid) -> str:
    """The first marked value (unit x time) with its place, and how many are marked."""
    unit, position = (at[0] for at in marked.nonzero())
    others = f" ({count(marked.sum(), 'such value')} in all)" if marked.sum() > 1 else ""
    return (
        f"{values[unit, position]:.12g} for {units[unit]!r} at {grid.labels([position])[0]}{others}"
    )
