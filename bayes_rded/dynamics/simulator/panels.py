"""Panels simulated from a model, with the truth that a fit should recover."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.panel import Panel
from bayes_rded.dynamics.simulator.unexplained import draw_noise, hump, persistent, unit_parts
from bayes_rded.errors import InputError
from bayes_rded.model.families import Level
from bayes_rded.model.spec import Delay, ModelSpec
from bayes_rded.model.stepper import step_forward
from bayes_rded.model.validation import check_between, check_choice, check_whole
from bayes_rded.model.window import with_defaults

_RESPONSE = "response"
_TYPICAL_INTERCEPT = 5.0


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated panel and its truth, in tables that merge with a fit's.

    Attributes
    ----------
    panel, start, end
        The data, and the first and last time whose growth follows the equation.
    inclusion
        `covariate, truth`: whether each covariate is in the equation.
    lags
        `covariate, truth`: the lag of each discrete term in it, the response's own included.
    effects
        `term, time, truth`: the intercept with any cycles, and discrete terms (zero if inactive).
    history_surface
        `term, time, lag, truth`: the distributed terms; zero for an inactive one.
    shocks
        `time, truth`: what hit all units at once.
    unit_effects
        `unit, term, truth`: each unit's baseline and effects, less the average unit's.

    Examples
    --------
    >>> beside_truth = fit.effects().merge(truth.effects)
    """

    panel: Panel
    start: int
    end: int
    inclusion: pd.DataFrame
    lags: pd.DataFrame
    effects: pd.DataFrame
    history_surface: pd.DataFrame
    shocks: pd.DataFrame
    unit_effects: pd.DataFrame

    def __repr__(self) -> str:
        active = ", ".join(self.inclusion.covariate[self.inclusion.truth]) or "none"
        return f"Simulation of times {self.start} to {self.end}; active: {active}\n{self.panel!r}"


@dataclass(frozen=True)
class _Term:
    """sum_k weights[t, k] * series(t - lags[k]); a discrete term has one lag."""

    lags: Array
    weights: Array
    distributed: bool


