"""Lay a model out for a panel: choose its terms, and scale their priors from the data."""

from dataclasses import replace

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError
from bayes_rded.model.curves import TimeBasis, lag_basis
from bayes_rded.model.design import covariate, features
from bayes_rded.model.equation import Equation, Term
from bayes_rded.model.rows import bridge, trailing_growth, usable_rows
from bayes_rded.model.selection import horseshoe, spike_and_slab
from bayes_rded.model.spec import Delay, ModelSpec

_MOST_HARMONICS = 3
# A spread this small beside the values themselves is rounding error.
_ROUNDING = 1e-13


def lay_out(model: ModelSpec, panel: Panel, window: range) -> Equation:
    """`panel` has its covariates' gaps filled, and holds only those that the model uses."""
    times = np.array(window)
    observed = usable_rows(panel.response, window, model.history)
    growth = np.where(observed, np.diff(panel.response)[:, times], np.nan)
    centre = float(np.nanmean(growth))
    scale, tied = _roughness(panel, growth)
    spread = max(1.0, float(np.nanstd(growth)) / scale)
    wide = _amplitudes(0.01, 4 * spread, 3.0)
    slab = model.prior_scale * _amplitudes(0.1, 2 * spread, 2.0)
    candidates = [name for name in panel.covariate_names if not model.delay_of(name).forced]
    share = model.prior_inclusion or 1 / (max(len(candidates), 1) + 1)
    if model.sparsity == "horseshoe":
        selection = horseshoe(slab, share)
    else:
        selection = spike_and_slab(slab, share, len(candidates))

    terms = [_shared_term("intercept", "intercept", wide, 1)]
    for period in model.periods:
        width = min(2 * _MOST_HARMONICS, int(np.ceil(period)) - 1)
        term = _shared_term(f"period {period:g}", "periodic", wide, width)
        terms.append(replace(term, period=period))
    past = bridge(panel.response)
    if model.own_past != "none":
        terms += _own_terms(model, panel.response_name, past, wide, window, observed)
    for name in panel.covariate_names:
        term = _driver(model, name, covariate(panel, name), slab, window, observed)
        if name in candidates and model.sparsity != "none":
            term = replace(term, selectable=True, amplitudes=selection.amplitudes)
        terms.append(term)

    trailing = trailing_growth(past, times, model.drift.level_window)[observed]
    offset = 0.1 * scale
    return Equation(
        terms=tuple(terms),
        basis=TimeBasis.build(model.smooth, model.basis_size, len(window)),
        selection=selection,
        drift=model.drift,
        first=window.start,
        history=model.history,
        growth_centre=centre,
        growth_scale=scale,
        level_offset=offset,
        level_centre=float(np.nanmean(np.log(trailing + offset))),
        scale_floor=max(0.001, tied / 2),
    )


def _roughness(panel: Panel, growth: Array) -> tuple[float, float]:
    """A robust size of the growth's changes from step to step, and the share that are zero.

    Exact repeats, as in sparse counts, would let the drift's scale fall to nothing, so their
    share sets its floor.
    """
    change = np.diff(growth)
    change = change[:, np.isfinite(change).any(axis=0)]
    rounding = _ROUNDING * np.nanmax(np.abs(panel.response))
    moving = np.abs(change) > rounding
    apart = np.abs(change - np.nanmedian(change, axis=0))[moving] if moving.any() else np.zeros(0)
    if not (apart > rounding).any():
        raise InputError(
            f"The growth of {panel.response_name!r} never changes in the window, or changes alike "
            "in all units, so there is nothing to learn from. Choose another response or window."
        )
    return float(np.median(apart[apart > rounding])), 1 - moving.sum() / np.isfinite(change).sum()


def _amplitudes(least: float, most: float, ratio: float) -> Array:
    return np.geomspace(
        least, most, min(12, 1 + int(np.ceil(np.log(most / least) / np.log(ratio))))
    )


def _shared_term(name: str, role: str, amplitudes: Array, width: int) -> Term:
    filters = np.full((width, 1), width**-0.5)
    return Term(name, role, amplitudes, filters, np.zeros(1, dtype=int), np.ones(1), np.zeros(0))


def _lagged_term(
    name: str, role: str, delay: Delay, lags: range, size: int, amplitudes: Array, centre: Array
) -> Term:
    if delay.kind == "distributed":
        filters = lag_basis(len(lags), size)
        filters /= np.arange(1, len(filters) + 1)[:, None]  # rougher functions matter less
        return Term(name, role, amplitudes, filters, np.array(lags[:1]), np.ones(1), centre, True)
    prior = np.ones(len(lags)) if delay.lag_prior is None else np.array(delay.lag_prior)
    return Term(
        name, role, amplitudes, np.ones((1, 1)), np.array(lags), prior / prior.sum(), centre
    )


def _standardised(term: Term, series: Array, window: range, observed: Array) -> Term:
    """The term with its features' total mean square, over the rows and lags, set to 1."""
    series = series[:, : window.stop]
    positions = np.arange(window.start - term.lags[-1], window.stop - term.lags[0])
    squares = np.nan_to_num(np.sum(features(term, series - term.centre, positions) ** 2, axis=1))
    rows = observed.T
    size = np.sqrt(
        np.mean([squares[o : o + len(rows)][rows].mean() for o in range(len(term.lags))])
    )
    if size <= _ROUNDING * np.nanmax(np.abs(series)):
        return replace(term, filters=np.zeros_like(term.filters))
    return replace(term, filters=term.filters / size)


def _own_terms(
    model: ModelSpec, name: str, past: Array, amplitudes: Array, window: range, observed: Array
) -> list[Term]:
    """The own past, centred on a straight line through the data, which a forecast can extend."""
    delay = model.own_delay()
    lags = delay.lags(model.history)
    first = window.start - lags[-1]
    units, steps = np.nonzero(np.isfinite(past[:, first : window.stop]))
    line = np.polynomial.Polynomial.fit(steps + first, past[units, steps + first], 1)
    centre = line(np.arange(window.stop))
    term = _lagged_term(name, "own", delay, lags, model.lag_basis_size, amplitudes, centre)
    parts = [replace(term, filters=weights[None]) for weights in term.filters]
    return [_standardised(part, past, window, observed) for part in parts]


def _driver(
    model: ModelSpec, name: str, series: Array, amplitudes: Array, window: range, observed: Array
) -> Term:
    """A driver, centred across units at each time: what all units share cannot become an effect."""
    delay = model.delay_of(name)
    lags, centre = delay.lags(model.max_lag), series[:, : window.stop].mean(axis=0)
    term = _lagged_term(name, "driver", delay, lags, model.lag_basis_size, amplitudes, centre)
    return _standardised(term, series, window, observed)
