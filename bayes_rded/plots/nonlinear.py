"""Effects that bend: a driver's term against its value, and against value and lag together."""

import numpy as np
import pandas as pd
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

    By default the six most probable.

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
    known = [name for name in drivers["covariate"] if (table["term"] == name).any()]
    names = known[:_MOST_TERMS] if terms is None else named(terms, known, "term")
    title = f"Shapes of the associations with {words.outcome}"
    if not names:
        figure, axes = style.nothing_to_draw("This model has no nonlinear or text driver.")
        return style.finish(figure, axes, title, "", converged=fit.converged)
    figure, axes = style.panels(2 * len(names), columns=2, size=(5, 3))
    surfaces, probability = shapes_by_lag(fit), drivers.set_index("covariate")["probability"]
    for left, right, name in zip(axes[::2], axes[1::2], names, strict=True):
        rows, text = table[table["term"] == name], name in fit.panel.levels
        x = style.against_values(left, rows, style.colour_of(probability[name]), text=text)
        style.heading(left, f"{style.label(name)}\n{describe(fit, name, drivers)}")
        _by_lag(right, x, surfaces[surfaces["term"] == name])
        right.set_ylabel(words.lag_axis)
        for ax in (left, right):
            ax.set_xlabel(style.label(name))
        if text:
            right.set_xticks(x, [each.get_text() for each in left.get_xticklabels()], rotation=30)
    note = (
        f"The difference in {words.size} from that at the driver's median or commonest value, "
        f"averaged over time. Left: over all lags, with its {level * 100:g}% band. Right: its "
        "mean at each lag; red is higher."
    )
    return style.finish(figure, axes, title, note, converged=fit.converged)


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
