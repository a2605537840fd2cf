"""Make the own past and each candidate into terms: their delays, their centres and their scales."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.closures import within_series
from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError
from bayes_rded.model import priors
from bayes_rded.model.bridges import held_back
from bayes_rded.model.curves import lag_basis, lag_bins, natural_spline
from bayes_rded.model.derived_terms import Modifier, Neighbours
from bayes_rded.model.families.base import Family
from bayes_rded.model.inputs import Inputs
from bayes_rded.model.lag_prior import LagPrior
from bayes_rded.model.spec import FREE_LAGS, Automatic, Delay, ModelSpec
from bayes_rded.model.terms import (
    Bend,
    CategoryDriver,
    CurvedDriver,
    Driver,
    Lagged,
    OwnPast,
    PooledPast,
    SecondDelay,
)

_KNOTS = (0.005, 0.08, 0.27, 0.5, 0.73, 0.92, 0.995)  # quantiles of a nonlinear driver
_SHOWN = (0.01, 0.99)  # quantiles of a modifier, between which its effect is reported
ROUNDING = 1e-13  # an sd this small beside the values themselves is rounding error
_STILLEST = 0.3  # keeps a unit whose driver hardly moves from setting the mean effect
_SWEEPS = 10  # over units' and times' means, where units enter and leave
Kind = TypeVar("Kind", bound=Lagged)


@dataclass(frozen=True, eq=False)
class Modelled:
    """The rows that are modelled."""

    inputs: Inputs
    window: range
    observed: Array  # unit x time
    quiet: bool

    @property
    def panel(self) -> Panel:
        return self.inputs.panel

    @property
    def family(self) -> Family:
        return self.inputs.family

    @cached_property
    def outcomes(self) -> Array:
        """NaN where they are not modelled."""
        return np.where(self.observed, self.inputs.outcomes[:, self.window], np.nan)

    @cached_property
    def changes(self) -> Array:
        """Of the outcomes, since the step before or, if visits are uneven, the visit before."""
        earlier = (
            pd.DataFrame(self.outcomes.T).ffill().T if self.panel.grid.uneven else self.outcomes
        )
        return self.outcomes[:, 1:] - np.asarray(earlier)[:, :-1]

    @cached_property
    def weights(self) -> Array:
        """Each unit's in a centre. If `quiet`, it falls with the square of its usual change.

        A plain mean would pass the moves of the largest units on to those whose noise is a
        hundredth of theirs.
        """
        if not self.quiet:
            return np.ones(len(self.observed))
        changes = np.ma.masked_invalid(np.abs(self.changes))
        sizes = np.ma.median(np.ma.masked_equal(changes, 0), axis=1)
        return (sizes.min() / sizes.filled(sizes.max())) ** 2


def _single(lags: range) -> dict[str, Any]:
    """The fields of a term that acts at one of these lags."""
    return {"filters": np.ones((1, 1)), "delay": LagPrior.single(lags)}


def _distributed(lags: range, functions: Array) -> dict[str, Any]:
    """The fields of a term that acts at all these lags. Its later functions matter less."""
    filters = functions / np.arange(1, len(functions) + 1)[:, None]
    return {"filters": filters, "delay": LagPrior.single(lags[:1]), "distributed": True}


def _standardised(term: Kind, rows: Modelled) -> Kind:
    """The term with its features' total mean square, over the rows and lags, set to 1."""
    squares = np.sum(term.series(rows.inputs, rows.window) ** 2, axis=1)
    used, squares = rows.observed.T, squares[term.delay.further :]
    size = np.sqrt(
        np.mean([squares[o : o + len(used)][used].mean() for o in range(len(term.lags))])
    )
    values = term.channels(term.source(rows.inputs)[..., : rows.window.stop])
    if size <= ROUNDING * np.nanmax(np.abs(values)):
        return replace(term, filters=np.zeros_like(term.filters))
    return replace(term, filters=term.filters / size)


