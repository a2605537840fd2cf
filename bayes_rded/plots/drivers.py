"""Which drivers matter, after what delay, and how strongly at each time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayes_rded.arrays import Array
from bayes_rded.model.effects import effects_of
from bayes_rded.model.terms import Term
from bayes_rded.plots import style
from bayes_rded.plots.choosing import MOST_PANELS, Names, chosen_drivers, leading_drivers, named
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.sentences.words import Words
from bayes_rded.posterior.summaries import tables
from bayes_rded.posterior.summaries.delays import has_second_delay

_SURE = 0.9
_INCLUSION = "Inclusion: the probability that a driver matters; grey if below 50%."


def effect_curves(
    fit: Posterior, *, level: float = 0.9, simultaneous: bool = False
) -> dict[str, pd.DataFrame]:
    """Each term's effect over time; for a distributed term, the sum over its lags."""
    parts = [
        method(fit, level=level, simultaneous=simultaneous)
        for method in (tables.effects, tables.cumulative_effects)
    ]
    return {str(name): rows for table in parts for name, rows in table.groupby("term", sort=False)}


def effects(
    fit: Posterior, *, terms: Names = None, level: float = 0.9, simultaneous: bool = False
) -> Array:
    """Effects over time with their bands, for each term.

    By default the probable drivers, then the own past and the intercept.

    Parameters
    ----------
    fit
        The fit to show.
    terms
        The names to show.
    level
        The probability that a band holds.
    simultaneous
        Make each band hold a term's whole curve or surface, instead of each point.

    Returns
    -------
    numpy.ndarray
        The axes. `.figure.savefig(path)` on any of them saves the figure.

    Examples
    --------
    >>> axes = rded.plots.effects(fit, terms=["price"])
    """
    curves, words = effect_curves(fit, level=level, simultaneous=simultaneous), Words.of(fit)
    drivers = tables.drivers(fit)
    if terms is None:
        names, shown = leading_drivers(drivers)
        names += [name for name in (fit.panel.response_name, "intercept") if name in curves]
    else:
        names, shown = named(terms, list(curves), "term"), ""
    probability = drivers.set_index("covariate")["probability"]
    figure, axes = style.grid(len(names))
    for ax, name in zip(axes, names, strict=True):
        style.band(ax, curves[name], colour=style.colour_of(probability.get(name, 1)))
        style.zero_line(ax)
        style.heading(ax, f"{style.label(fit.panel.label(name))}\n{describe(fit, name, drivers)}")
    note = (
        f"The difference in {words.size} that goes with a value higher by 1. Line: "
        f"mean. Band: {level * 100:g}% {'for the whole curve' if simultaneous else 'at each time'}."
        f" {_INCLUSION} {shown}"
    )
    title = f"Associations with {words.outcome}"
    return style.finish(figure, axes, title, note, converged=fit.converged)


def describe(fit: Posterior, name: str, drivers: pd.DataFrame) -> str:
    """A term's lag and probability in a few words, given `fit.drivers()`."""
    effect, words = effects_of(fit.equation).get(name), Words.of(fit)
    if effect is None:
        return "the average unit's"
    term = effect.term
    if not effect.is_driver:
        return "own past, summed over lags" if term.distributed else "own past"
    row = drivers.set_index("covariate").loc[name]
    if term.between:
        delay = "between units"
    elif term.distributed or row["spread_probability"] > 0.5 or has_second_delay(fit, effect):
        delay = "summed over lags"
    elif row["lag_probability"] > 0.5:
        delay = ("" if row["lag_probability"] >= _SURE else "probably ") + words.lag(row["lag"])
    else:
        delay = "delay uncertain"
    return f"{delay}, {standing(term, row['probability'])}"


def standing(term: Term, probability: float) -> str:
    return f"inclusion {style.percent(probability)}" if term.selectable else "always included"


