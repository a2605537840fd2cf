"""Terms that read the response, and so must be worked out step by step along each path."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.dynamics.coefficients import Kernel
from bayes_rded.model.terms import Reader


@dataclass(frozen=True, eq=False)
class Feedback:
    kernel: Kernel
    start: int  # the position of the kernel's first time
    read: Reader
    columns: Mapping[str, Array]  # the covariates that it reads: its draws x row x unit
    first: int  # the position of their first row
    effects: Array  # its draws x unit: added to the curve of its first feature
    ceiling: Array | float  # of the states that it reads

    def add_to(self, outcome: Array, position: int, states: Array) -> None:
        """`outcome` is draw x unit, and `states` (draw x row x unit) end with the position's."""
        kernel, term, time = self.kernel, self.kernel.term, position - self.start
        rows = slice(position - term.reach - self.first, position + 1 - self.first)
        recent = np.minimum(states[kernel.draws, -term.reach - 1 :], self.ceiling)
        values = self.read({name: each[:, rows] for name, each in self.columns.items()}, recent)
        features = kernel.features(kernel.known(term.channels(values)))
        features -= kernel.centres[:, time, None, :, None]
        total = kernel.total(features, slice(time, time + 1))[:, 0]
        outcome[kernel.draws] += total + self.effects * features[:, 0, 0]
