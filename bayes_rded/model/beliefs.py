"""What the analyst knows beforehand of a driver's response at the step `max_lag`."""

from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Any, NamedTuple

from bayes_rded.errors import InputError


class Belief(NamedTuple):
    step: int
    sign: int = 0  # 1, -1, or 0 for either
    mean: float = 0.0
    sd: float = 0.0  # of a normal prior, or 0 for none

    def __str__(self) -> str:
        if self.sd:
            return f"{self.mean:g} (sd {self.sd:g})"
        return "positive" if self.sign > 0 else "negative"


def normal_priors(given: Any) -> dict[str, tuple[float, float]]:
    """From {"price": (-0.4, 0.1)}, or from ["price=-0.4,0.1"]."""
    given = [given] if isinstance(given, str) else given
    if isinstance(given, Mapping):
        pairs = list(given.items())
    elif isinstance(given, Sequence) and all(isinstance(each, str) for each in given):
        pairs = [(e.rpartition("=")[0].strip(), e.rpartition("=")[2].split(",")) for e in given]
    else:
        pairs = [("", given)]
    priors = {}
    for name, numbers in pairs:
        try:
            mean, sd = map(float, numbers if name and not isinstance(numbers, str) else ())
        except (TypeError, ValueError):
            raise InputError(
                '--prior takes DRIVER=MEAN,SD, as in price=-0.4,0.1 (prior={"price": (-0.4, '
                f"0.1)}}), not {given!r}."
            ) from None
        if not (isfinite(mean) and isfinite(sd) and sd > 0):
            raise InputError(
                f"The prior of {name!r} needs a finite mean and an SD above zero, not {mean:g} and "
                f"{sd:g}. For a size that is all but known, give a small SD."
            )
        priors[name] = mean, sd
    return priors


def check_signs(
    positive: Sequence[str], negative: Sequence[str], priors: Mapping[str, tuple[float, float]]
) -> None:
    for name in {*positive} & {*negative}:
        raise InputError(f"{name!r} is both positive and negative. Take it out of one.")
    for word, sign, names in (("positive", 1, positive), ("negative", -1, negative)):
        for name in (name for name in names if name in priors and sign * priors[name][0] < 0):
            raise InputError(
                f"{name!r} is to be {word}, but its prior has the mean {priors[name][0]:g}. "
                f"Correct the prior, or leave out --{word} ({word}=)."
            )