def lags(fit: Posterior, *, terms: Names = None) -> Array:
    """The posterior of each lag, given inclusion, for each term.

    By default the probable drivers whose lag was learnt, and a discrete own past.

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
    >>> axes = rded.plots.lags(fit)
    """
    table, drivers = tables.lags(fit), tables.drivers(fit)
    by_name = {str(name): rows for name, rows in table.groupby("covariate", sort=False)}
    if terms is None:
        learnt = {term.name for term in fit.equation.terms if term.options > 1} & set(by_name)
        names, shown = leading_drivers(drivers[drivers["covariate"].isin(learnt)])
        names += learnt & {fit.panel.response_name}
    else:
        names, shown = named(terms, list(by_name), "term"), ""
    title = "Probability of each delay"
    if not names:
        figure, axes = style.nothing_to_draw("This model has no unknown lag.")
        return style.finish(figure, axes, title, "", converged=fit.converged)
    probability = drivers.set_index("covariate")["probability"]
    figure, axes = style.grid(len(names))
    for ax, name in zip(axes, names, strict=True):
        rows = by_name[name]
        ax.bar(rows["lag"], rows["probability"], color=style.colour_of(probability.get(name, 1)))
        ax.set(ylim=(0, 1.05 * rows["probability"].max()), xlabel=Words.of(fit).lag_axis)
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        ax.yaxis.set_major_formatter(PercentFormatter(1, 0))
        ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        style.heading(ax, f"{style.label(fit.panel.label(name))}\n{describe(fit, name, drivers)}")
    note = (
        "Bars add up to 100%, given that the driver matters; a spread delay counts at its centre. "
        f"{_INCLUSION} {shown}"
    )
    return style.finish(figure, axes, title, note, converged=fit.converged)


def delays(fit: Posterior, *, terms: Names = None, level: float = 0.9) -> Array:
    """The share of each effect that comes at each lag, for each driver.

    By default the probable drivers.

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
    >>> axes = rded.plots.delays(fit)
    """
    table, drivers, words = tables.delays(fit, level=level), tables.drivers(fit), Words.of(fit)
    title = "How each effect is spread over its delay"
    names, shown = chosen_drivers(drivers, terms)
    if not names:
        figure, axes = style.nothing_to_draw("This model has no covariates.")
        return style.finish(figure, axes, title, "", converged=fit.converged)
    figure, axes = style.grid(len(names))
    for ax, name in zip(axes, names, strict=True):
        rows, row = table[table["covariate"] == name], drivers.set_index("covariate").loc[name]
        ax.bar(rows["lag"], rows["mean"], color=style.colour_of(row["probability"]), alpha=0.6)
        ax.vlines(rows["lag"], rows["lower"], rows["upper"], color="black", linewidth=0.8)
        ax.set_xlabel(words.lag_axis)
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        ax.yaxis.set_major_formatter(PercentFormatter(1, 0))
        style.heading(ax, f"{style.label(fit.panel.label(name))}\n{describe(fit, name, drivers)}")
    note = f"Bars: mean share, given that the driver matters. Lines: {level * 100:g}% band. "
    return style.finish(figure, axes, title, f"{note}{_INCLUSION} {shown}", converged=fit.converged)


def inclusion(fit: Posterior) -> Axes:
    """The probability that each covariate is in the equation, most probable first.

    Parameters
    ----------
    fit
        The fit to show.

    Returns
    -------
    matplotlib.axes.Axes
        `.figure.savefig(path)` on it saves the figure.

    Examples
    --------
    >>> ax = rded.plots.inclusion(fit)
    """
    table = tables.inclusion(fit).sort_values("probability", ascending=False, kind="stable")
    title = "Probability that each driver matters"
    if table.empty:
        figure, axes = style.nothing_to_draw("This model has no covariates.")
        return style.finish(figure, axes, title, "", converged=fit.converged)[0]
    rows = table[:MOST_PANELS]
    figure, [ax] = style.panels(1, columns=1, size=(8, 0.9 + 0.21 * len(rows)))
    selectable = {term.name for term in fit.equation.terms if term.selectable}
    at, probability = np.arange(len(rows)), rows["probability"].to_numpy()
    bars = ax.barh(at, probability, color=np.where(probability >= 0.5, style.BLUE, style.GREY))
    texts = [
        style.percent(value) if name in selectable else "always in"
        for name, value in zip(rows["covariate"], probability, strict=True)
    ]
    ax.bar_label(bars, texts, padding=3, size=8.5)
    ax.axvline(0.5, color=style.GREY, linewidth=0.7, linestyle=":", zorder=0)
    ax.set_yticks(at, [style.label(name, 44) for name in rows["covariate"]], size=9)
    ax.set(xlim=(0, 1.12), xticks=np.linspace(0, 1, 5), ylim=(len(rows) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    note = "Blue: more likely than not."
    if len(rows) < len(table):
        note += f" Shown: the {len(rows)} most probable of {len(table):,} drivers."
    return style.finish(figure, [ax], title, note, converged=fit.converged)[0]
