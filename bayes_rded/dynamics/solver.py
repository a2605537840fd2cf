"""Solve a linear delay equation in continuous time, by the method of steps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from bayes_rded.arrays import Array
from bayes_rded.errors import InputError, suggest
from bayes_rded.model.validation import check_between, is_number

Curve: TypeAlias = float | Array | Callable[[float], Any] | pd.Series | pd.DataFrame
Surface: TypeAlias = float | Callable[[Array, float], Any]

_OWN = "response"
_MOST_STEPS = 5_000_000


def solve(
    initial: Curve,
    *,
    end: float,
    start: float = 0.0,
    step: float = 0.05,
    intercept: Curve = 0.0,
    discrete: Mapping[str, tuple[Curve, float]] | None = None,
    distributed: Mapping[str, tuple[Surface, float]] | None = None,
    covariates: Mapping[str, Curve] | None = None,
    drift: Curve = 0.0,
) -> pd.DataFrame:
    """Solve, from `start` to `end` and for each unit,

        X'(t) = intercept(t) + sum of beta(t) V(t - lag)
                + sum of the integrals of gamma(s, t) V(t - s) over 0 <= s <= reach + drift(t),

    where each V is the response X itself or a covariate. The trapezoidal rule steps through time
    and takes the integrals, and values between grid points are interpolated linearly, so the error
    falls with the square of `step`. Lags need not be multiples of it.

    A curve is a number, a function of t, or a Series over numeric times, joined by straight lines.
    To vary by unit, it is an array, a function that returns one, or a DataFrame of time x unit.

    Parameters
    ----------
    initial
        The curve X up to `start`, as far back as its lags reach.
    start, end
        The times to solve between.
    step
        The grid's spacing, shortened if need be so that the grid ends at `end`.
    intercept, drift
        Curves.
    discrete
        `{name: (beta, lag)}`, with beta a curve. The name is "response" or a covariate's.
    distributed
        `{name: (gamma, reach)}`, with gamma a number or a function of an array s and a time t.
    covariates
        `{name: curve}`.

    Returns
    -------
    pandas.DataFrame
        The columns `unit, time, response`. Units are a DataFrame's columns, or else numbered from
        0.

    Examples
    --------
    >>> path = rded.solve(1.0, end=2, discrete={"response": (-1.0, 1.0)})  # X' = -X(t - 1)
    >>> round(float(path["response"].iloc[-1]), 6)
    -0.5
    """
    times, step = _grid(start, end, step)
    sources, sampler = {**(covariates or {}), _OWN: initial}, _Sampler()
    if _OWN in (covariates or {}):
        raise InputError(f"{_OWN!r} stands for X itself: give that covariate another name.")
    terms = []
    for name, (beta, lag) in _checked("discrete", discrete, sources).items():
        curve = sampler.values(f"the effect of {name!r}", beta, times)
        terms.append(_Term(name, np.array([lag], dtype=float), step, curve, None))
    for name, (gamma, reach) in _checked("distributed", distributed, sources).items():
        lags = np.append(np.arange(0, reach, step), reach)
        terms.append(_Term(name, lags, step, np.ones((len(times), 1)), gamma))

    series, back = {}, max((term.back for term in terms), default=0)
    for name in dict.fromkeys([_OWN, *(term.name for term in terms)]):
        lags = np.concatenate([term.lags for term in terms if term.name == name] or [np.zeros(1)])
        last = start if name == _OWN else end - lags.min()
        at = np.clip(start + step * np.arange(-back, len(times)), start - lags.max(), last)
        series[name] = sampler.values("initial" if name == _OWN else repr(name), sources[name], at)
    forcing = sampler.values("intercept", intercept, times) + sampler.values("drift", drift, times)
    path = series[_OWN] = series[_OWN] * np.ones(sampler.count)
    with np.errstate(over="ignore", invalid="ignore"):
        _march(series, terms, forcing, times, step)
    if not (finite := np.isfinite(path[back:]).all(axis=1)).all():
        raise InputError(
            f"The equation is explosive, and overflows at time {times[finite.argmin()]:g}. "
            "Weaken the feedback from the response, or choose an earlier end."
        )
    units = pd.RangeIndex(sampler.count) if sampler.units is None else sampler.units
    columns = {"unit": units.repeat(len(times)), "time": np.tile(times, len(units))}
    return pd.DataFrame({**columns, _OWN: path[back:].T.ravel()})


@dataclass(frozen=True)
class _Term:
    """curve(t) times V at one lag, or times the integral of gamma V through the nodes `lags`."""

    name: str
    lags: Array
    step: float
    curve: Array  # time x unit
    gamma: Surface | None

    @property
    def back(self) -> int:
        """The most grid steps back that it reads."""
        return int(self.lags[-1] / self.step) + 1

    def weights(self, time: float) -> Array:
        """The weights of V at 0, 1, ..., `back` grid steps before `time`."""
        weights = np.ones(1)
        if self.gamma is not None:
            gamma = self.gamma(self.lags, time) if callable(self.gamma) else self.gamma
            gamma = _numbers(f"the surface of {self.name!r}", gamma)
            if gamma.shape not in ((), self.lags.shape):
                raise InputError(f"The surface of {self.name!r} must give one value for each s.")
            widths = np.diff(self.lags, prepend=0, append=self.lags[-1])
            weights = gamma * (widths[:-1] + widths[1:]) / 2
        share, whole = np.modf(self.lags / self.step)
        neighbours = np.append(whole, whole + 1).astype(int)
        return np.bincount(neighbours, np.append(weights * (1 - share), weights * share))


def _march(
    series: Mapping[str, Array], terms: list[_Term], forcing: Array, times: Array, step: float
) -> None:
    """Fill in the response after its history. X' is linear in the newest X: known + gain * X."""
    path, slope = series[_OWN], np.zeros(1)
    for index, time in enumerate(times.tolist()):
        now = len(path) - len(times) + index
        known, gain = forcing[index], np.zeros(1)
        for term in terms:
            weights = term.weights(time)
            if term.name == _OWN:
                gain, weights[0] = gain + term.curve[index] * weights[0], 0
            recent = series[term.name][now - term.back : now + 1]
            known = known + term.curve[index] * (weights[::-1] @ recent)
        if index:
            if (size := np.abs(gain).max()) * step >= 2:  # the steps would alternate in sign
                raise InputError(
                    f"step is too long for the feedback of {size:g} at time {time:g}. "
                    f"Set it well below {2 / size:.3g}."
                )
            path[now] = (path[now - 1] + step / 2 * (slope + known)) / (1 - step / 2 * gain)
        slope = known + gain * path[now]


