"""What "not found" means for each candidate: no effect above some size, or no way to tell."""

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import some
from bayes_rded.model.effects import effects_of
from bayes_rded.posterior.result import Posterior, failures
from bayes_rded.posterior.sentences.words import number

_HUGE = 0.5  # of the response's movement: what an effect would have to make up, to show
_LISTED = 8
REACH = 1.645  # standard errors: an effect lies further out than this once in 20 times
RULED_OUT, UNTOLD, DOUBTED = "no effect above", "this panel cannot tell", "in doubt"


def absence(fit: Posterior, name: str) -> tuple[str, float]:
    """Which of the three kinds a candidate is that was not found, and the size that goes with it.

    A search misses some effects above the detectable size, so least squares must rule that out too.
    """
    size = fit.detectable[name]
    if failures(fit, name):
        return DOUBTED, size
    if fit.checked is not None:
        rows = fit.checked[fit.checked["covariate"] == name]
        size = max(size, *(rows["estimate"].abs().fillna(0) + REACH * rows["error"].fillna(0)), 0)
    effect, design = effects_of(fit.equation)[name], fit.design
    course = effect.course_of_one(design.values(effect.indices[0], 0))
    moves = [_movement(fit, name, values) for values in (course, design.growth)]
    return RULED_OUT if size * moves[0] < _HUGE * moves[1] else UNTOLD, size


def absences(fit: Posterior, drivers: pd.DataFrame) -> list[str]:
    """A sentence for each kind among the `drivers`."""
    kinds: dict[str, list[str]] = {}
    for row in drivers[drivers["probability"] < 0.5].dropna(subset="detectable").itertuples():
        kind, size = absence(fit, row.covariate)
        aside = "" if kind == DOUBTED else f" ({number(size)})"
        kinds.setdefault(kind, []).append(row.covariate + aside)
    sentences = {
        DOUBTED: "Not found, but in doubt since a check failed: {}.",
        RULED_OUT: "Not found, so probably no effect above the size in brackets, at any lag: {}.",
        UNTOLD: "This panel cannot tell for {}: even a large effect would stay hidden, up to the "
        "size in brackets.",
    }
    return [text.format(some(kinds[k], _LISTED)) for k, text in sentences.items() if k in kinds]


def _movement(fit: Posterior, name: str, values: Array) -> float:
    """The standard deviation within units and, unless the driver is shared, within times."""
    left = np.ma.masked_array(values, ~fit.design.observed)
    left = left - left.mean(axis=0)
    return float((left if name in fit.model.shared else left - left.mean(axis=1)[:, None]).std())
