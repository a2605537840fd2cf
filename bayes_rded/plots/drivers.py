"""Which drivers matter, after what delay, and how strongly at each time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import count
from bayes_rded.plots import style
from bayes_rded.plots.choosing import MOST_PANELS, Names, leading_drivers, named
from bayes_rded.posterior import tables
from bayes_rded.posterior.result import Posterior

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
    """Effects over time with their bands: an array of axes, one for each term.

    By default the probable drivers, then the own past and the intercept. `terms` names others.
    `level` and `simultaneous` are those of `fit.effects`.
    """
    curves = effect_curves(fit, level=level, simultaneous=simultaneous)
    drivers = tables.drivers(fit)
    if terms is None:
        names, shown = leading_drivers(drivers)
        names += [name for name in (fit.panel.response_name, "intercept") if name in curves]
    else:
        names, shown = named(terms, list(curves), "term"), ""
    probability = drivers.set_index("covariate")["probability"]
    figure, axes = style.grid(len(names))
    for ax, name in zip(axes, names, strict=True):
        faint = probability.get(name, 1) < 0.5
        style.band(ax, curves[name], colour=style.GREY if faint else style.BLUE)
        style.zero_line(ax)
        style.heading(ax, f"{style.label(name)}\n{describe(fit, name, drivers)}")
    note = (
        f"Extra growth per {fit.panel.grid.step_name} that goes with a value higher by 1. Line: "
        f"mean. Band: {level * 100:g}% {'for the whole curve' if simultaneous else 'at each time'}."
        f" {_INCLUSION} {shown}"
    )
    title = f"Associations with the growth of {fit.panel.response_name}"
    return style.finish(figure, axes, title, note, converged=fit.converged)


def describe(fit: Posterior, name: str, drivers: pd.DataFrame) -> str:
    """A term's lag and probability in a few words, given `fit.drivers()`."""
    term = next((term for term in fit.equation.terms if term.name == name), None)
    if term is None or term.role not in ("own", "driver"):
        return "shared by all units"
    if term.role == "own":
        return "own past, summed over lags" if term.distributed else "own past"
    row = drivers.set_index("covariate").loc[name]
    step = fit.panel.grid.step_name
    delay = "summed over lags" if term.distributed else f"lag {count(int(row['lag']), step)}"
    return f"{delay}, " + (
        f"inclusion {style.percent(row['probability'])}" if term.selectable else "always included"
    )


def lags(fit: Posterior, *, terms: Names = None) -> Array:
    """The posterior of each lag, given inclusion: an array of axes, one for each term.

    By default the probable drivers whose lag was learnt, and a discrete own past.
    """
    table, drivers = tables.lags(fit), tables.drivers(fit)
    by_name = {str(name): rows for name, rows in table.groupby("covariate", sort=False)}
    if terms is None:
        learnt = {term.name for term in fit.equation.terms if len(term.lags) > 1} & set(by_name)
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
        rows, faint = by_name[name], probability.get(name, 1) < 0.5
        ax.bar(rows["lag"], rows["probability"], color=style.GREY if faint else style.BLUE)
        ax.set(ylim=(0, 1.02), xlabel=f"lag ({fit.panel.grid.step_name}s)")
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        style.heading(ax, f"{style.label(name)}\n{describe(fit, name, drivers)}")
    note = f"Bars add up to 100%, given that the driver matters. {_INCLUSION} {shown}"
    return style.finish(figure, axes, title, note, converged=fit.converged)


def inclusion(fit: Posterior) -> Axes:
    """The probability that each covariate is in the equation, most probable first."""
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
