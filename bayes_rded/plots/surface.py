"""The weight that a distributed term gives each lag at each time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_rded.arrays import Array
from bayes_rded.plots import style
from bayes_rded.plots.choosing import named
from bayes_rded.posterior import tables
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.wording import Words


def history_surface(
    fit: Posterior, *, term: str | None = None, level: float = 0.9, simultaneous: bool = False
) -> Array:
    """The surface gamma(lag, time), dotted where its sign is sure, over three slices of it.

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

    Returns
    -------
    numpy.ndarray
        The axes of the surface, and then of the slices.

    Examples
    --------
    >>> axes = rded.plots.history_surface(fit)
    """
    table = tables.history_surface(fit, level=level, simultaneous=simultaneous)
    known = list(table["term"].unique())
    if term is not None:
        [term] = named(str(term), known, "distributed term")
    elif known:
        term = next(
            n for n in (fit.panel.response_name, *tables.drivers(fit)["covariate"]) if n in known
        )
    else:
        figure, axes = style.nothing_to_draw("This model has no distributed term.")
        return style.finish(figure, axes, "History surface", "", converged=fit.converged)
    rows, words = table[table["term"] == term], Words.of(fit)
    figure = Figure(figsize=(10, 6.2), layout="constrained")
    layout = figure.add_gridspec(2, 3, height_ratios=(3, 2))
    axes = [figure.add_subplot(layout[0, :])]
    x = _draw_surface(axes[0], rows)
    axes[0].set_ylabel(words.lag_axis)
    for column, at in enumerate((np.array([1, 3, 5]) * len(x)) // 6):
        axes[0].axvline(x[at], color="black", linewidth=0.8, linestyle="--")
        ax = figure.add_subplot(layout[1, column], sharey=axes[1] if column else None)
        style.band(ax, rows[rows["time"] == fit.times[at]].assign(time=lambda cut: cut["lag"]))
        style.zero_line(ax)
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_xlabel(words.lag_axis)
        style.heading(ax, f"at {fit.panel.grid.labels([fit.equation.window[at]])[0]}")
        axes.append(ax)
    axes[1].set_ylabel("weight")
    kind = "simultaneous" if simultaneous else "pointwise"
    note = (
        f"Red: a higher past value goes with {words.more(True)}; blue: the reverse. "
        f"Dots: the {kind} {level * 100:g}% band excludes zero. "
        "Below: slices at the dashed lines, with that band."
    )
    title = f"Weight of past {term} in {words.outcome}"
    return style.finish(figure, axes, title, note, converged=fit.converged)


def _draw_surface(ax: Axes, rows: pd.DataFrame) -> Array:
    wide = rows.pivot(index="lag", columns="time", values=["mean", "lower", "upper"])
    mean, lags = wide["mean"].to_numpy(), wide.index.to_numpy()
    x = style.time_axis(ax, wide["mean"].columns)
    limit = np.abs(mean).max() or 1.0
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
    ax.figure.colorbar(mesh, ax=ax, label="weight", pad=0.01)
    sure = ((wide["lower"] > 0) | (wide["upper"] < 0)).to_numpy()
    down, across = -(-len(lags) // 30), -(-len(x) // 90)  # so that dots never hide the colour
    lag, time = np.nonzero(sure[::down, ::across]) * np.array([[down], [across]])
    dark = np.abs(mean[lag, time]) > 0.6 * limit
    ax.scatter(x[time], lags[lag], s=5, c=np.where(dark, "white", "black"), linewidths=0)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return x
