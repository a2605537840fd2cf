"""The fit against the data that it was fitted to."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayes_rded.arrays import Array
from bayes_rded.dynamics.replicates import posterior_predictive
from bayes_rded.errors import FitWarning
from bayes_rded.plots import style
from bayes_rded.plots.choosing import Names, choose_units, observed_growth
from bayes_rded.posterior.predictive import prediction
from bayes_rded.posterior.result import Posterior, with_draws
from bayes_rded.posterior.sentences.words import Words

_UNSEEN = 0.15  # a size of reading errors that would widen a band by a few percent
_CHECKED = 150  # units in a predictive check


def _by_unit(
    fit: Posterior, units: Names, method: Callable[..., pd.DataFrame], level: float
) -> tuple[dict[str, pd.DataFrame], str]:
    """The chosen units' rows at every time of the window, so that a line breaks at a gap."""
    names, note = choose_units(observed_growth(fit).mean(axis=1), units, "mean")
    some = _of_units(fit, names)
    if np.median(some.draws.reading_scale) < _UNSEEN:  # which spares compiling their filter
        some.draws.reading_scale = 0 * some.draws.reading_scale
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the fit gave these
        table = method(some, level=level).set_index("time")
    times = fit.times.rename("time")
    return {n: table[table["unit"] == n].reindex(times).reset_index() for n in names}, note


def fitted(fit: Posterior, *, units: Names = None, level: float = 0.9) -> Array:
    """Observed growth and its prediction one step ahead, for each unit.

    By default at most six units, from the highest average growth to the lowest.

    Parameters
    ----------
    fit
        The fit to show.
    units
        The names of the units to show.
    level
        The probability that a band holds.

    Returns
    -------
    numpy.ndarray
        The axes. `.figure.savefig(path)` on any of them saves the figure.

    Examples
    --------
    >>> axes = rded.plots.fitted(fit, units=panel.units[:2])
    """
    chosen, shown = _by_unit(fit, units, partial(prediction.predict, draws=100), level)
    figure, axes = style.grid(len(chosen))
    for ax, (unit, rows) in zip(axes, chosen.items(), strict=True):
        x = style.band(ax, rows, line="median")
        ax.plot(x, rows["observed"], ".", color="black", markersize=3)
        style.heading(ax, style.label(unit))
    step, title = fit.panel.grid.step_name, f"Observed and fitted: {Words.of(fit).observed}"
    note = f"Dots: observed. Blue: median and {level * 100:g}% band, one {step} ahead. {shown}"
    return style.finish(figure, axes, title, note, converged=fit.converged)


def residuals(fit: Posterior, *, units: Names = None, level: float = 0.9) -> Array:
    """The drift Z(t) that the equation leaves unexplained, for each unit.

    Parameters
    ----------
    fit
        The fit to show.
    units
        The names of the units to show.
    level
        The probability that a band holds.

    Returns
    -------
    numpy.ndarray
        The axes. `.figure.savefig(path)` on any of them saves the figure.

    Examples
    --------
    >>> axes = rded.plots.residuals(fit, units=panel.units[:2])
    """
    chosen, shown = _by_unit(fit, units, prediction.residuals, level)
    figure, axes = style.grid(len(chosen))
    for ax, (unit, rows) in zip(axes, chosen.items(), strict=True):
        style.band(ax, rows, line="residual")
        style.zero_line(ax)
        style.heading(ax, style.label(unit))
    title = f"What the equation leaves of {Words.of(fit).outcome}"
    note = f"Observed minus the average unit's equation, with its {level * 100:g}% band. {shown}"
    return style.finish(figure, axes, title, note, converged=fit.converged)


