"""The response to a lasting rise, which is the same however a model splits it into its terms."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from bayes_rded.arrays import Array
from bayes_rded.model.effects import effects_of
from bayes_rded.plots import style
from bayes_rded.plots.choosing import Names, chosen_drivers
from bayes_rded.plots.drivers import standing
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.sentences.sizes import percent_reading
from bayes_rded.posterior.sentences.words import Words
from bayes_rded.posterior.summaries import tables
from bayes_rded.posterior.summaries.response import responses_of
from bayes_rded.posterior.summaries.switches import Switch, switch_of

_LEAST_STEPS, _LATER = 3, 1.5  # a figure runs on to so many times the longest lag
_MOST_TICKS, _LARGEST_LOG = 9, 50


def responses(fit: Posterior, *, terms: Names = None, level: float = 0.9) -> Array:
    """What goes with a lasting rise of 1 in each driver, step by step, with its band.

    By default the probable drivers. The numbers are those of `fit.response`. A driver of 0 and 1
    is drawn as an event study, in per cent if the response is logged or a count.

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
    if all(switch_of(fit, name) for name in names):
        title = "What goes with switching on"
    longest = max(effects_of(fit.equation)[name].term.longest for name in names)
    horizon = max(min(int(_LATER * longest) + 1, len(window) - 1), longest, _LEAST_STEPS)
    table = responses_of(fit, names, horizon, level)
    probability, switches = drivers.set_index("covariate")["probability"], ""
    figure, axes = style.grid(len(names), height=2.5)
    for ax, name in zip(axes, names, strict=True):
        rows, term = table[table["covariate"] == name], effects_of(fit.equation)[name].term
        colour = style.colour_of(probability[name])
        if switch := switch_of(fit, name):
            _event_study(ax, rows[rows["step"] <= term.longest], switch, colour, words)
            switches = "In brackets: the number of units that switched and are seen at that step. "
        else:
            _curve(ax, rows, colour, words)
        style.zero_line(ax)
        label = style.label(fit.panel.label(name)) + (", off to on" if switch else "")
        style.heading(ax, f"{label}\n{standing(term, probability[name])}")
    note = (
        f"The difference in {words.size} for a driver that is 1 higher from step 0 on, if it is in "
        f"the equation: the mean over the units, with a {level * 100:g}% band at each step. Grey: "
        f"before the rise. {switches}{shown}"
    )
    if percent_reading(fit, names):
        note = f"{note.rstrip()} With a logged driver, read both as per cent."
    return style.finish(figure, axes, title, note, converged=fit.converged)


def _curve(ax: Axes, rows: pd.DataFrame, colour: str, words: Words) -> None:
    for steps, shade in (rows["step"] < 0, "grey"), (rows["step"] >= -1, colour):
        step, mean, *band = rows.loc[steps, ["step", "mean", "lower", "upper"]].to_numpy().T
        ax.fill_between(step, *band, color=shade, alpha=0.25, lw=0)
        ax.plot(step, mean, ".-", color=shade, linewidth=1.5)
    ax.set_xlabel(f"{words.step}s since the rise")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _event_study(ax: Axes, rows: pd.DataFrame, switch: Switch, colour: str, words: Words) -> None:
    """In per cent where the response is logged or a count."""
    steps, rows = rows["step"].to_numpy(), rows[["mean", "lower", "upper"]]
    if words.relative and not words.growth:
        rows = 100 * np.expm1(rows.clip(upper=_LARGEST_LOG))
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}%"))
    for side, shade in (steps < 0, "grey"), (steps >= 0, colour):
        ax.vlines(steps[side], rows["lower"][side], rows["upper"][side], color=shade, linewidth=1.5)
        ax.plot(steps[side], rows["mean"][side], "o", color=shade, markersize=5)
    ax.axvline(-0.5, color=style.GREY, linewidth=0.7, linestyle="--")
    every = -(-len(steps) // _MOST_TICKS)
    ticks = steps[steps % every == 0]
    ax.set_xticks(ticks, [f"{step}\n({switch.seen_at(step).sum():,})" for step in ticks])
    ax.set_xlabel(f"{words.step}s since the switch")