class _Sampler:
    """Evaluates curves, and sees to it that they agree on the units."""

    def __init__(self) -> None:
        self.count = 1
        self.units: pd.Index | None = None

    def values(self, name: str, curve: Curve, times: Array) -> Array:
        """time x unit, with one column for a curve that all units share."""
        if isinstance(curve, pd.Series | pd.DataFrame):
            values = _interpolated(name, self._aligned(name, curve), times)
        elif callable(curve):
            distinct, where = np.unique(times, return_inverse=True)
            values = _numbers(name, [curve(time) for time in distinct.tolist()])[where]
        else:
            values = np.repeat(_numbers(name, curve)[None], len(times), axis=0)
        values = values[:, None] if values.ndim == 1 else values
        count = values.shape[1]
        if values.ndim > 2 or not count or (1 not in (count, self.count) and count != self.count):
            raise InputError(
                f"Give one value at a time, or one for each of the same units, for {name}: it has "
                f"the shape {values.shape[1:]}, and the curves before it have {self.count}."
            )
        self.count = max(self.count, count)
        if self.units is not None and len(self.units) != self.count:
            raise InputError(
                "A DataFrame needs a column for each unit; a shared curve is a Series."
            )
        return values

    def _aligned(self, name: str, table: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
        if isinstance(table, pd.Series):
            return table
        self.units = table.columns if self.units is None else self.units
        if table.columns.has_duplicates or set(table.columns) != set(self.units):
            raise InputError(f"Give the same units as columns, once each, for {name} as elsewhere.")
        return table[self.units]


def _interpolated(name: str, table: pd.Series | pd.DataFrame, times: Array) -> Array:
    if table.index.dtype.kind not in "iuf" or table.index.has_duplicates or len(table) < 2:
        raise InputError(f"Index {name} by two or more distinct numbers, such as days from start.")
    table = table.sort_index()
    known = _numbers(f"the times of {name}", table.index)
    slack = 1e-9 * (known[-1] - known[0])
    if times.min() < known[0] - slack or times.max() > known[-1] + slack:
        raise InputError(
            f"The equation needs {name} from {times.min():g} to {times.max():g}, but it is given "
            f"from {known[0]:g} to {known[-1]:g}. Extend it, or move start or end."
        )
    return make_interp_spline(known, _numbers(name, table), k=1)(times)


def _numbers(name: str, values: Any) -> Array:
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"Give numbers for {name}, as many at each time.") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"There are missing or infinite values in {name}. Fill them in.")
    return numbers


def _grid(start: float, end: float, step: float) -> tuple[Array, float]:
    if not is_number(start):
        raise InputError(f"start must be a number, not {start!r}.")
    check_between("end", end, start)
    check_between("step", step, (end - start) / _MOST_STEPS)
    count = max(1, int(np.ceil((end - start) / step - 1e-9)))
    return start + (end - start) * np.arange(count + 1) / count, (end - start) / count


def _checked(
    kind: str, terms: Mapping[str, tuple[Any, float]] | None, sources: Mapping[str, Curve]
) -> Mapping[str, tuple[Any, float]]:
    form = f"{kind} must map names to (effect, delay), with a delay of 0 or more"
    if not isinstance(terms, Mapping | None):
        raise InputError(f"{form}.")
    for name, term in (terms or {}).items():
        if name not in sources:
            raise InputError(f"{kind} names {name!r}, not in covariates. {suggest(name, sources)}")
        paired = isinstance(term, tuple | list) and len(term) == 2
        if not paired or not is_number(term[1]) or term[1] < 0:
            raise InputError(f"{form}, unlike that of {name!r}.")
    return terms or {}
