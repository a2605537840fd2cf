"""Posterior means and central bands of curves."""

from bisect import bisect_left

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.validation import check_between

BAND_DRAWS = 4000  # longer runs are thinned evenly for their bands


def summarise(curves: Array, level: float, simultaneous: bool = False) -> dict[str, Array]:
    """Columns for curves of draw x point.

    A pointwise band holds `level` of the draws at each point. A simultaneous band is the narrowest
    pair of pointwise order statistics that holds `level` of the curves whole.
    """
    check_between("level", level, 0, 1)
    ordered = np.sort(np.ascontiguousarray(curves.T), axis=1)
    if simultaneous:

        def too_narrow(rank: int) -> bool:
            inside = (curves >= ordered[:, rank]) & (curves <= ordered[:, -1 - rank])
            return inside.all(axis=1).mean() < level

        most = int(len(curves) * (1 - level) / 2)
        rank = bisect_left(range(most + 1), True, key=too_narrow) - 1
        lower, upper = ordered[:, rank].copy(), ordered[:, -1 - rank].copy()
    else:
        lower, upper = np.quantile(ordered, [(1 - level) / 2, (1 + level) / 2], axis=1)
    return {
        "mean": curves.mean(axis=0),
        "lower": lower,
        "upper": upper,
        "probability_positive": (curves > 0).mean(axis=0),
        "probability_negative": (curves < 0).mean(axis=0),
    }