@np.errstate(over="ignore", invalid="ignore")  # replicates that explode get their own warning
def predictive_check(
    fit: Posterior, *, draws: int = 100, seed: int = 0, past: str = "simulated"
) -> Array:
    """Four features of the observed growth beside those of `draws` panels that the fit simulates.

    The axes show its distribution, its median and its range across units over time, and its
    autocorrelation. Of more than 150 units, that many are used.

    Parameters
    ----------
    fit
        The fit to show.
    draws
        How many panels to simulate.
    seed
        Makes the result repeatable.
    past
        As for `fit.posterior_predictive`; "simulated" makes each panel a path of its own.

    Returns
    -------
    numpy.ndarray
        The axes. `.figure.savefig(path)` on any of them saves the figure.

    Examples
    --------
    >>> axes = rded.plots.predictive_check(fit, draws=20)
    """
    names, shown = choose_units(observed_growth(fit).mean(axis=1), None, "mean", _CHECKED)
    fit = _of_units(fit, names) if shown else fit
    observed = observed_growth(fit)
    simulated = posterior_predictive(fit, draws=draws, seed=seed, past=past).to_numpy()
    growth = np.concatenate([observed.to_numpy()[None], simulated])  # panel x unit x time
    growth[:, ~np.isfinite(growth[:2]).all(axis=0)] = np.nan
    figure, axes = style.grid(4, height=2.7)

    shares = np.linspace(0.01, 0.99, 50)
    quantiles = _quantiles(growth.reshape(len(growth), -1), shares)
    _against(axes[0], shares, quantiles, "Distribution")
    axes[0].set_xlabel("share of values below")
    axes[0].xaxis.set_major_formatter(PercentFormatter(1))

    quartiles = _quantiles(growth.swapaxes(1, 2), np.array([0.25, 0.5, 0.75]))
    _against(axes[1], fit.times, quartiles[..., 1], "Median across units")
    between = quartiles[..., 2] - quartiles[..., 0]
    _against(axes[2], fit.times, between, "Interquartile range across units")

    steps = np.arange(1, min(14, len(fit.times) // 2) + 1)
    correlation = _autocorrelation(growth - quartiles[:, None, :, 1], steps)
    _against(axes[3], steps, correlation, "Autocorrelation of a unit's gap to the median")
    axes[3].set_xlabel(f"lag ({fit.panel.grid.step_name}s)")
    title = f"Observed and simulated: {Words.of(fit).observed}"
    note = f"Black: observed. Blue: median and central 90% of {draws} simulated panels. {shown}"
    return style.finish(figure, axes, title, note, converged=fit.converged)


def _of_units(fit: Posterior, names: list[str]) -> Posterior:
    """The same posterior for some of the units, with their gaps filled as they were in the fit."""
    units = pd.Index(fit.panel.units).get_indexer(names)
    part = with_draws(fit, lambda d: d.of_units(units), panel=fit.inputs.panel.select_units(names))
    vars(part)["design"] = fit.design.of_units(units)
    return part


def _quantiles(values: Array, shares: Array) -> Array:
    """Nearest-rank quantiles along the last axis, without NaN: far quicker than nanquantile."""
    last = np.maximum(np.isfinite(values).sum(axis=-1, keepdims=True) - 1, 0)
    return np.take_along_axis(np.sort(values), np.rint(last * shares).astype(int), axis=-1)


def _autocorrelation(values: Array, steps: Array) -> Array:
    """sum v(t) v(t + step) / sum v(t)^2, averaged over units: panel x step."""
    values = np.nan_to_num(values, copy=False)
    size = np.einsum("put,put->pu", values, values)
    size[size == 0] = np.inf
    products = [np.einsum("put,put->pu", values[..., :-s], values[..., s:]) for s in steps]
    return np.mean(np.array(products) / size, axis=2).T


def _against(ax: Axes, x: object, values: Array, title: str) -> None:
    """Row 0 of `values` is the observed panel's; the other rows are simulated."""
    lower, median, upper = np.quantile(values[1:], [0.05, 0.5, 0.95], axis=0)
    rows = pd.DataFrame({"time": x, "mean": median, "lower": lower, "upper": upper})
    ax.plot(style.band(ax, rows), values[0], color="black", linewidth=1)
    style.heading(ax, title)
