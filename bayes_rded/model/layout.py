"""Lay a model out for a panel: choose its terms, and scale their priors from the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import eigh

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError
from bayes_rded.model.curves import TimeBasis, lag_basis, lag_bins, lag_means, natural_spline
from bayes_rded.model.design import Design
from bayes_rded.model.equation import Equation
from bayes_rded.model.response import Response
from bayes_rded.model.selection import horseshoe, spike_and_slab
from bayes_rded.model.spec import AutomaticPeriods, Delay, Drift, ModelSpec
from bayes_rded.model.spreads import spread_options, with_rebounds
from bayes_rded.model.terms import (
    CategoryDriver,
    CurvedDriver,
    Cycle,
    Driver,
    Lagged,
    OwnPast,
    PooledPast,
    Term,
    covariate,
)
from bayes_rded.model.unit_parts import (
    LONG_WINDOW,
    Baseline,
    Echo,
    Factor,
    Rhythm,
    UnitPart,
    Wander,
)

_MOST_HARMONICS = 3
_WEEKS = {"day": 7.0, "business day": 5.0}
_WANDER_STEPS, _MOST_WANDER = 10, 20  # the steps for each function of a wander, and their limit
_KNOTS = (0.005, 0.08, 0.27, 0.5, 0.73, 0.92, 0.995)  # quantiles of a nonlinear driver
# A spread this small beside the values themselves is rounding error.
_ROUNDING = 1e-13
_QUIETEST = 0.2  # a share of the units
_RATE_SCALE = 0.25  # a log rate has no unit, and its roughness is mostly that of counting
Kind = TypeVar("Kind", bound=Lagged)


@dataclass(frozen=True, eq=False)
class _Rows:
    """The rows that are modelled."""

    panel: Panel
    response: Response
    window: range
    observed: Array  # unit x time
    quiet: bool

    @cached_property
    def weights(self) -> Array:
        """Each unit's in a centre. If `quiet`, it falls with the square of its usual change.

        A plain mean would pass the moves of the largest units on to those whose noise is a
        hundredth of theirs. The quietest units count alike, so that none is the centre alone.
        """
        if not self.quiet:
            return np.ones(len(self.observed))
        outcomes = np.where(
            self.observed, self.response.outcomes(self.panel)[:, self.window], np.nan
        )
        changes = np.ma.masked_invalid(np.abs(np.diff(outcomes)))
        sizes = np.ma.median(np.ma.masked_equal(changes, 0), axis=1)
        least = np.quantile(sizes.compressed(), _QUIETEST)
        return (least / sizes.filled(sizes.max()).clip(least)) ** 2


def lay_out(model: ModelSpec, panel: Panel, window: range) -> Equation:
    """`panel` has its covariates' gaps filled, and holds only those that the model uses."""
    response, times, history = Response.of(panel), np.array(window), needed_history(model, panel)
    run_in = needed_run_in(model, panel)
    observed = response.usable_rows(panel, window, history, run_in)
    rows = _Rows(panel, response, window, observed, model.quiet_centre)
    growth = np.where(observed, response.outcomes(panel)[:, times], np.nan)
    scale, tied = _roughness(rows, growth)
    centre = float(np.average(np.nan_to_num(growth), weights=observed * rows.weights[:, None]))
    if response.is_count:
        scale, tied = _RATE_SCALE, 0.02
    spread = max(1.0, float(np.nanstd(growth)) / scale)
    wide = _amplitudes(0.01, 4 * spread, 3.0)
    slab = model.prior_scale * _amplitudes(0.1, 2 * spread, 2.0)
    candidates = [name for name in panel.covariate_names if not model.delay_of(name).forced]
    share = model.prior_inclusion or 1 / (max(len(candidates), 1) + 1)
    if model.sparsity == "horseshoe":
        selection = horseshoe(slab, share)
    else:
        selection = spike_and_slab(slab, share, len(candidates))

    cycles = [_cycle(period, wide) for period in _periods(model, panel, window)]
    terms: list[Term] = [Cycle(name="intercept", amplitudes=wide, filters=np.ones((1, 1))), *cycles]
    terms += _own_terms(model, rows, wide)
    for name in panel.covariate_names:
        term = _driver(model, name, rows, slab)
        if name in candidates and model.sparsity != "none":
            term = replace(term, selectable=True, amplitudes=selection.amplitudes)
        terms.append(term)

    groups = tuple(sorted(set(panel.groups))) if model.drift.group_shocks else ()
    drift = replace(
        model.drift,
        autocorrelation=model.drift.autocorrelation and not response.is_count,
        student_t=model.drift.student_t and not response.is_count,
        rhythm=model.drift.rhythm and bool(cycles),
        group_shocks=bool(groups),
        unit_effects=model.drift.unit_effects and _own_covariates(panel),
        reading_error=model.drift.reading_error and response.kind == "level",
    )
    trailing = response.recent_size(response.state(panel), times, drift.level_window)[observed]
    offset = 0.1 * scale * (not response.is_count)
    since = panel.grid.since_break()
    idle = (since[times] < run_in) | (since[times + response.lead] < 0)
    equation = Equation(
        terms=tuple(terms),
        basis=TimeBasis.build(model.smooth, model.basis_size, len(window), steady=model.steady),
        selection=selection,
        drift=drift,
        first=window.start,
        history=history,
        growth_centre=centre,
        growth_scale=scale,
        level_offset=offset,
        level_centre=float(np.nanmean(np.log(trailing + offset))),
        scale_floor=max(0.001, tied / 2),
        response=response,
        parts=_unit_parts(drift, cycles, window, response),
        groups=groups,
        run_in=run_in,
        effects_within=drift.baseline,
        idle=tuple(np.flatnonzero(idle).tolist()),
    )
    if not equation.parts:
        return equation
    evidence = replace(Design.build(equation, panel).evidence(), weights=rows.weights)
    parts = [part.with_traits(evidence, window) for part in equation.parts]
    return replace(equation, parts=tuple(p for p in parts if p.traits or not isinstance(p, Echo)))