def own_terms(model: ModelSpec, rows: Modelled, amplitudes: Array, scale: float) -> list[OwnPast]:
    """The own past, centred on a line that a forecast can extend: for an amount, a flat one."""
    family, window = rows.family, rows.window
    lags = model.own_lags(family.first_lag)
    if not lags:
        return []
    past, first = rows.inputs.state[:, family.first_lag :], window.start - lags[-1]
    units, steps = np.nonzero(np.isfinite(past[:, first : window.stop - family.first_lag]))
    degree = 0 if rows.panel.response_name in model.nonlinear else family.carry
    line = np.polynomial.Polynomial.fit(
        steps + first, past[units, steps + first], degree, w=np.sqrt(rows.weights[units])
    )
    centre = line(np.arange(window.stop))[None]
    kind = PooledPast if family.pools and model.own_past == "distributed" else OwnPast
    terms = [
        _standardised(
            kind(name=rows.panel.response_name, amplitudes=amplitudes, centre=centre, **each), rows
        )
        for each in _own_parts(model, family, lags)
    ]
    if model.steady and family.kind == "amount":
        weight = abs(terms[0].filters.sum()) * scale  # of the last amount, at an amplitude of 1
        terms[0] = replace(terms[0], amplitudes=np.array(priors.LAST_AMOUNT) / (weight or 1))
    return terms


def bend_term(rows: Modelled, amplitudes: Array) -> Bend:
    """The curved part of a nonlinear driver that is the response's latest value."""
    first, window = rows.family.first_lag, rows.window
    name, lags = rows.panel.response_name, range(first, first + 1)
    settings = _single(lags) | {"name": name, "amplitudes": amplitudes, "centre": np.zeros(0)}
    values = rows.inputs.state[:, window][rows.observed]
    whole = _curved_driver(settings, values)
    own: dict[str, Any] = {part.name: getattr(whole, part.name) for part in fields(Bend)}
    bend = replace(Bend(**own), heights=whole.heights[1:], filters=whole.filters[1:])
    centre = np.repeat(bend.channels(values).mean(axis=1, keepdims=True), window.stop, axis=1)
    return _standardised(replace(bend, centre=centre), rows)


def _own_parts(model: ModelSpec, family: Family, lags: range) -> list[dict[str, Any]]:
    """The fields of each term of the own past.

    A free surface is the latest state, and a Gaussian process over the lags of the other outcomes.
    Any other is a few functions of the lag, each with an amplitude of its own.
    """
    if model.own_past != "distributed":
        return [_single(lags)]
    if not (family.additive and model.free_surface):
        whole = _distributed(lags, family.lag_functions(len(lags), model.lag_basis_size))
        return [whole | {"filters": weights[None]} for weights in whole["filters"]]
    states = np.eye(len(lags))
    latest, outcomes = (
        _distributed(lags, states[:1]),
        -np.diff(states, axis=0) if family.carry else states[1:],
    )
    size = FREE_LAGS if isinstance(model.lag_basis_size, Automatic) else model.lag_basis_size - 1
    if not min(size, len(outcomes)):
        return [latest]
    functions = 1.0 * (lag_bins(len(outcomes), size) > 0)
    delay = LagPrior.surface(lags[0], functions, model.smooth)
    return [latest, latest | {"filters": functions @ outcomes, "delay": delay}]


def _moves(values: Array, *, whole: bool = False) -> Array:
    """The sd of each unit's moves over the mean of those. Unless `whole`, less the units' mean."""
    known = np.ma.masked_invalid(values)
    moves = np.ma.diff(known if whole else known - known.mean(axis=0)).std(axis=1)
    return (moves / moves.mean()).filled(1).clip(1e-3)


