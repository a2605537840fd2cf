"""Unit by unit: how they differ, and what each driver adds in each."""

from itertools import cycle

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.plots import style
from bayes_rded.plots.choosing import Names, choose_units, named, observed_growth
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.sentences.words import Words
from bayes_rded.posterior.summaries import tables
from bayes_rded.posterior.summaries.contributions import contributions as contribution_table
from bayes_rded.posterior.summaries.switches import switch_of

_MOST_DRIVERS, _MOST_UNITS = 5, 100
_COLOURS = (style.BLUE, style.VERMILION, style.GREEN, style.ORANGE)


def unit_effects(fit: Posterior, *, terms: Names = None, level: float = 0.9) -> Array:
    """Units in order of their baseline, and of their own effects, for each term.

    By default the baseline ("intercept") and the probable drivers.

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
    >>> axes = rded.plots.unit_effects(fit)
    """
    own, apart = (tables.unit_effects(fit, level=level, relative=flag) for flag in (False, True))
    drivers = tables.drivers(fit).set_index("covariate")
    names = ["intercept", *drivers.index[drivers["probability"] >= 0.5][:_MOST_DRIVERS]]
    names = names if fit.equation.error_model.unit_effects else names[:1]
    names = names if terms is None else named(terms, ["intercept", *drivers.index], "term")
    figure, axes = style.grid(len(names), height=2.6)
    ranks = np.unique(np.linspace(0, len(fit.panel.units) - 1, _MOST_UNITS).round().astype(int))
    for ax, name in zip(axes, names, strict=True):
        table = apart if name == "intercept" else own
        rows = table[table["term"] == name].sort_values("mean").iloc[ranks]
        style.intervals(ax, ranks, rows, style.BLUE)
        ax.axhline(drivers["mean"].get(name, 0), color=style.VERMILION, linewidth=1, linestyle="--")
        ends = ax.set_xticks(
            ranks[[0, -1]], [style.label(u, 18) for u in rows["unit"].iloc[[0, -1]]]
        )
        ends[0].label1.set_horizontalalignment("left")
        ends[-1].label1.set_horizontalalignment("right")
        heading = (
            "baseline, less the average unit's"
            if name == "intercept"
            else f"effect of {fit.panel.label(name)}"
        )
        style.heading(ax, style.label(heading, 44))
    note = (
        f"Dots: units, from the lowest to the highest, with {level * 100:g}% bands; averaged over "
        "time. Dashed: the average unit."
    )
    if len(ranks) < len(fit.panel.units):
        note += f" Shown: {len(ranks)} of {len(fit.panel.units):,} units, at even ranks."
    title = f"How units differ in {Words.of(fit).outcome}"
    return style.finish(figure, axes, title, note, converged=fit.converged)


def contributions(
    fit: Posterior, *, units: Names = None, terms: Names = None, level: float = 0.9
) -> Array:
    """What each driver adds to a unit's response over time, for each unit.

    By default up to four probable drivers, in six units. Where a driver is a switch, they are among
    those that switched.

    Parameters
    ----------
    fit
        The fit to show.
    units
        The names of the units to show.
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
    >>> axes = rded.plots.contributions(fit, units=panel.units[:2])
    """
    drivers = tables.drivers(fit)
    chosen = list(drivers["covariate"][drivers["probability"] >= 0.5][: len(_COLOURS)])
    if terms is not None:
        known = contribution_table(fit, units=fit.panel.units[:1], draws=1)["term"].unique()
        chosen = named(terms, list(known), "term")
    names, shown = _telling_units(fit, chosen, units)
    table = contribution_table(fit, units=names, level=level, draws=200)
    title = f"How much of {Words.of(fit).outcome} goes with each driver"
    if not chosen:
        figure, axes = style.nothing_to_draw("No driver is more probably in than out.")
        return style.finish(figure, axes, title, "", converged=fit.converged)
    figure, axes = style.grid(len(names))
    for ax, unit in zip(axes, names, strict=True):
        for name, colour in zip(chosen, cycle(_COLOURS), strict=False):
            rows = table[(table["unit"] == unit) & (table["term"] == name)].set_index("time")
            style.band(ax, rows.reindex(fit.times.rename("time")).reset_index(), colour=colour)
        style.heading(ax, style.label(unit))
    labels = [style.label(fit.panel.label(name), 24) for name in chosen]
    axes[0].legend(list(axes[0].lines), labels, fontsize=8, framealpha=0.8, handlelength=1)
    note = "Each line is a driver's effect in that unit times its value, with a "
    note += f"{level * 100:g}% band. {shown}"
    return style.finish(figure, axes, title, note, converged=fit.converged)


def _telling_units(fit: Posterior, drivers: list[str], units: Names) -> tuple[list[str], str]:
    sizes = observed_growth(fit).mean(axis=1)
    for name in drivers if units is None else ():
        if (switch := switch_of(fit, name)) and (changed := switch.changes.any(axis=1)).any():
            names, shown = choose_units(sizes[changed], None, "mean")
            return names, f"Only units in which {name} switched. {shown}"
    return choose_units(sizes, units, "mean")
