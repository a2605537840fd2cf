"""Errors in reading a level. Each adds to the growth before it, and takes from the one after."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model import priors
from bayes_rded.model.parts.unknowns import unknown


@dataclass(eq=False)
class ReadingUnknowns:
    reading_scale: Any = unknown(switch="reading_error", prior=priors.READING_SCALE)
    reading: Array = unknown("reading", "unit")  # time + 1 errors; none in a draw that is kept


def redraw(draw: ReadingUnknowns, times: int, rng: np.random.Generator) -> None:
    """Give the draw new errors, from their prior."""
    if draw.reading_scale:
        draw.reading = rng.normal(0, draw.reading_scale, (times + 1, draw.reading.shape[1]))


def forward(draws: ReadingUnknowns, last: Array, steps: int, rng: np.random.Generator) -> Array:
    """What they add to the growth (draw x step x unit), after the `last` errors (draw x unit)."""
    standard = rng.standard_normal((len(last), steps, last.shape[1]))
    return np.diff(draws.reading_scale[:, None, None] * standard, axis=1, prepend=last[:, None])
