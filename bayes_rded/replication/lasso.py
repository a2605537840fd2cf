"""The LASSO at one time, its penalty chosen by leaving units out.

The objective is |y - a - X b|^2 / 2n + penalty |b|_1 on standardised columns. scikit-learn fits
the data. The held-out errors need thousands more paths, so a compiled homotopy supplies those.
"""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lars_path

from bayes_rded.arrays import Array
from bayes_rded.compiling import compiler
from bayes_rded.replication.regression import standardise

MAX_FOLDS = 100
_FRACTIONS = np.geomspace(1, 1e-3, 100)


def lasso_path(predictors: Array, target: Array) -> tuple[Array, Array]:
    """The penalties, largest first, and the slopes (penalty, predictor) in the data's units."""
    columns, _, scale = standardise(predictors, np.ones(len(target), bool))
    centred = target - target.mean()
    largest = np.abs(centred @ columns).max() / len(target)
    if largest <= 1e-12 * np.abs(target).max():
        return 0 * _FRACTIONS, np.zeros((len(_FRACTIONS), columns.shape[1]))
    unit = largest * 1e-3  # LARS has absolute tolerances, so the least penalty is scaled to 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # on passing over a duplicate column
        knots, _, slopes = lars_path(columns, centred / unit, method="lasso", alpha_min=0.99)
    slopes[np.abs(slopes) < 1e-9] = 0
    path = np.array([np.interp(-1e3 * _FRACTIONS, -knots, row) for row in slopes]).T
    path[0] = 0
    return largest * _FRACTIONS, path * unit / scale


def held_out_errors(predictors: Array, target: Array, penalties: Array) -> Array:
    """Mean squared error at each penalty, leaving out each unit, or each of MAX_FOLDS groups."""
    folds = np.arange(len(target)) % MAX_FOLDS
    errors = np.zeros(len(penalties))
    for fold in range(folds.max() + 1):
        train = folds != fold
        columns, mean, scale = standardise(predictors, train)
        centred, count = target - target[train].mean(), train.sum()
        slopes = _homotopy(columns.T @ columns / count, centred @ columns / count, penalties)
        held_out = (predictors[~train] - mean) / scale
        errors += ((centred[~train] - slopes @ held_out.T) ** 2).sum(axis=1)
    return errors / len(target)


@compiler()
def _homotopy(gram: Array, covariance: Array, penalties: Array) -> Array:
    """Exact slopes (penalty, predictor), following the path from one kink to the next.

    `gram` is swept in place on the active set A. Its product with the signs then gives, as the
    penalty falls, minus the rate of each slope in A and the rate of each other covariance.
    """
    size = len(covariance)
    path = np.zeros((len(penalties), size))
    slopes, signs, column = np.zeros(size), np.zeros(size), np.zeros(size)
    penalty, done = penalties[0], 0
    for j in range(size):
        penalty = max(penalty, abs(covariance[j]))
    for _ in range(100 * size):
        rates = np.zeros(size)
        step, kink, new_sign = penalty, -1, 0.0
        for j in range(size):
            for k in range(size):
                rates[j] += gram[j, k] * signs[k]
            if signs[j] * rates[j] > 0 and slopes[j] / rates[j] < step:
                step, kink, new_sign = max(slopes[j] / rates[j], 0.0), j, 0.0
            if signs[j] == 0 and gram[j, j] > 1e-9:
                for sign in (-1.0, 1.0):
                    gap, closing = max(penalty - sign * covariance[j], 0.0), 1 - sign * rates[j]
                    if closing > 1e-9 and gap < step * closing:
                        step, kink, new_sign = gap / closing, j, sign
        while done < len(penalties) and penalties[done] >= penalty - step:
            for j in range(size):
                path[done, j] = slopes[j] - (penalty - penalties[done]) * rates[j] * abs(signs[j])
            done += 1
        if done == len(penalties):
            break
        penalty -= step
        for j in range(size):
            slopes[j] -= step * rates[j] * abs(signs[j])
            covariance[j] -= step * (signs[j] if signs[j] else rates[j])
            column[j] = gram[kink, j]
        signs[kink], slopes[kink], pivot = new_sign, 0.0, column[kink]
        for j in range(size):
            for k in range(size):
                gram[j, k] -= column[j] * column[k] / pivot
        for j in range(size):
            gram[j, kink] = gram[kink, j] = column[j] / abs(pivot)
        gram[kink, kink] = -1 / pivot
    return path