def needed_history(model: ModelSpec, panel: Panel) -> int:
    """How far back a row needs the response: `history`, or an own lag beyond it."""
    return max([model.history, *model.own_lags(Response.of(panel).first_lag)[-1:]])


def needed_run_in(model: ModelSpec, panel: Panel) -> int:
    """The steps after a break that are not modelled: alike for models with the same settings."""
    lags = (model.delay_of(name).lags(model.max_lag)[-1] for name in panel.covariate_names)
    return max([needed_history(model, panel), model.max_lag, *lags])


def _own_covariates(panel: Panel) -> bool:
    """Whether any covariate is measured for the units, and not only for their groups.

    Units' own slopes on their group's series would only be more loadings on its shocks, and any
    series would serve for that.
    """
    if len(set(panel.groups)) in (0, 1, len(panel.units)):
        return bool(panel.covariate_names)
    _, first, group_of = np.unique(panel.groups, return_index=True, return_inverse=True)
    return any((values != values[first[group_of]]).any() for values in panel.covariates)


def _periods(model: ModelSpec, panel: Panel, window: range) -> Sequence[float]:
    week = _WEEKS.get(panel.grid.step_name, np.inf) if panel.grid.dated else np.inf
    automatic = isinstance(model.periods, AutomaticPeriods) and len(window) >= 3 * week
    return [week] if automatic else model.periods


