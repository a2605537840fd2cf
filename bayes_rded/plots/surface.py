"""The weight that a distributed term gives each lag at each time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_rded.arrays import Array
from bayes_rded.errors import InputError
from bayes_rded.model.effects import effects_of
from bayes_rded.plots import style
from bayes_rded.plots.choosing import named
from bayes_rded.posterior.bands import summarise
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.sentences.words import Words
from bayes_rded.posterior.summaries import tables

if TYPE_CHECKING:  # it loads scikit-learn
    from bayes_rded.replication import Replication

_MOST_SLICES = 6


def history_surface(
    fit: Posterior,
    *,
    term: str | None = None,
    level: float = 0.9,
    simultaneous: bool = False,
    times: Sequence[object] | None = None,
    increments: bool = False,
    replication: Replication | None = None,
) -> Array:
    """The surface gamma(lag, time), dotted where its sign is sure, over slices of it.

    Parameters
    ----------
    fit
        The fit to show.
    term
        A distributed driver. By default the own past, or else the most probable such driver.
    level
        The probability that a band holds.
    simultaneous
        Make each band hold a term's whole curve or surface, instead of each point.
    times
        The times of the slices, six at most. By default three, spread over the window.
    increments
        Show the weights on past increments, as in `fit.history_draws`.
    replication
        A result of `replication.run`, whose surface of the own past is drawn beside the fit's.

    Returns
    -------
    numpy.ndarray
        The axes of the surface, of the slices, and lastly of the replication's surface.

    Examples
    --------
    >>> axes = rded.plots.history_surface(fit)
    """
    known = [name for name, e in effects_of(fit.equation).items() if e.term.distributed]
    if term is not None:
        [term] = named(str(term), known, "distributed term")
    elif known:
        term = next(
            n for n in (fit.panel.response_name, *tables.drivers(fit)["covariate"]) if n in known
        )
    else:
        figure, axes = style.nothing_to_draw("This model has no distributed term.")
        return style.finish(figure, axes, "History surface", "", converged=fit.converged)
    draws, words = tables.history_draws(fit, term, increments=increments), Words.of(fit)
    bands = summarise(draws.to_numpy().reshape(len(draws), -1), level, simultaneous)
    cells = pd.MultiIndex.from_product([draws["lag"].to_numpy(), fit.times], names=["lag", "time"])
    rows, places = pd.DataFrame(bands, cells).reset_index(), _places(fit, times)
    theirs = None if replication is None else _replicated(fit, replication, term, increments)
    limit = max(each["mean"].abs().max() for each in (rows, theirs) if each is not None) or 1.0

    figure = Figure(figsize=(10, 6.2), layout="constrained")
    halves = figure.add_gridspec(2, 1, height_ratios=(3, 2))
    surfaces, slices = (
        halves[half].subgridspec(1, count).subplots(squeeze=False, sharey=True)[0]
        for half, count in enumerate([1 + (theirs is not None), len(places)])
    )
    x, mesh = _draw_surface(surfaces[0], rows, limit)
    surfaces[0].set_ylabel(words.lag_axis)
    figure.colorbar(mesh, ax=surfaces[-1], label="weight", pad=0.01)
    for ax, at in zip(slices, places, strict=True):
        surfaces[0].axvline(x[at], color="black", linewidth=0.8, linestyle="--")
        style.band(ax, rows[rows["time"] == fit.times[at]].assign(time=lambda cut: cut["lag"]))
        if theirs is not None:
            cut = theirs[theirs["time"] == fit.times[at]]
            ax.plot(cut["lag"], cut["mean"], color=style.VERMILION, linestyle="--")
        style.zero_line(ax)
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_xlabel(words.lag_axis)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        style.heading(ax, f"at {fit.panel.grid.labels([fit.equation.window[at]])[0]}")
    slices[0].set_ylabel("weight")
    kind = "simultaneous" if simultaneous else "pointwise"
    note = (
        f"Red: a higher past {'increment' if increments else 'value'} goes with "
        f"{words.more(True)}; blue: the reverse. Dots: the {kind} {level * 100:g}% band excludes "
        "zero. Below: slices at the dashed lines, with that band."
    )
    note += " The last lag's weight is on the value itself." * increments
    if theirs is not None:
        _draw_surface(surfaces[1], theirs, limit)
        style.heading(surfaces[0], "this fit")
        style.heading(surfaces[1], "the replicated procedure (dashed in the slices)")
    title = f"Weight of past {'increments of ' * increments}{term} in {words.outcome}"
    axes = [surfaces[0], *slices, *surfaces[1:]]
    return style.finish(figure, axes, title, note, converged=fit.converged)


def _places(fit: Posterior, times: Sequence[object] | None) -> list[int]:
    """Of the slices, in the window."""
    window, grid = fit.equation.window, fit.panel.grid
    if times is None:
        return [part * len(window) // 6 for part in (1, 3, 5)]
    listed = list(times) if np.ndim(times) else [times]  # type: ignore[arg-type]
    positions = [grid.position(time) for time in listed]
    if not 0 < len(positions) <= _MOST_SLICES or not {*positions} <= {*window}:
        span = " and ".join(grid.labels([window[0], window[-1]]))
        raise InputError(f"times must be 1 to {_MOST_SLICES} times between {span}, not {times!r}.")
    return [position - window.start for position in positions]


def _replicated(
    fit: Posterior, replication: Replication, term: str, increments: bool
) -> pd.DataFrame:
    """Its surface in the columns of the fit's, with no band."""
    if not term == fit.panel.response_name == replication.panel.response_name:
        raise InputError(
            f"The replication's surface is that of {replication.panel.response_name!r}, not of "
            f"{term!r}. Run both on the same panel, and leave out term."
        )
    table = replication.history_surface().sort_values("lag")
    weights = table.groupby("time")["gamma"].cumsum() if increments else table["gamma"]
    return table.assign(mean=weights, lower=np.nan, upper=np.nan)


def _draw_surface(ax: Axes, rows: pd.DataFrame, limit: float) -> tuple[Array, QuadMesh]:
    wide = rows.pivot(index="lag", columns="time", values=["mean", "lower", "upper"])
    mean, lags = wide["mean"].to_numpy(), wide.index.to_numpy()
    x = style.time_axis(ax, wide["mean"].columns)
    edges = np.concatenate([[x[0] - (x[1] - x[0]) / 2], x[:-1] + np.diff(x) / 2])
    mesh = ax.pcolormesh(
        np.append(edges, x[-1] + (x[-1] - x[-2]) / 2),
        np.append(lags, lags[-1] + 1) - 0.5,
        mean,
        cmap=style.DIVERGING,
        vmin=-limit,
        vmax=limit,
        rasterized=True,
    )
    sure = ((wide["lower"] > 0) | (wide["upper"] < 0)).to_numpy()
    down, across = -(-len(lags) // 30), -(-len(x) // 90)  # so that dots never hide the colour
    lag, time = np.nonzero(sure[::down, ::across]) * np.array([[down], [across]])
    dark = np.abs(mean[lag, time]) > 0.6 * limit
    ax.scatter(x[time], lags[lag], s=5, c=np.where(dark, "white", "black"), linewidths=0)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return x, mesh
