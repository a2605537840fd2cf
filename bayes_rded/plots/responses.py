"""The response to a lasting rise, which is the same however a model splits it into its terms."""

import warnings

from matplotlib.ticker import MaxNLocator

from bayes_rded.arrays import Array
from bayes_rded.dynamics.forecasts.impulses import impulse_response
from bayes_rded.errors import FitWarning
from bayes_rded.plots import style
from bayes_rded.plots.choosing import Names, chosen_drivers
from bayes_rded.posterior import tables
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.sizes import percent_reading
from bayes_rded.posterior.wording import Words

_LEAST_STEPS = 3


def responses(fit: Posterior, *, terms: Names = None, level: float = 0.9) -> Array:
    """What goes with a lasting rise of 1 in each driver, step by step, with its band.

    By default the probable drivers. The numbers are those of `fit.impulse_response` with
    `sustained=True`, for steps that lie in the middle of the window.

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
    >>> axes = rded.plots.responses(fit, terms=["price"])
    """
    drivers, words, window = tables.drivers(fit), Words.of(fit), fit.equation.window
    title = "What goes with a lasting rise of 1"
    names, shown = chosen_drivers(drivers, terms)
    if not names:
        figure, axes = style.nothing_to_draw("This model has no covariates.")
        return style.finish(figure, axes, title, "", converged=fit.converged)
    horizon = max(min(2 * fit.equation.reach + 2, len(window) - 1), _LEAST_STEPS)
    [time] = fit.panel.grid.labels([window[max(len(window) - 1 - horizon, 0) // 2]])
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the fit gave these
        table = impulse_response(fit, horizon, time=time, sustained=True, level=level)
    probability = drivers.set_index("covariate")["probability"]
    figure, axes = style.grid(len(names))
    for ax, name in zip(axes, names, strict=True):
        rows, colour = table[table["term"] == name], style.colour_of(probability[name])
        ax.fill_between(rows["step"], rows["lower"], rows["upper"], color=colour, alpha=0.25, lw=0)
        ax.plot(rows["step"], rows["mean"], ".-", color=colour, linewidth=1.5)
        ax.set_xlabel(f"{words.step}s since the rise")
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        style.zero_line(ax)
        label = style.label(fit.panel.label(name))
        style.heading(ax, f"{label}\ninclusion {style.percent(probability[name])}")
    note = (
        f"The difference in {words.level if words.growth else words.size} for a driver that is 1 "
        f"higher from {time} on. Line: mean. Band: {level * 100:g}% at each step. {shown}"
    )
    if percent_reading(fit, names):
        note = f"{note.rstrip()} With a logged driver, read both as per cent."
    return style.finish(figure, axes, title, note, converged=fit.converged)
