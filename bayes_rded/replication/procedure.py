"""Run the steps in the paper's order."""

import time
import warnings
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayes_rded.arrays import Array
from bayes_rded.data.gaps import fill_gaps, refuse_large_fills
from bayes_rded.data.panel import Panel
from bayes_rded.data.phrases import quoted
from bayes_rded.errors import FitWarning, InputError
from bayes_rded.model.families import Level
from bayes_rded.model.window import check_seasons, choose_window
from bayes_rded.replication import lasso, smoothing, voting
from bayes_rded.replication.design import Design
from bayes_rded.replication.history import BANDWIDTHS, history_index, pointwise_surface
from bayes_rded.replication.lags import backfit, lag_errors
from bayes_rded.replication.regression import regress
from bayes_rded.replication.result import Replication

MIN_UNITS, _MIN_TIMES = 4, 5


def run(
    panel: Panel,
    *,
    start: object = None,
    end: object = None,
    max_lag: int = 21,
    history: int = 14,
    bandwidth: float | str = 7.0,
    threshold: float | str = 0.3,
    keep: Iterable[str] | None = None,
) -> Replication:
    """Select covariates and lags, and estimate their curves, as Dubey et al. do.

    Parameters
    ----------
    panel
        The data.
    start
        The first time that is modelled. By default the earliest that the lags allow.
    end
        The last time that is modelled. By default the last there is.
    max_lag, history
        How many steps back the covariates and the own past reach.
    bandwidth
        The derivative's half-width in steps, or "loo" to choose it by leave-one-out error.
    threshold
        The share of times at which the LASSO must keep a covariate, or "loo".
    keep
        The covariates to use, without a vote.

    Returns
    -------
    Replication
        Point estimates, with no bands.

    Examples
    --------
    >>> rded.replication.run(panel, max_lag=3, history=3, keep=["price"]).selected
    ['price']
    """
    began = time.perf_counter()
    _check(panel, max_lag, history, bandwidth, threshold)
    text = list(panel.levels)
    panel = panel.select_covariates(name for name in panel.covariate_names if name not in text)
    names = panel.covariate_names
    kept = None if keep is None else panel.select_covariates(keep).covariate_names
    reach = max(max_lag, history)
    window = np.array(choose_window(panel, Level(), reach=reach, start=start, end=end))
    check_seasons(panel.grid, range(window[0], window[-1] + 1), reach)
    window = window[panel.grid.since_break()[window] >= reach]
    refuse_large_fills(panel, window[0] - reach, window[-1])
    filled = fill_gaps(panel, straight=True)
    if bandwidth == "loo":
        bandwidth = smoothing.choose_half_width(panel.response)
    design = _usable_design(filled, window, history, float(bandwidth))
    room = int(np.isfinite(design.growth).sum(axis=1).min()) - 3
    if kept is not None and len(kept) > room:
        raise InputError(
            f"The fewest units at a time is {room + 3}, which supports {room} covariates at most. "
            "Name fewer in --keep (keep=)."
        )
    cautions = [f"Left out {quoted(text)}: the procedure takes no text."] if text else []
    if skipped := len(window) - len(design.positions):
        cautions.append(f"Left out {skipped} times with fewer than {MIN_UNITS} usable units.")
    if absent := np.isnan(design.growth).sum():
        cautions.append(f"Left out {absent:,} unit-times whose response or its history has a gap.")

    with threadpool_limits(1):  # the matrices are tiny: threads only add overhead
        surface = pointwise_surface(design.past, design.growth)
        surface = smoothing.smooth_surface(smoothing.spaced(surface, design.positions), *BANDWIDTHS)
        surface = surface[design.positions - design.positions[0]]
        index = history_index(design.past, surface)
        errors = np.array([lag_errors(design, None, {}, j, max_lag) for j in range(len(names))])
        initial = {j: int(row.argmin()) for j, row in enumerate(errors)}
        if kept is None:
            shares = voting.selection_shares(design, index, initial)
            if threshold == "loo":
                threshold = voting.choose_threshold(design, index, initial, shares, room)
            passed = [j for j in initial if shares[j] >= float(threshold)]
            chosen = sorted(sorted(passed, key=lambda j: -shares[j])[:room])
            if len(passed) > room:
                cautions.append(
                    f"{len(passed)} covariates passed the vote, but {room + 3} units support only "
                    f"{room}; those with the most votes are used."
                )
            if len(panel.units) > lasso.MAX_FOLDS:
                cautions.append(f"LASSO penalties come from {lasso.MAX_FOLDS} folds of units.")
        else:
            shares, chosen = np.full(len(names), np.nan), sorted(map(names.index, kept))
        lags = backfit(design, index, {j: initial[j] for j in chosen}, max_lag)
        predictors = design.models(index, lags)
        models = {name: regress(columns, design.growth) for name, columns in predictors.items()}

    for caution in cautions:
        warnings.warn(caution, FitWarning, stacklevel=2)
    labels = pd.Index(names, name="covariate")
    return Replication(
        panel=panel,
        lags={names[j]: lag for j, lag in lags.items()},
        selection_share=pd.Series(shares, labels, name="share"),
        lag_errors=pd.DataFrame(errors.reshape(-1, max_lag + 1), labels).rename_axis(columns="lag"),
        threshold=float(threshold) if kept is None else None,
        bandwidth=float(bandwidth),
        notes=(*filled.notes, *cautions),
        seconds=time.perf_counter() - began,
        _positions=design.positions,
        _growth=design.growth,
        _surface=surface,
        _models=models,
    )


def _usable_design(filled: Panel, window: Array, history: int, bandwidth: float) -> Design:
    """The design at those times of the window that have enough units to regress on."""
    whole = Design.build(filled, window, history, bandwidth)
    usable = np.isfinite(whole.growth).sum(axis=1) >= MIN_UNITS
    if usable.sum() < _MIN_TIMES:
        raise InputError(
            f"The procedure regresses across units, and needs {_MIN_TIMES} times at which "
            f"{MIN_UNITS} units have a derivative and an unbroken history; there are "
            f"{usable.sum()}. Add units, or shorten --history (history=) if the response has gaps."
        )
    return Design(window[usable], whole.growth[usable], whole.past[usable], whole.covariates)


def _check(panel: Panel, max_lag: int, history: int, bandwidth: object, threshold: object) -> None:
    if not isinstance(panel, Panel):
        raise InputError("The procedure takes a Panel. Make one with Panel.from_frame.")
    if panel.is_amount or panel.logged:
        raise InputError(
            "The paper's procedure explains the growth of a level, in the columns' own units. "
            "Read the panel without response_kind= and log=."
        )
    if panel.grid.uneven:
        raise InputError(
            "The paper's procedure needs even steps, and these are uneven visits. Use fit."
        )
    for name, steps in (("max_lag", max_lag), ("history", history)):
        if not isinstance(steps, Integral) or steps < 0:
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} ({name}=) must be a whole number from 0, not {steps!r}.")
    if bandwidth != "loo" and not (isinstance(bandwidth, Real) and 2 <= float(bandwidth) < np.inf):
        raise InputError(f"--bandwidth (bandwidth=) must be 2 or more, or loo, not {bandwidth!r}.")
    if threshold != "loo" and not (isinstance(threshold, Real) and 0 <= float(threshold) <= 1):
        raise InputError(f"--threshold (threshold=) must be 0 to 1, or loo, not {threshold!r}.")
    size = np.nanmax(np.abs(panel.response), initial=0)
    if size and not 1e-140 < size < 1e140:
        raise InputError(
            f"Squared errors of a response near {size:.0e} cannot be held. Rescale it."
        )
