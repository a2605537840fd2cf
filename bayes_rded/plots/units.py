"""How units differ from each other."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.plots import style
from bayes_rded.plots.choosing import Names, named
from bayes_rded.posterior import tables
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.wording import Words

_MOST_DRIVERS, _MOST_UNITS = 5, 100


def unit_effects(fit: Posterior, *, terms: Names = None, level: float = 0.9) -> Array:
    """Units in order of their baseline, and of their own effects: an array of axes, one a term.

    By default the baseline ("intercept") and the probable drivers.
    """
    own, apart = (tables.unit_effects(fit, level=level, relative=flag) for flag in (False, True))
    drivers = tables.drivers(fit).set_index("covariate")
    names = ["intercept", *drivers.index[drivers["probability"] >= 0.5][:_MOST_DRIVERS]]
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
