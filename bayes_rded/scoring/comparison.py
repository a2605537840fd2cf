"""Rank models by how well they predict units that were left out."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_rded.errors import FitWarning, InputError
from bayes_rded.posterior.arviz.versions import stacking_weights
from bayes_rded.posterior.result import Posterior
from bayes_rded.scoring.loo import BLOCKS, CrossValidation, loo, standard_error
from bayes_rded.scoring.scored_rows import ScoredRows, check_same_rows, mixes_scales


def compare(models: Mapping[str, Posterior | CrossValidation], **options: Any) -> pd.DataFrame:
    """Compare models of the same increments by leave-one-unit-out, best first.

    If only some models take logarithms of the response, all are scored on the response itself.

    Parameters
    ----------
    models
        Fits by name, or results of `loo` or `kfold` in their place.
    **options
        For `loo`, which is run on each fit.

    Returns
    -------
    pandas.DataFrame
        The columns `model, elpd, se, elpd_diff, dse, refits, weight, converged, p_loo, unreliable`.
        `elpd_diff` is the model's elpd minus the best one's, and `dse` its standard error, paired
        by unit. `weight` is the model's share in the mixture that predicts best (stacking), not
        its probability of being true. `p_loo` is its effective number of parameters, and
        `unreliable` counts the units whose scores needed a refit and had none.
        `attrs["warnings"]` holds each model's warnings.

    Examples
    --------
    >>> alone = model.fit(panel.select_covariates([]), draws=30, tune=20, progress=False)
    >>> rded.compare({"none": alone, "both": fit}, refit=False)["model"][0]
    'both'
    """
    check_comparable(models)
    results = {}
    for name, model in models.items():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=FitWarning, module=__name__)  # named below
            results[name] = model if isinstance(model, CrossValidation) else loo(model, **options)
    results = dict(sorted(_on_one_scale(results).items(), key=lambda item: -item[1].elpd))
    scores = np.array([result.scores for result in results.values()])
    table = pd.DataFrame(
        {
            "model": list(results),
            "elpd": scores.sum(axis=1),
            "se": [result.se for result in results.values()],
            "elpd_diff": (scores - scores[0]).sum(axis=1),
            "dse": [standard_error(row - scores[0]) for row in scores],
            "refits": [result.refits for result in results.values()],
            "weight": stacking_weights(next(iter(results.values()))._arviz, scores),
            "converged": [result.converged for result in results.values()],
            "p_loo": [result.p_loo for result in results.values()],
            "unreliable": [result.unreliable for result in results.values()],
        }
    )
    doubts = [f"{name}: {doubt}" for name, result in results.items() for doubt in result.warnings]
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    table.attrs["warnings"] = doubts
    return table


def check_comparable(models: Mapping[str, Posterior | CrossValidation]) -> None:
    """Raise InputError unless the models would be scored alike, before any of them is."""
    if not isinstance(models, Mapping) or len(models) < 2:
        raise InputError('compare needs at least two fits by name, as in {"a": fit, "b": other}.')
    rows: dict[str, ScoredRows] = {}
    splits: dict[str, list[int]] = {}
    for name, model in models.items():
        if not isinstance(model, Posterior | CrossValidation):
            raise InputError(
                f"{name!r} is a {type(model).__name__}, but compare needs a fit, or the result of "
                "its loo or kfold. Call DelayModel.fit, or bayes_rded.load for a saved one."
            )
        rows[name] = ScoredRows.of(model) if isinstance(model, Posterior) else model._rows
        splits[name] = []
        if isinstance(model, CrossValidation) and "fold" in model.table:
            splits[name] = model.table.sort_values("unit")["fold"].tolist()
        if isinstance(model, CrossValidation) and "block" in model.table:
            splits[name] = [] if len(model.table) == BLOCKS else [len(model.table)]
    check_same_rows(rows)
    (name, split), *others = splits.items()
    for other, other_split in others:
        if other_split != split:
            raise InputError(
                f"Cannot compare {name!r} with {other!r}: they leave out different groups of "
                "units. Score both with loo, or both with kfold and the same folds and seed."
            )


def joined_predictions(results: Mapping[str, CrossValidation]) -> pd.DataFrame:
    """All models' left-out predictions, on one scale, after a column `model`.

    `attrs["outcome"]` says what is predicted.
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError('Give the results by name, as in {"delays": fit.loo()}.')
    for name, result in results.items():
        if not isinstance(result, CrossValidation):
            raise InputError(
                f"{name!r} is a {type(result).__name__}. Give the result of a fit's loo or kfold."
            )
    parts = {str(name): result.predictions for name, result in _on_one_scale(results).items()}
    table = pd.concat(parts, names=["model"]).reset_index("model").reset_index(drop=True)
    seen = table.groupby(["unit", "time"], sort=False)["observed"]
    if (seen.max() - seen.min()).max() > 1e-9 * table["observed"].abs().max():
        raise InputError(
            "The models predict different values. Fit them to the same data, with the same "
            "--response and --response-kind (response=, response_kind=)."
        )
    rows = sorted((each._rows for each in results.values()), key=lambda r: r.before is not None)
    table.attrs["outcome"] = rows[0].outcome
    return table


def _on_one_scale(results: Mapping[str, CrossValidation]) -> dict[str, CrossValidation]:
    """The results, with logarithms undone if some models take them and others do not."""
    if not mixes_scales(result._rows for result in results.values()):
        return dict(results)
    return {name: _unlogged(result) for name, result in results.items()}


def _unlogged(result: CrossValidation) -> CrossValidation:
    """A band's ends carry over exactly. A `mean` of logarithms becomes about a median."""
    rows, table, predictions = result._rows, result.table, result.predictions
    if rows.before is None:
        return result
    each = rows.log_jacobian()
    if "block" in table:
        jacobian = table.apply(lambda row: each[row["start"] : row["end"]].sum().sum(), axis=1)
    else:
        jacobian = table["unit"].map(each.sum())
    labels = rows.grid.labels(rows.grid.locate(pd.Index(predictions["time"])))
    before = rows.before.unstack()[pd.MultiIndex.from_arrays([predictions["unit"], labels])]
    columns = ("observed", "mean", "lower", "upper")
    undone = {name: rows.undone(predictions[name], before.to_numpy()) for name in columns}
    return replace(
        result,
        table=table.assign(elpd=table["elpd"] + jacobian),
        predictions=predictions.assign(**undone),
        _fitted=result._fitted + jacobian.sum(),
        _rows=rows.unlogged(),
    )
