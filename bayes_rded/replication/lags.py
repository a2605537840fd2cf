"""Lags by leave-one-unit-out error: singly at first, then by backfitting."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.replication.design import Design
from bayes_rded.replication.regression import regress


def lag_errors(
    design: Design, own: Array | None, others: dict[int, int], covariate: int, max_lag: int
) -> Array:
    """The error at each lag of `covariate`, with the other terms held at theirs."""
    trials = (design.predictors(own, others | {covariate: lag}) for lag in range(max_lag + 1))
    return np.array([regress(trial, design.growth).loo_error for trial in trials])


def backfit(design: Design, index: Array, initial: dict[int, int], max_lag: int) -> dict[int, int]:
    """Move each lag in turn to its best value, until a whole cycle moves none."""
    lags, moved = dict(initial), True
    while moved:
        moved = False
        for covariate in lags:
            errors = lag_errors(design, index, lags, covariate, max_lag)
            if errors.min() < errors[lags[covariate]] * (1 - 1e-12):
                lags[covariate], moved = int(errors.argmin()), True
    return lags
