"""Which units had a switch on, and when."""

import numpy as np
from matplotlib.colors import LinearSegmentedColormap

from bayes_rded.arrays import Array
from bayes_rded.plots import style
from bayes_rded.plots.choosing import Names, named
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.summaries.switches import switch_of

_NAMED, _MOST_SWITCHES = 60, 4  # units whose names fit; panels by default
_COLOURS = LinearSegmentedColormap.from_list("switch", ["#E6E6E6", style.BLUE])


def adoption(fit: Posterior, *, terms: Names = None) -> Array:
    """When each unit had a driver of 0 and 1, such as a law, switched on.

    By default the first four such drivers.

    Parameters
    ----------
    fit
        The fit to show.
    terms
        The names to show.

    Returns
    -------
    numpy.ndarray
        The axes. `.figure.savefig(path)` on any of them saves the figure.

    Examples
    --------
    >>> axes = rded.plots.adoption(fit)
    """
    known = {name: each for name in fit.panel.covariate_names if (each := switch_of(fit, name))}
    names = list(known)[:_MOST_SWITCHES] if terms is None else named(terms, list(known), "switch")
    title, units = "Who switched, and when", np.array(fit.panel.units, dtype=object)
    if not names:
        figure, axes = style.nothing_to_draw("No driver is a switch of 0 and 1.")
        return style.finish(figure, axes, title, "", converged=fit.converged)
    height = 1.2 + 0.1 * min(len(units), _NAMED)
    figure, axes = style.panels(len(names), columns=2, size=(10 / min(len(names), 2), height))
    for ax, name in zip(axes, names, strict=True):
        values = known[name].values
        on = values >= 0.5
        order = np.lexsort((-on.sum(axis=1), np.where(on.any(axis=1), on.argmax(axis=1), np.inf)))
        times = style.time_axis(ax, fit.panel.grid.values(np.arange(values.shape[1])))
        rows = np.arange(len(units))
        ax.pcolormesh(times, rows, values[order], cmap=_COLOURS, vmin=0, vmax=1, rasterized=True)
        ax.axvline(times[fit.equation.window.start], color="black", linewidth=0.8, linestyle="--")
        rows = rows if len(units) <= _NAMED else rows[:0]
        ax.set_yticks(rows, [style.label(unit, 18) for unit in units[order][rows]], size=7)
        ax.tick_params(axis="y", length=0)
        ax.invert_yaxis()
        changed = known[name].changes.any(axis=1).sum()
        style.heading(ax, f"{style.label(name)}: {changed:,} of {len(units):,} units switch")
    note = "Each row is a unit. Blue: on. Grey: off. Dashed: the first time that is modelled."
    return style.finish(figure, axes, title, note, converged=fit.converged)
