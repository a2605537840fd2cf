"""Switches that units turn on at different times.

Early units then serve as controls for late ones. An effect that still grows in them would be taken
off the others' (Goodman-Bacon 2021), unless that later growth has a free coefficient.
"""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.kinds import is_switch
from bayes_rded.model.design import Design
from bayes_rded.model.terms import Driver


def later_growth(design: Design, index: int) -> Array:
    """For a switch, the steps since it changed, counted from its longest lag: time x unit x 1.

    Any other term has no such column.
    """
    term, window = design.equation.terms[index], design.equation.window
    if type(term) is Driver and not (term.distributed or term.between):
        values = (design.series[index] + term.centre_series(window))[:, 0]
        if is_switch(values / term.filters[0, 0]):
            delayed = np.pad(values - values[0], ((term.longest + 1 - term.lags[0], 0), (0, 0)))
            return delayed.cumsum(axis=0)[len(values) - len(window) : len(values), :, None]
    return np.zeros((*design.growth.shape, 0))