def _lag_prior(model: ModelSpec, name: str, rows: Modelled) -> LagPrior:
    """A discrete driver's, which its modifiers share."""
    name = model.modifiers.get(name, (name,))[0]
    given = model.delay_of(name)
    delay = LagPrior.single(given.lags(model.max_lag), given.lag_prior)
    modifiers = [by for driver, by in model.modifiers.values() if driver == name]
    own = model.own_lags(rows.family.first_lag)
    if model.spread:  # a bent effect has its second delay instead of free shapes
        delay = delay.with_spreads(model.smooth, free=name not in model.nonlinear)
    feeds_back = name in model.derived or rows.panel.response_name in modifiers
    linear = rows.family.additive
    if name in model.between:  # a lasting difference, whether or not the own past carries it on
        return (
            replace(delay, further=own[-1], carried_on=0.0)
            if own and linear and model.rebound
            else delay
        )
    if model.rebound and own and given.kind == "discrete" and linear and not feeds_back:
        delay = replace(delay, further=own[-1])
    straight = name not in (*model.nonlinear, *rows.panel.levels, *model.derived)
    if model.drift.unit_effects and straight and linear and not modifiers:
        values = rows.inputs.column(name)[:, : rows.window.stop]
        sizes = _moves(rows.outcomes), _moves(rows.outcomes, whole=True)
        delay = delay.with_growths(*sizes, _moves(values) + _STILLEST)
    return delay


def driver_term(model: ModelSpec, name: str, rows: Modelled, amplitudes: Array) -> Driver:
    """A driver, centred across units at each time: what all units share cannot become an effect.

    One that the model names as shared is centred on its overall mean instead. So is one that reads
    the response, as the own past is: its common course acts in full.
    """
    delay, window = model.delay_of(name), rows.window
    lags = delay.lags(model.max_lag)
    settings = _single(lags)
    reads = model.modifiers.get(name, (name,))
    asked = model.covariates.get(reads[0], Delay()).kind == "distributed"
    if delay.kind == "distributed" and (asked or name not in rows.panel.levels):
        settings = _distributed(lags, lag_basis(len(lags), model.lag_basis_size))
    else:
        settings["delay"] = _lag_prior(model, name, rows)
    settings |= {"name": name, "amplitudes": amplitudes, "centre": np.zeros(0)}
    if name in model.between:  # few units judge it, so small amplitudes would shrink it much
        settings |= {"between": True, "amplitudes": amplitudes[-2:]}
    read = np.arange(window.start - lags[-1], window.stop - lags[0])
    read = read[~rows.panel.grid.resting()[read]]
    if name in model.modifiers:
        term: Driver = _modifier(settings, rows, read, *reads)
    elif name in model.derived:
        units, neighbours, sizes = zip(*model.neighbours, strict=True)
        term = Neighbours(**settings, units=units, neighbours=neighbours, weights=np.array(sizes))
    elif name in rows.panel.levels:
        term = _category_driver(settings, rows.inputs.column(name)[:, read])
    elif name in model.nonlinear:
        term = _curved_driver(settings, rows.inputs.column(name)[:, read])
    else:
        term = Driver(**settings)
    channels = term.channels_of(rows.inputs)[..., : window.stop]
    centre = _centre(term, channels, rows)
    if term.feeds_back or {*reads} <= {*model.shared}:
        centre = np.repeat(np.nanmean(centre[:, read], axis=1, keepdims=True), window.stop, axis=1)
    if term.delay.further:
        centre = held_back(centre.T).T
    if model.steady:
        term = replace(term, still=_still(channels, centre))
    term = _standardised(replace(term, centre=centre), rows)
    return (
        replace(term, usual_share=_usual_share(term, rows))
        if model.drift.baseline and not term.between
        else term
    )


def _centre(term: Driver, channels: Array, rows: Modelled) -> Array:
    """The units' mean at each position. Where they enter and leave, it is that of those present.

    A share of one unit's own moves would bias its effect, so a lone unit is not centred.
    """
    weights = np.isfinite(channels) * rows.weights[:, None]
    present = np.ones(channels.shape[1:], dtype=bool)
    for name in term.columns:
        present &= within_series(~rows.inputs.filled(name))[:, : rows.window.stop]
    with np.errstate(invalid="ignore"):  # no lag reaches a time without any value
        centre = np.nansum(channels * weights, axis=1) / weights.sum(axis=1)
    if present.all():
        return centre
    weights, values, course = weights * present, np.nan_to_num(channels), np.zeros_like(centre)

    def mean(each: Array, shares: Array, axis: int) -> Array:
        return np.sum(each * shares, axis) / shares.sum(axis).clip(1e-300)

    for _ in range(_SWEEPS):
        means = mean(values - course[:, None], weights, 2)
        course = mean(values - means[..., None], weights, 1) * (present.sum(axis=0) > 1)
    return course + mean(means, weights.max(axis=2), 1)[:, None] + 0 * centre


