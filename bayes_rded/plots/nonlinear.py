"""Effects that bend: a driver's term against its value, and against value and lag together."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayes_rded.arrays import Array
from bayes_rded.plots import style
from bayes_rded.plots.choosing import Names, named
from bayes_rded.plots.drivers import describe
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.sentences.words import Words
from bayes_rded.posterior.summaries import tables
from bayes_rded.posterior.summaries.modifiers import shapes_by_lag

_MOST_TERMS = 6


def shapes(fit: Posterior, *, terms: Names = None, level: float = 0.9) -> Array:
    """Two axes for each nonlinear or text driver: its shape, and that shape at each lag.

    By default the six most probable. A nonlinear response, or a column that is constant within
    units, has no lags, and is drawn beside the data.

    Parameters
    ----------
    fit
        The fit to show.
    terms
        The names to show.
    level
        The probability that a band holds.

    Returns
    -------
    numpy.ndarray
        The axes. `.figure.savefig(path)` on any of them saves the figure.

    Examples
    --------
    >>> axes = rded.plots.shapes(fit)
    """
    table, drivers, words = tables.shapes(fit, level=level), tables.drivers(fit), Words.of(fit)
    own = fit.panel.response_name
    known = [name for name in (*drivers["covariate"], own) if (table["term"] == name).any()]
    names = known[:_MOST_TERMS] if terms is None else named(terms, known, "term")
    title = f"Shapes of the associations with {words.outcome}"
    if not names:
        figure, axes = style.nothing_to_draw("This model has no nonlinear or text driver.")
        return style.finish(figure, axes, title, "", converged=fit.converged)
    figure, axes = style.panels(2 * len(names), columns=2, size=(5, 3))
    surfaces, probability = shapes_by_lag(fit), drivers.set_index("covariate")["probability"]
    for left, right, name in zip(axes[::2], axes[1::2], names, strict=True):
        rows, text = table[table["term"] == name], name in fit.panel.levels
        x = style.against_values(left, rows, style.colour_of(probability.get(name, 1)), text=text)
        style.heading(left, f"{style.label(name)}\n{describe(fit, name, drivers)}")
        for ax in (left, right):
            ax.set_xlabel(style.label(name))
        if name == own:
            _by_level(right, fit)
        elif name in fit.model.between:
            _by_unit(right, fit, name)
        else:
            _by_lag(right, x, surfaces[surfaces["term"] == name])
            right.set_ylabel(words.lag_axis)
            if text:
                right.set_xticks(x, [t.get_text() for t in left.get_xticklabels()], rotation=30)
    note = (
        f"The difference in {words.size} from that at the driver's median or commonest value, "
        f"averaged over time. Left: over all lags, with its {level * 100:g}% band. Right: its "
        "mean at each lag, where red is higher; or the data, if it has no lags."
    )
    return style.finish(figure, axes, title, note, converged=fit.converged)


def _by_level(ax: Axes, fit: Posterior) -> None:
    panel, window, inputs = fit.panel, fit.equation.window, fit.inputs
    latest = inputs.family.values(panel)[:, np.array(window) - inputs.family.first_lag]
    latest = np.exp(latest) if panel.response_name in panel.logged else latest
    ax.plot(latest.ravel(), inputs.outcomes[:, window].ravel(), ".", ms=3, rasterized=True)
    style.heading(ax, f"Observed: {Words.of(fit).outcome}")


def _by_unit(ax: Axes, fit: Posterior, name: str) -> None:
    """Each unit's course, coloured by its value of the column."""
    panel = fit.panel
    values = panel.covariates[panel.covariate_names.index(name), :, 0]
    arms = panel.levels.get(name, ())
    colours = colormaps["tab10"](values.astype(int) % 10) if arms else None
    if colours is None:
        colours = colormaps["viridis"]((values - values.min()) / np.ptp(values))
    for response, colour in zip(panel.response, colours, strict=True):
        seen = np.isfinite(response)
        ax.plot(panel.grid.values()[seen], response[seen], color=colour, linewidth=0.7, alpha=0.7)
    for code, arm in enumerate(arms):
        ax.plot([], [], color=colormaps["tab10"](code % 10), label=style.label(arm, 14))
    if arms:
        ax.legend(frameon=False, fontsize="small")
    ax.set_xlabel(style.label(panel.time_name))
    style.heading(ax, f"Observed: {style.label(panel.response_name)}")


def _by_lag(ax: Axes, x: Array, rows: pd.DataFrame) -> None:
    values = rows["mean"].to_numpy(float).reshape(len(x), -1).T
    limit = np.abs(values).max() or 1.0
    lags = np.arange(rows["lag"].min(), rows["lag"].max() + 2) - 0.5
    edges = np.concatenate(
        [[1.5 * x[0] - x[1] / 2], (x[1:] + x[:-1]) / 2, [1.5 * x[-1] - x[-2] / 2]]
    )
    mesh = ax.pcolormesh(
        edges, lags, values, cmap=style.DIVERGING, vmin=-limit, vmax=limit, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, pad=0.02)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
