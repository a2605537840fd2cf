"""Score a model on whole units that were left out of its fit."""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import count, quoted
from bayes_rded.errors import FitWarning, InputError
from bayes_rded.inference.workers import Workers
from bayes_rded.model.derived_terms import NeighbourMean
from bayes_rded.model.validation import check_switch, check_whole
from bayes_rded.posterior.arviz import versions
from bayes_rded.posterior.predictive.one_step import observed_rows
from bayes_rded.posterior.result import Posterior
from bayes_rded.scoring.refits import DRAWS, TUNE, Refits, step_scores
from bayes_rded.scoring.reweighting import Reweighted, reweighted
from bayes_rded.scoring.scored_rows import ScoredRows

_LEAST_DRAWS = 50  # fewer leave no tail to fit a Pareto distribution to
_MOST_K = 0.7
_FEWEST_UNITS, BLOCKS = 3, 5  # with fewer units, so many blocks of time are left out instead


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """Each unit's expected log predictive density (elpd) given the other units; higher is better.

    `table` has the columns `unit, elpd, pareto_k, refit, converged`, and `fold` after `kfold`;
    `group` and `fold` if groups were left out.
    With one or two units, a row is a block of times instead: `block, start, end` replace `unit`.
    `converged` is false if the fit did not converge, or that unit's refit did not.

    `predictions` has the columns `unit, time, observed, mean, lower, upper`: each outcome with its
    90% band, from the unit's earlier rows and the fit without the unit.

    Examples
    --------
    >>> worst = fit.loo(refit=False).table.nsmallest(3, "elpd")
    """

    table: pd.DataFrame
    predictions: pd.DataFrame
    warnings: tuple[str, ...]
    _fitted: float  # as `elpd`, given all units
    _rows: ScoredRows
    _arviz: Any  # its result before any refit

    @property
    def elpd(self) -> float:
        """The sum over units, in nats."""
        return float(self.table["elpd"].sum())

    @property
    def se(self) -> float:
        """The standard error of `elpd`."""
        return standard_error(self.scores)

    @property
    def scores(self) -> Array:
        """The elpd of each unit, group or block that was left out, in order of name."""
        key = next(key for key in ("block", "group", "unit") if key in self.table)
        return self.table.groupby(key)["elpd"].sum().to_numpy()

    @property
    def refits(self) -> int:
        """The number of times that the model was fitted again."""
        table = self.table
        return int(table["fold"].nunique() if "fold" in table else table["refit"].sum())

    @property
    def p_loo(self) -> float:
        """The effective number of parameters that units share: what having seen a unit gains."""
        return self._fitted - self.elpd

    @property
    def unreliable(self) -> int:
        """The number of units with a Pareto k above 0.7 and no refit."""
        return int(_unreliable(self.table).sum())

    @property
    def converged(self) -> bool:
        """Whether the fit and all refits converged."""
        return bool(self.table["converged"].all())

    def to_arviz(self) -> Any:
        """ArviZ's `ELPDData`, with the refitted scores, for `plot_khat` and `compare`.

        Returns
        -------
        ELPDData
            With the units in order of name.

        Examples
        --------
        >>> int(fit.loo(refit=False).to_arviz().n_data_points)
        10
        """
        elpd = self.table.sort_values(self.table.columns[0])["elpd"].to_numpy()
        warning = bool(self.warnings)
        result = versions.with_scores(self._arviz, elpd, self.se, self.p_loo, warning=warning)
        result.good_k = _MOST_K
        return result

    def _headline(self) -> str:
        how = f"{self.refits}-fold by unit" if "fold" in self.table else "Leave-one-unit-out"
        how = "Leave-one-group-out" if "group" in self.table else how
        how = "Leave-future-out" if "block" in self.table else how
        return (
            f"{how}: elpd {self.elpd:.1f} (standard error {self.se:.1f}) over "
            f"{count(len(self.table), self.table.columns[0])}, with {count(self.refits, 'refit')}."
        )

    def __repr__(self) -> str:
        return "\n".join([self._headline(), *self.warnings])

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in (self._headline(), *self.warnings))
        table = self.table.to_html(index=False, max_rows=10, float_format="{:.2f}".format)
        return f'<div class="tex2jax_ignore mathjax_ignore">{lines}{table}</div>'


def standard_error(values: Array) -> float:
    """The standard error of the sum of these values, one for each unit."""
    return float(np.sqrt(len(values) * np.var(values, ddof=1)))