def _unit_parts(
    drift: Drift, cycles: list[Cycle], window: range, response: Response
) -> tuple[UnitPart, ...]:
    width = int(np.clip(len(window) // _WANDER_STEPS, 2, _MOST_WANDER))
    width = min(width, max((len(window) - 1) // 3, 1))
    rhythms = [Rhythm(name=f"rhythm {c.period:g}", width=c.width, period=c.period) for c in cycles]
    return (
        *[Baseline(name="baseline", opening=len(window) < LONG_WINDOW)] * drift.baseline,
        *rhythms * drift.rhythm,
        *[Wander(name="wander", width=width, fades=response.is_count)] * drift.wander,
        *[Echo(name="echo", series=np.zeros(len(window)))] * bool(drift.factors),
        *(Factor(name=f"factor {number + 1}", number=number) for number in range(drift.factors)),
    )


def _roughness(rows: _Rows, growth: Array) -> tuple[float, float]:
    """A robust size of the growth's changes from step to step, and the share that are zero.

    Exact repeats, as in sparse counts, would let the drift's scale fall to nothing, so their
    share sets its floor.
    """
    change = np.diff(growth)
    change = change[:, np.isfinite(change).any(axis=0)]
    rounding = _ROUNDING * np.nanmax(np.abs(rows.response.state(rows.panel)))
    moving = np.abs(change) > rounding
    apart = np.abs(change - np.nanmedian(change, axis=0))[moving] if moving.any() else np.zeros(0)
    if not (apart > rounding).any():
        raise InputError(
            f"{'The growth of ' * rows.response.carry}{rows.panel.response_name!r} never changes "
            "in the window, or changes alike in all units, so there is nothing to learn from. "
            "Choose another response or window."
        )
    return float(np.median(apart[apart > rounding])), 1 - moving.sum() / np.isfinite(change).sum()


def _amplitudes(least: float, most: float, ratio: float) -> Array:
    return np.geomspace(
        least, most, min(12, 1 + int(np.ceil(np.log(most / least) / np.log(ratio))))
    )


def _cycle(period: float, amplitudes: Array) -> Cycle:
    width = min(2 * _MOST_HARMONICS, int(np.ceil(period)) - 1)
    filters = np.full((width, 1), width**-0.5)
    return Cycle(name=f"period {period:g}", amplitudes=amplitudes, filters=filters, period=period)


def _single(lags: range, weights: Sequence[float] | None = None) -> dict[str, Any]:
    """The fields of a term that acts at one of these lags."""
    prior = np.ones(len(lags)) if weights is None else np.array(weights)
    return {"filters": np.ones((1, 1)), "lags": np.array(lags), "lag_prior": prior / prior.sum()}


def _distributed(lags: range, functions: Array) -> dict[str, Any]:
    """The fields of a term that acts at all these lags. Its later functions matter less."""
    filters = functions / np.arange(1, len(functions) + 1)[:, None]
    return {"filters": filters, "lags": np.array(lags[:1]), "distributed": True}


def _standardised(term: Kind, rows: _Rows) -> Kind:
    """The term with its features' total mean square, over the rows and lags, set to 1."""
    squares = np.sum(term.series(rows.panel, rows.response, rows.window) ** 2, axis=1)
    used = rows.observed.T
    size = np.sqrt(
        np.mean([squares[o : o + len(used)][used].mean() for o in range(len(term.lags))])
    )
    values = term.channels(term.source(rows.panel, rows.response)[:, : rows.window.stop])
    if size <= _ROUNDING * np.nanmax(np.abs(values)):
        return replace(term, filters=np.zeros_like(term.filters))
    return replace(term, filters=term.filters / size)


def _own_terms(model: ModelSpec, rows: _Rows, amplitudes: Array) -> list[OwnPast]:
    """The own past, centred on a line that a forecast can extend: for an amount, a flat one."""
    response, window = rows.response, rows.window
    lags = model.own_lags(response.first_lag)
    if not lags:
        return []
    past, first = response.state(rows.panel)[:, response.first_lag :], window.start - lags[-1]
    units, steps = np.nonzero(np.isfinite(past[:, first : window.stop - response.first_lag]))
    line = np.polynomial.Polynomial.fit(
        steps + first, past[units, steps + first], response.carry, w=np.sqrt(rows.weights[units])
    )
    delay, kind = _single(lags), OwnPast
    if model.own_past == "distributed":
        basis = lag_basis if response.carry else lag_bins
        kind, basis = (PooledPast, lag_means) if response.is_count else (kind, basis)
        delay = _distributed(lags, basis(len(lags), model.lag_basis_size))
    centre = line(np.arange(window.stop))[None]
    term = kind(name=rows.panel.response_name, amplitudes=amplitudes, centre=centre, **delay)
    return [_standardised(replace(term, filters=weights[None]), rows) for weights in term.filters]


def _driver(model: ModelSpec, name: str, rows: _Rows, amplitudes: Array) -> Driver:
    """A driver, centred across units at each time: what all units share cannot become an effect.

    One that the model names as shared is centred on its overall mean instead.
    """
    delay, window = model.delay_of(name), rows.window
    lags = delay.lags(model.max_lag)
    settings = _single(lags, delay.lag_prior)
    asked = model.covariates.get(name, Delay()).kind == "distributed"
    if delay.kind == "distributed" and (asked or name not in rows.panel.levels):
        settings = _distributed(lags, lag_basis(len(lags), model.lag_basis_size))
    elif len(lags) > 1 and delay.lag_prior is None:
        options: tuple[Array, Array] = np.zeros(0), settings["lag_prior"]
        options = spread_options(options[1]) if model.spread else options
        options = with_rebounds(*options, len(lags)) if model.rebound else options
        settings["spreads"], settings["lag_prior"] = options
    settings |= {"name": name, "amplitudes": amplitudes, "centre": np.zeros(0)}
    values = covariate(rows.panel, name)[:, : window.stop]
    read = np.arange(window.start - lags[-1], window.stop - lags[0])
    read = read[~rows.panel.grid.resting()[read]]
    if name in rows.panel.levels:
        term: Driver = _category_driver(settings, values[:, read])
    elif name in model.nonlinear:
        term = _curved_driver(settings, values[:, read])
    else:
        term = Driver(**settings)
    centre = np.average(term.channels(values), axis=1, weights=rows.weights)
    if name in model.shared:
        centre = np.repeat(centre[:, read].mean(axis=1, keepdims=True), window.stop, axis=1)
    return _standardised(replace(term, centre=centre), rows)


def _category_driver(settings: dict[str, Any], values: Array) -> CategoryDriver:
    if settings.get("distributed"):
        raise InputError(
            f"{settings['name']!r} holds text, so it cannot be distributed over all lags. Give it "
            'kind = "discrete", which learns a spread, or leave it out of --covariates.'
        )
    codes, counts = np.unique(values, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    settings = settings | {"filters": np.ones((len(codes), 1))}
    return CategoryDriver(**settings, codes=codes[order], shares=counts[order] / counts.sum())


def _curved_driver(settings: dict[str, Any], values: Array) -> CurvedDriver:
    """Splines that are orthonormal over the values, from the smoothest (Demmler and Reinsch)."""
    knots = np.unique(np.quantile(values, _KNOTS, method="nearest"))
    if len(knots) < 4:  # mostly one value, like rain: spread the knots over the others
        knots = np.unique(np.quantile(np.unique(values), _KNOTS, method="nearest"))
    if len(knots) < 3:
        raise InputError(
            f"{settings['name']!r} takes fewer than 3 values, so it has no shape to learn. Leave "
            "it out of --nonlinear (nonlinear=)."
        )
    sample = np.sort(values, axis=None)[:: values.size // 5000 + 1]
    splines = natural_spline(knots, np.eye(len(knots)), np.append(sample, knots))
    cells = np.linspace(knots[0], knots[-1], 200)
    bends = np.diff(natural_spline(knots, np.eye(len(knots)), cells), 2)
    gram = splines @ splines.T / splines.shape[1]
    curved = eigh(bends @ bends.T, gram)[1].T[2:]
    line = knots - knots @ splines.mean(axis=1)
    heights = np.vstack([line / np.sqrt(line @ gram @ line), curved * np.sign(curved[:, -1:])])
    filters = 1 / np.maximum(np.arange(len(heights)), 1.0)[:, None]  # rougher ones matter less
    settings = settings | {"filters": filters}
    return CurvedDriver(
        **settings,
        knots=knots,
        heights=heights,
        seen=np.quantile(values, [0, 0.5, 1]),
    )