def _still(channels: Array, centre: Array) -> tuple[int, ...]:
    """The positions at which no unit's value has moved but by what all units share."""
    moves = np.abs(np.nan_to_num(np.diff(channels - centre[:, None]))).max(axis=(0, 1))
    still = moves <= ROUNDING * np.nanmax(np.abs(channels))
    return tuple((1 + np.flatnonzero(still)).tolist())


def _usual_share(term: Driver, rows: Modelled) -> float:
    """So much of the units' means that what is left is no larger than their moves about them.

    With none taken off, a covariate that differs mostly between units could enter through their own
    effects, as a second set of baselines. With all taken off, a comparison between units would
    count as fresh evidence on the common effect, though it rests on the same own effects.
    """
    values = term.series(rows.inputs, rows.window)[term.delay.further :, 0]
    within, between = values.var(axis=0).mean(), np.mean(values.mean(axis=0) ** 2)
    return 1 - float(np.sqrt(within / between)) if between > within else 0.0


def second_delay(first: CurvedDriver, amplitudes: Array) -> SecondDelay:
    own = {part.name: getattr(first, part.name) for part in fields(SecondDelay)}
    return replace(SecondDelay(**own), selectable=False, amplitudes=amplitudes)


def _modifier(
    settings: dict[str, Any], rows: Modelled, read: Array, driver: str, by: str
) -> Modifier:
    panel, labels = rows.panel, rows.panel.levels.get(by, ())
    if by == panel.response_name:
        kind, values = "response", rows.inputs.state[:, read]
    elif by == panel.group_name:
        names, values = np.unique(panel.groups, return_inverse=True)
        kind, labels = "group", tuple(names.tolist())
    else:
        kind, values = "covariate", rows.inputs.column(by)[:, read]
    values = values[np.isfinite(values)]
    means, seen = (
        values.mean()[None],
        np.interp(np.arange(21), [0, 20], np.quantile(values, _SHOWN)),
    )
    if np.ptp(values) == 0 or (labels and settings.get("distributed")):
        raise InputError(
            f"{by!r} cannot modify {driver!r}: it must take several values, and if those are text "
            'the driver must be of kind = "discrete". Take it out of --modifier (modifier=).'
        )
    if labels:
        seen, means = _categories(values)
        labels = tuple(labels[int(code)] for code in seen)
        settings = settings | {"filters": np.ones((len(seen), 1))}
    elif len(distinct := np.unique(values)) < len(seen) or not np.ptp(seen):
        seen = distinct[:: len(distinct) // len(seen) + 1]
    return Modifier(
        **settings,
        driver=driver,
        by=by,
        source_kind=kind,
        driver_mean=float(rows.inputs.column(driver)[:, read].mean()),
        means=means,
        seen=np.arange(len(seen)) if kind == "group" else seen,
        labels=labels,
    )


def _categories(values: Array) -> tuple[Array, Array]:
    """The codes that occur, the commonest first, and their shares."""
    codes, counts = np.unique(values, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    return codes[order], counts[order] / counts.sum()


def _category_driver(settings: dict[str, Any], values: Array) -> CategoryDriver:
    if settings.get("distributed"):
        raise InputError(
            f"{settings['name']!r} holds text, so it cannot be distributed over all lags. Give it "
            'kind = "discrete", which learns a spread, or leave it out of --covariates.'
        )
    codes, shares = _categories(values)
    settings = settings | {"filters": np.ones((len(codes), 1))}
    return CategoryDriver(**settings, codes=codes, shares=shares)


def _curved_driver(settings: dict[str, Any], values: Array) -> CurvedDriver:
    """Splines that are orthonormal over the values, from the smoothest (Demmler and Reinsch)."""
    knots = np.unique(np.quantile(values, _KNOTS, method="nearest"))
    if len(knots) < 4:  # mostly one value, like rain: place the knots over the others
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
