"""Forecasts, and differences between scenarios."""

from collections.abc import Sequence

import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError
from bayes_rded.plots import style
from bayes_rded.plots.choosing import Names, choose_units
from bayes_rded.posterior.result import Posterior

_COLUMNS = ("unit", "time", "median", "lower", "upper")


def check_table(table: pd.DataFrame, columns: Sequence[str], source: str) -> None:
    """Raise InputError unless `table` has rows and these columns, as `source` returns it."""
    if not isinstance(table, pd.DataFrame) or table.empty or not set(columns) <= set(table):
        raise InputError(
            f"This figure needs the table that {source} returns, with at least one row and the "
            f"columns {', '.join(columns)}."
        )


def _by_unit(table: pd.DataFrame, units: Names, by: str) -> tuple[dict[str, pd.DataFrame], str]:
    table = table.assign(unit=table["unit"].astype(str))
    if not pd.api.types.is_numeric_dtype(table["time"]):  # text, if read back from a file
        table["time"] = pd.to_datetime(table["time"])
    table = table.sort_values("time", kind="stable")
    names, shown = choose_units(table.groupby("unit", sort=False)["median"].last(), units, by)
    level = table.attrs.get("level")
    key = f"Line: median. Band: {f'central {level * 100:g}%' if level else 'lower to upper'}."
    return {name: table[table["unit"] == name] for name in names}, f"{key} {shown}"


def forecast(
    fit: Posterior, table: pd.DataFrame, *, units: Names = None, panel: Panel | None = None
) -> Array:
    """The `table` of `fit.forecast` after the observed past, for each unit.

    By default at most six units are shown, from the highest forecast to the lowest.

    Parameters
    ----------
    fit
        The fit to show.
    table
        The result of `fit.forecast`.
    units
        The names of the units to show.
    panel
        The observations to draw, if the forecast started from other data than the fit's.

    Returns
    -------
    numpy.ndarray
        The axes. `.figure.savefig(path)` on any of them saves the figure.

    Examples
    --------
    >>> axes = rded.plots.forecast(fit, fit.forecast(7, draws=50))
    """
    check_table(table, _COLUMNS, "fit.forecast")
    panel = fit.panel if panel is None else panel
    chosen, note = _by_unit(table, units, "forecast")
    times, period = panel.grid.values(), table.attrs.get("totals")
    figure, axes = style.grid(len(chosen))
    for ax, (unit, rows) in zip(axes, chosen.items(), strict=True):
        style.band(ax, rows, line="median")
        style.heading(ax, style.label(unit))
        if unit in panel.units and period is None:
            first = int(times.searchsorted(rows["time"].iloc[0]))
            seen = slice(max(0, first - max(2 * len(rows), 14)), first + len(rows))
            observed = panel.response[panel.units.index(unit), seen]
            ax.plot(style.time_axis(ax, times[seen]), observed, ".", color="black", markersize=3)
    title = f"Forecast of {panel.response_name}{', accumulated' if panel.accumulated else ''}"
    if period is not None:
        title += f", in totals for each {f'{period} steps' if str(period).isdecimal() else period}"
    note = "Dots: observed. " * (period is None) + note
    return style.finish(figure, axes, title, note, converged=fit.converged)


def contrast(table: pd.DataFrame, *, units: Names = None) -> Array:
    """The `table` of `fit.contrast`, for each unit.

    Parameters
    ----------
    table
        The result of `fit.contrast`.
    units
        The names of the units to show.

    Returns
    -------
    numpy.ndarray
        The axes. `.figure.savefig(path)` on any of them saves the figure.

    Examples
    --------
    >>> dearer = rded.Change("price", add=1)
    >>> axes = rded.plots.contrast(fit.contrast(5, scenario=dearer, draws=50))
    """
    check_table(table, _COLUMNS, "fit.contrast")
    chosen, note = _by_unit(table, units, "difference")
    figure, axes = style.grid(len(chosen))
    for ax, (unit, rows) in zip(axes, chosen.items(), strict=True):
        style.band(ax, rows, line="median")
        style.zero_line(ax)
        style.heading(ax, style.label(unit))
    title = "Difference in the response between the scenarios"
    note += " This extends associations; it does not show what an intervention would do."
    return style.finish(figure, axes, title, note, converged=table.attrs.get("converged", True))
