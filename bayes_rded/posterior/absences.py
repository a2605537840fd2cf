"""What "not found" means for each candidate: no effect above some size, or no way to tell."""

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import some
from bayes_rded.posterior.effects import effects_of
from bayes_rded.posterior.result import Posterior, failures
from bayes_rded.posterior.wording import number

_HUGE = 0.5  # of the response's movement: what an effect would have to make up, to show
_LISTED = 8
RULED_OUT, UNTOLD, DOUBTED = "no effect above", "this panel cannot tell", "in doubt"


def absence(fit: Posterior, name: str) -> str:
    """Which of the three kinds a candidate is that was not found."""
    if failures(fit, name):
        return DOUBTED
    effect, design = effects_of(fit.equation)[name], fit.design
    course = effect.course_of_one(design.values(effect.indices[0], 0))
    moves = [_movement(fit, name, values) for values in (course, design.growth)]
    return RULED_OUT if fit.detectable[name] * moves[0] < _HUGE * moves[1] else UNTOLD


def absences(fit: Posterior, drivers: pd.DataFrame) -> list[str]:
    """A sentence for each kind among the `drivers`."""
    kinds: dict[str, list[str]] = {}
    for row in drivers[drivers["probability"] < 0.5].dropna(subset="detectable").itertuples():
        kind = absence(fit, row.covariate)
        size = f" ({number(row.detectable)})" * (kind != DOUBTED)
        kinds.setdefault(kind, []).append(row.covariate + size)
    sentences = {
        DOUBTED: "Not found, but in doubt since a check failed: {}.",
        RULED_OUT: "Not found, so probably no effect above the size in brackets: {}.",
        UNTOLD: "This panel cannot tell for {}: even a large effect would stay hidden, up to the "
        "size in brackets.",
    }
    return [text.format(some(kinds[k], _LISTED)) for k, text in sentences.items() if k in kinds]


def _movement(fit: Posterior, name: str, values: Array) -> float:
    """The standard deviation within units and, unless the driver is shared, within times."""
    left = np.ma.masked_array(values, ~fit.design.observed)
    left = left - left.mean(axis=0)
    return float((left if name in fit.model.shared else left - left.mean(axis=1)[:, None]).std())
