"""What all figures share. Nothing here needs a display or changes matplotlib's global state."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from bayes_rded.arrays import Array
from bayes_rded.outputs import atomic_file

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#777777"
DIVERGING = "RdBu_r"


def literal(text: object) -> str:
    """`text` escaped so that matplotlib never reads it as mathematics."""
    return str(text).replace("$", r"\$")


def panels(count: int, *, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes in rows of `columns`, each `size` inches wide and high."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows + 0.5), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def time_axis(ax: Axes, times: Any) -> Array:
    """Label the x axis with real dates if `times` are dates; return the values to plot against."""
    times = pd.Index(times)
    if isinstance(times, pd.DatetimeIndex):
        locator = AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        times = times.tz_localize(None)
    return times.to_numpy()


def save(figure: Figure, path: str | Path, *, dpi: int = 110) -> None:
    """Write `figure` atomically, in the format that the suffix of `path` names."""
    with atomic_file(path) as draft:
        figure.savefig(draft, dpi=dpi)