def simulate(
    model: ModelSpec | None = None,
    *,
    units: int = 30,
    times: int = 80,
    covariates: int | Sequence[str] = 6,
    active: int | Sequence[str] | None = None,
    noise: float = 1.0,
    groups: int = 0,
    seed: int | None = None,
) -> Simulation:
    """Simulate X(t+1) - X(t) = alpha(t) + own past + drivers + Z(t), with random smooth effects.

    Covariates have variance 1 and are correlated with each other and over time. An active one's
    effect is about 1 or -1, and its lag is drawn from the model's prior.

    Parameters
    ----------
    model
        Sets the kinds of term, their lags, the cycles and the parts of Z. By default hybrid.
    units, times
        The number of units, and of increments that follow the equation. Earlier times are added
        for the lags and the history to reach into.
    covariates
        Their names, or their number. Those that `model.covariates` names come first.
    active
        The names or the number of those with an effect, which includes any that the model forces.
        By default two, if the model has room for them.
    noise
        The typical standard deviation of a unit's own noise. The drift's other parts scale with it.
    groups
        The number of groups, whose units share shocks.
    seed
        Makes the result repeatable.

    Returns
    -------
    Simulation
        The panel, and the truth in tables that merge with those of a fit.

    Examples
    --------
    >>> made = rded.simulate(model, units=5, times=20, covariates=3, active=1, seed=1)
    >>> int(made.inclusion["truth"].sum())
    1
    """
    model = ModelSpec() if model is None else model
    if not isinstance(model, ModelSpec):
        raise InputError('model must be a DelayModel, as from DelayModel.from_toml("hybrid").')
    if model.derived:
        raise InputError("simulate makes no neighbours or modifiers. Leave them out of the model.")
    check_whole("units", units, 1)
    check_whole("times", times, 1)
    check_whole("groups", groups, 0, units)
    model = with_defaults(model, None, max(times // 2, 1))  # as a fit will choose them
    if noise != 0:
        check_between("noise", noise, 0)
    if seed is not None:
        check_whole("seed", seed)
    rng = np.random.default_rng(seed)
    delays = {name: model.delay_of(name) for name in _names(model, covariates)}
    chosen = _choose_active(delays, active, list(model.covariates), rng)
    reaches = [delay.lags(model.max_lag)[-1] for delay in delays.values()]
    start = max(model.history, model.max_lag, *model.own_lags(0)[-1:], *reaches)
    window, phase = np.arange(start, start + times), np.linspace(0, 1, times)

    shape = (len(delays), units, start + times + 1)
    values = 0.5 * persistent(rng.standard_normal(shape[1:]), 0.9)
    values = values + np.sqrt(0.75) * persistent(rng.standard_normal(shape), 0.7)
    series = dict(zip(delays, values, strict=True))
    terms = {
        name: _driver(delay, model.max_lag, (name in chosen) * hump(phase, rng), rng)
        for name, delay in delays.items()
        if delay.kind != "none"
    }
    intercept = _TYPICAL_INTERCEPT * hump(phase, rng)
    for period in model.periods:
        intercept += 1.5 * np.cos(2 * np.pi * (window - start) / period)
    shocks = 0.4 * noise * model.drift.shocks * persistent(rng.standard_normal(times), 0.3)
    forcing = intercept + shocks + noise * draw_noise(model.drift, units, phase, rng)

    response = series[_RESPONSE] = np.zeros(shape[1:])
    if model.own_past != "none":
        terms = {_RESPONSE: _own_past(model, hump(phase, rng), rng), **terms}
    response[:, : start + 1] = _opening(terms.get(_RESPONSE), units, start + 1, rng)
    parts = unit_parts(model, units, window, groups, rng)
    apart, forcing = {"intercept": noise * parts.mean(axis=1)}, forcing + noise * parts
    own = np.zeros((times, start + 1))
    for name, term in terms.items():
        if name == _RESPONSE:
            own[:, term.lags] = term.weights
            continue
        lagged = series[name][:, window[:, None] - term.lags]
        size = 0.2 * noise * model.drift.unit_effects * (name in chosen)
        apart[name] = size * rng.standard_normal(units)
        forcing += np.sum(lagged * term.weights, axis=2) + apart[name][:, None] * lagged.mean(
            axis=2
        )
    [growth] = step_forward(Level(), response[:, : start + 1].T, own[None], forcing.T[None])
    response[:, start + 1 :] = response[:, start, None] + growth.T.cumsum(axis=1)
    response += 0.3 * noise * model.drift.reading_error * rng.standard_normal(response.shape)

    labels = tuple(f"unit{i + 1:0{len(str(units))}d}" for i in range(units))
    discrete = {name: term for name, term in terms.items() if not term.distributed}
    lags = [(name, term.lags[0]) for name, term in discrete.items() if term.weights.any()]
    curves = {"intercept": intercept} | {
        name: term.weights[:, 0] for name, term in discrete.items()
    }
    return Simulation(
        panel=Panel(
            labels,
            TimeGrid(length=shape[2]),
            response,
            values,
            tuple(delays),
            group_name="group" if groups else None,
            groups=tuple(f"group{i % groups + 1}" for i in range(units)) if groups else (),
        ),
        start=start,
        end=start + times - 1,
        inclusion=pd.DataFrame({"covariate": list(delays), "truth": np.isin([*delays], chosen)}),
        lags=pd.DataFrame(lags, columns=["covariate", "truth"]),
        effects=pd.concat(
            [pd.DataFrame({"term": k, "time": window, "truth": v}) for k, v in curves.items()],
            ignore_index=True,
        ),
        history_surface=_surface_table(terms, window),
        shocks=pd.DataFrame({"time": window, "truth": shocks}),
        unit_effects=pd.DataFrame(apart, pd.Index(labels, name="unit"))
        .melt(var_name="term", value_name="truth", ignore_index=False)
        .reset_index(),
    )


def _names(model: ModelSpec, covariates: int | Sequence[str]) -> list[str]:
    if isinstance(covariates, Integral) or not np.iterable(covariates):
        check_whole("covariates", covariates, len(model.covariates))
        numbered = [f"u{number + 1}" for number in range(covariates)]  # type: ignore[arg-type]
        names = list(dict.fromkeys([*model.covariates, *numbered]))[: len(numbered)]
    else:
        names = [covariates] if isinstance(covariates, str) else [str(name) for name in covariates]
    reserved = ("unit", "time", _RESPONSE, "intercept")
    if len({*names, *reserved}) < len(names) + len(reserved):
        raise InputError(f"covariates needs distinct names, none of them {', '.join(reserved)}.")
    if absent := [name for name in model.covariates if name not in names]:
        raise InputError(f"The model names the covariate {absent[0]!r}: add it to covariates.")
    return names


def _choose_active(
    delays: Mapping[str, Delay],
    active: int | Sequence[str] | None,
    named: list[str],
    rng: np.random.Generator,
) -> list[str]:
    """Given a number, forced covariates are taken first, then those that the model names."""
    able = [name for name, delay in delays.items() if delay.kind != "none"]
    forced = [name for name in able if delays[name].forced]
    if active is None:
        active = max(len(forced), min(2, len(able)))
    if np.iterable(active):
        names = [active] if isinstance(active, str) else list(active)
        for name in names:
            check_choice("active", name, able)
        return [*names, *forced]
    check_whole("active", active, len(forced), len(able))
    shuffled = [able[index] for index in rng.permutation(len(able))]
    return sorted(shuffled, key=lambda name: (name not in forced, name not in named))[:active]


def _pick_lag(delay: Delay, max_lag: int, rng: np.random.Generator) -> Array:
    prior = None if delay.lag_prior is None else np.divide(delay.lag_prior, sum(delay.lag_prior))
    return rng.choice(delay.lags(max_lag), size=1, p=prior)


def _driver(delay: Delay, max_lag: int, curve: Array, rng: np.random.Generator) -> _Term:
    """An effect of either sign, at one lag or spread in a bell over all of them."""
    curve = rng.choice([-1, 1]) * curve[:, None] + 0.0  # no negative zeros
    if delay.kind != "distributed":
        return _Term(_pick_lag(delay, max_lag, rng), curve, False)
    lags = np.array(delay.lags(max_lag))
    bell = np.exp(-0.5 * ((np.linspace(0, 1, len(lags)) - rng.uniform(0.2, 0.8)) / 0.25) ** 2)
    return _Term(lags, 1.5 * curve * bell / bell.sum(), True)


def _own_past(model: ModelSpec, curve: Array, rng: np.random.Generator) -> _Term:
    """A stable feedback: a pull back to a level, or momentum with a slight damping.

    X' = -b X(t - lag) is stable while b (lag + 1/2) is below about pi / 2. Weights g(s) that sum
    to zero carry on the share -sum_s s g(s) of past growth, which must stay below 1.
    """
    if model.own_past != "distributed":
        lag = rng.choice(model.own_lags(0), size=1)
        return _Term(lag, -0.6 / (lag + 2) * curve[:, None], False)
    lags = np.arange(model.history + 1)
    momentum = np.exp(-2 * np.linspace(0, 1, len(lags)))
    momentum -= momentum.mean()
    momentum *= 0.35 / (-(lags @ momentum) or 1)
    return _Term(lags, np.outer(curve, momentum) - 0.005 / len(lags), True)


def _opening(own: _Term | None, units: int, length: int, rng: np.random.Generator) -> Array:
    """The response up to the window: about the level that it is pulled to, or else rising."""
    if own is not None and not own.distributed:
        level = -_TYPICAL_INTERCEPT / own.weights[0, 0]
        return level + 3 * persistent(rng.standard_normal((units, length)), 0.8)
    growth = rng.normal(_TYPICAL_INTERCEPT, 1.5, (units, length))
    return rng.uniform(0, 40, (units, 1)) + growth.cumsum(axis=1)


def _surface_table(terms: Mapping[str, _Term], window: Array) -> pd.DataFrame:
    rows = [
        (name, time, lag, weight)
        for name, term in terms.items()
        if term.distributed
        for time, weights in zip(window.tolist(), term.weights.tolist(), strict=True)
        for lag, weight in zip(term.lags.tolist(), weights, strict=True)
    ]
    return pd.DataFrame(rows, columns=["term", "time", "lag", "truth"])