def loo(
    fit: Posterior,
    *,
    exact: bool = False,
    groups: bool = False,
    refit: bool = True,
    draws: int = DRAWS,
    tune: int = TUNE,
    seed: int = 0,
    cache: str | Path | None = None,
    cores: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> CrossValidation:
    """Leave out one unit at a time, and score and predict it from the others.

    A unit's score is the log density of all its rows given the other units. Coefficients and
    shocks are integrated out, and Pareto-smoothed importance sampling allows for the rest. Where
    Pareto k exceeds 0.7, the model is fitted again without the unit.

    With one or two units, the window's second half is cut into five blocks instead. Each is
    predicted one step ahead, by a fit to the rows before it.

    Parameters
    ----------
    exact
        Refit for every unit, and in full. That is slow.
    groups
        Leave out each of the panel's groups instead, in a refit. Its units are scored one by one,
        with the group's shocks unknown, and standard errors are over groups.
    refit
        False skips the refits, for a first look; the result then warns of unreliable units.
    draws, tune
        Kept and discarded draws in each of a refit's two chains. It uses the fit's engine.
    seed
        For the refits. The result is the same for any `cores`, `executor` or `cache`.
    cache
        A folder that keeps each refit as it finishes, so that a later call resumes.
    cores, executor
        The number of local processes, or an executor (or Dask client) to run on.
    progress
        Show a progress bar.

    Returns
    -------
    CrossValidation
        Each unit's score and predictions.

    Examples
    --------
    >>> len(fit.loo(refit=False).table)
    10
    """
    check_switch("exact", exact)
    check_switch("refit", refit)
    check_switch("groups", groups)
    if (exact or groups) and not refit:
        raise InputError("exact=True and groups=True need refits: leave out refit=False.")
    if groups and len(set(fit.panel.groups)) < 2:
        raise InputError("Leaving out groups needs a fit with two or more: see --group (group=).")
    refits = Refits(
        draws=draws,
        tune=tune,
        seed=seed,
        cache=cache,
        cores=cores,
        executor=executor,
        progress=progress,
    )
    if len(fit.panel.units) < _FEWEST_UNITS and not groups:
        if not refit:
            raise InputError("Future blocks need refits: leave out --no-refit (refit=False).")
        return _future_blocks(fit, BLOCKS, refits)
    table, first = _importance_sampling(fit, _scored_units(fit), refits)
    if groups:
        table["group"] = np.array(fit.panel.groups, dtype=object)[table.index]
        table["fold"] = pd.factorize(table["group"], sort=True)[0]
        members = [rows.index.to_numpy() for _, rows in table.groupby("fold")]
        return _completed(fit, table, first, members, refits)
    if fit.sampling.engine == "laplace" and not exact:
        refits = replace(refits, integral=first.integral)
    again = table.index[exact | (refit & _unreliable(table))]
    return _completed(fit, table, first, [np.array([unit]) for unit in again], refits)


def kfold(
    fit: Posterior,
    folds: int = 10,
    *,
    draws: int = DRAWS,
    tune: int = TUNE,
    seed: int = 0,
    cache: str | Path | None = None,
    cores: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> CrossValidation:
    """Split the units into `folds` groups, and score each group in a refit without it.

    The split depends only on the units' names and `seed`, so different models get the same one.
    With one or two units, the folds are future blocks, as in `loo`.

    Parameters
    ----------
    folds
        The number of refits.
    draws, tune, seed, cache, cores, executor, progress
        As for `loo`.

    Returns
    -------
    CrossValidation
        Each unit's score and predictions.

    Examples
    --------
    >>> fit.kfold(2, draws=10, tune=0, progress=False).refits
    2
    """
    refits = Refits(
        draws=draws,
        tune=tune,
        seed=seed,
        cache=cache,
        cores=cores,
        executor=executor,
        progress=progress,
    )
    if len(fit.panel.units) < _FEWEST_UNITS:
        return _future_blocks(fit, folds, refits)
    units = _scored_units(fit)
    check_whole("folds (at most one for each unit)", folds, 2, len(units))
    table, first = _importance_sampling(fit, units, refits)
    shuffled = np.random.default_rng(seed).permutation(table.sort_values("unit").index)
    table["fold"] = pd.Series(np.arange(len(units)) % folds, shuffled)
    groups = [units[table["fold"] == fold] for fold in range(folds)]
    return _completed(fit, table, first, groups, refits)


def _future_blocks(fit: Posterior, number: int, refits: Refits) -> CrossValidation:
    design, used = fit.design, np.flatnonzero(fit.design.observed.any(axis=1))
    later = used[len(used) // 2 :]
    check_whole("folds (at most one for each time in the second half)", number, 2, len(later))
    blocks = np.array_split(later, number)
    done, bands = replace(refits, future=True).run(fit, blocks), np.zeros((4, *design.growth.shape))
    for times, refit in zip(blocks, done, strict=True):
        bands[:, times] = refit.predictions[:, times]
    labels = np.array(fit.panel.grid.labels(fit.equation.window), dtype=object)
    table = pd.DataFrame(
        {
            "block": np.arange(number) + 1,
            "start": [labels[times[0]] for times in blocks],
            "end": [labels[times[-1]] for times in blocks],
            "elpd": [refit.log_likelihood.sum() for refit in done],
            "pareto_k": np.nan,
            "refit": True,
            "converged": [fit.converged and bool(refit.settled.all()) for refit in done],
        }
    )
    doubts = [] if fit.converged else [fit.verdict]
    if fit.converged and not table["converged"].all():
        doubts.append(
            f"The refits before {quoted(table['start'][~table['converged']])} did not converge."
        )
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=3)
    rows = _predictions(fit, bands)
    fitted = step_scores(design, fit.draws.pooled(2 * DRAWS))[later].sum()
    return CrossValidation(
        table,
        rows[rows["time"] >= fit.times[later[0]]].reset_index(drop=True),
        tuple(doubts),
        float(fitted),
        ScoredRows.of(fit),
        versions.blank_result(table["block"].to_numpy()),
    )


def _predictions(fit: Posterior, bands: Array) -> pd.DataFrame:
    columns = {"mean": bands[0], "lower": bands[2], "upper": bands[3]}
    seen = {"observed": fit.design.outcomes()}
    return observed_rows(fit.design, fit.panel.units, fit.times, seen | columns)


def _scored_units(fit: Posterior) -> Array:
    units = np.flatnonzero(fit.design.observed.any(axis=0))
    if len(units) < _FEWEST_UNITS:
        raise InputError(
            f"Leaving a unit out needs at least 3 units, and the fit has {len(units)}: effects are "
            "found by comparing those that remain. Use backtest to score it over time instead."
        )
    if fit.draws.log_scale.size < _LEAST_DRAWS:
        raise InputError(
            f"Leaving units out needs at least {_LEAST_DRAWS} draws, and the fit has "
            f"{fit.draws.log_scale.size}. Fit again with more (--draws, draws=)."
        )
    return units


def _unreliable(table: pd.DataFrame) -> pd.Series:
    return ~table["refit"] & ~(table["pareto_k"] <= _MOST_K)


def _importance_sampling(
    fit: Posterior, units: Array, refits: Refits
) -> tuple[pd.DataFrame, Reweighted]:
    """The table before any refit, indexed by the units' positions, and what it came from."""
    first = reweighted(fit, units, Workers(refits.cores, refits.executor))
    names = [fit.panel.units[unit] for unit in units]
    parts = {"elpd": versions.pointwise(first.arviz), "pareto_k": first.arviz.pareto_k}
    columns = {
        "unit": names,
        **{key: values.sel(unit=names).to_numpy() for key, values in parts.items()},
    }
    return pd.DataFrame({**columns, "refit": False, "converged": fit.converged}, units), first


def _completed(
    fit: Posterior,
    table: pd.DataFrame,
    first: Reweighted,
    groups: Sequence[Array],
    refits: Refits,
) -> CrossValidation:
    """The result, with the scores of each group of units taken from a refit without them."""
    unsettled = np.zeros(len(fit.panel.units), dtype=bool)
    bands = np.zeros((4, *fit.design.growth.shape))
    bands[..., table.index] = first.predictions
    for units, (values, settled, predictions) in zip(groups, refits.run(fit, groups), strict=True):
        bands[..., units] = predictions
        table.loc[units, "elpd"] = logsumexp(values, axis=(0, 1)) - np.log(values[..., 0].size)
        table.loc[units, "refit"] = True
        unsettled[units] = ~settled
    table["converged"] &= ~unsettled[table.index]

    doubts = [] if fit.converged else [fit.verdict]
    if unsettled.any():
        doubts.append(
            f"The refits without {quoted(np.array(fit.panel.units)[unsettled])} did not converge. "
            f"Raise --draws (draws=) from {refits.draws}"
            + (", or refit in full with --exact (exact=True)." if refits.integral else ".")
        )
    if unreliable := table["unit"][_unreliable(table)].tolist():
        doubts.append(
            f"Pareto k exceeds {_MOST_K} for {quoted(unreliable)}, so their scores are "
            "probably too high. Allow refits: leave out --no-refit (refit=False)."
        )
    if idle := [name for index, name in enumerate(fit.panel.units) if index not in table.index]:
        doubts.append(f"Left out {quoted(idle)}: no increment with its history in the window.")
    if fit.equation.of_kind(NeighbourMean):
        doubts.append(
            "The units are coupled, so each score is that of a unit's steps given its neighbours' "
            "observed past, and its own past still serves as theirs. That compares models one step "
            "ahead. It does not say how well a region without data would be predicted."
        )
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=3)
    return CrossValidation(
        table.reset_index(drop=True),
        _predictions(fit, bands),
        tuple(doubts),
        float(first.fitted.sum()),
        ScoredRows.of(fit),
        first.arviz,
    )
