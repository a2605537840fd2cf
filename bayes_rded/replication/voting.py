"""Select covariates by the share of times at which the LASSO keeps them."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.replication.design import Design
from bayes_rded.replication.lasso import held_out_errors, lasso_path
from bayes_rded.replication.regression import regress


def selection_shares(design: Design, index: Array, lags: dict[int, int]) -> Array:
    """For each covariate, the share of times at which its slope is not zero."""
    votes = np.zeros(len(lags))
    if not lags:
        return votes
    for predictors, growth in zip(design.predictors(index, lags), design.growth, strict=True):
        seen = np.isfinite(growth)
        penalties, slopes = lasso_path(predictors[seen], growth[seen])
        if slopes.any():
            best = held_out_errors(predictors[seen], growth[seen], penalties).argmin()
            votes += slopes[best, 1:] != 0
    return votes / len(design.growth)


def choose_threshold(
    design: Design, index: Array, lags: dict[int, int], shares: Array, room: int
) -> float:
    """The threshold with the least leave-one-out error among those that pass at most `room`."""

    def error(threshold: float) -> float:
        passed = {j: lag for j, lag in lags.items() if shares[j] >= threshold}
        if len(passed) > room:
            return np.inf
        return regress(design.predictors(index, passed), design.growth).loo_error

    return float(min(sorted({1.0, *shares[shares > 0]}, reverse=True), key=error))
