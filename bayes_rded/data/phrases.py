"""Counts and lists for messages."""

from collections.abc import Iterable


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
