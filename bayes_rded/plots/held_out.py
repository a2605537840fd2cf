"""Each unit beside its predictions from the other units."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayes_rded.arrays import Array
from bayes_rded.errors import InputError
from bayes_rded.plots import style
from bayes_rded.plots.choosing import Names, choose_units
from bayes_rded.scoring.comparison import joined_predictions
from bayes_rded.scoring.loo import CrossValidation

COLOURS = (style.BLUE, style.VERMILION, style.GREEN, style.ORANGE, "#CC79A7", "#56B4E9")
_MOST_UNITS, _MOST_CURVES = 48, 200


def left_out(results: Mapping[str, CrossValidation], *, units: Names = None) -> Array:
    """One or more models' left-out predictions beside the data, and their residual curves.

    Each unit has a panel; by default at most 48, spread over their mean outcomes.
    Then each model has one for its residuals, with a curve for each unit.

    Parameters
    ----------
    results
        Results of `loo` or `kfold` by name, six at most.
    units
        The names of the units to show.

    Returns
    -------
    numpy.ndarray
        The axes. `.figure.savefig(path)` on any of them saves the figure.

    Examples
    --------
    >>> axes = rded.plots.left_out({"both": fit.loo(refit=False)}, units=panel.units[:2])
    """
    table = joined_predictions(results)
    check_model_count(len(results))
    sizes = table.groupby("unit")["observed"].mean()
    names, shown = choose_units(sizes, units, "mean", _MOST_UNITS)
    curves = choose_units(sizes, units, "mean", _MOST_CURVES)[0]
    times = pd.Index(table["time"].unique()).sort_values()
    wide = {
        model: rows.drop(columns="model").pivot(index="time", columns="unit").reindex(times)
        for model, rows in table.groupby("model", sort=False)
    }
    count = len(names) + len(wide)
    columns = 1 if len(sizes) < 3 else 3 if count <= 12 else 4 if count <= 28 else 6
    figure, axes = style.panels(count, columns=columns, size=(3.2 if columns > 1 else 8, 2.1))
    for ax, unit in zip(axes, names, strict=False):
        _draw_unit(ax, unit, wide)
    for ax, (model, rows), colour in zip(axes[len(names) :], wide.items(), COLOURS, strict=False):
        residuals = (rows["observed"] - rows["mean"]).reindex(columns=curves)
        ax.plot(style.time_axis(ax, times), residuals, color=colour, linewidth=0.6, alpha=0.5)
        ax.sharey(axes[len(names)])
        style.zero_line(ax)
        style.heading(ax, f"Residuals: {style.label(model, 24)}")
    for ax in axes:
        ax.tick_params(labelsize=8.5)
    figure.legend(
        [Line2D([], [], color=colour) for colour in COLOURS[: len(wide)]],
        [f" {_named(name, result)}" for name, result in results.items()],
        loc="outside right upper",
        frameon=False,
    )
    title = f"Each unit, predicted by the fit without it: {table.attrs['outcome']}"
    if any("block" in result.table for result in results.values()):
        title = f"Each block of times, predicted by the fit before it: {table.attrs['outcome']}"
    note = (
        "Dots: observed. Lines and bands: the mean and its 90% band, one step ahead. Residuals are "
        f"observed minus predicted, with a curve for each of {len(curves):,} units. {shown}"
    )
    converged = all(result.converged for result in results.values())
    return style.finish(figure, axes, title, note, converged=converged)


def check_model_count(count: int) -> None:
    if count > len(COLOURS):
        raise InputError(
            f"The figure shows at most {len(COLOURS)} models, not {count}. Give fewer."
        )


def _draw_unit(ax: Axes, unit: str, wide: dict[object, pd.DataFrame]) -> None:
    for table, colour in zip(wide.values(), COLOURS, strict=False):
        if unit in table["mean"]:
            rows = table.xs(unit, axis=1, level="unit").rename_axis("time").reset_index()
            x = style.band(ax, rows, colour=colour)
            ax.plot(x, rows["observed"], ".", color="black", markersize=2, zorder=3)
    style.heading(ax, style.label(unit))


def _named(name: str, result: CrossValidation) -> str:
    doubts = [] if result.converged else ["not converged"]
    doubts += [f"{result.unreliable} unreliable"] if result.unreliable else []
    return style.label(name, 24) + "".join(f"\n ({doubt})" for doubt in doubts)
