"""What the package raises and warns."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The data, a setting or a file is at fault. The message names the cause and the remedy."""


class FitWarning(UserWarning):
    """A result was produced, but something about it should be known before it is used."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence for an error message: the nearest of `choices`, or else the first few."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    if not by_folded:
        return "There are none to choose from."
    names = [repr(choice) for choice in by_folded.values()]
    return f"Choose from {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}."
