"""What all figures share. Nothing here needs a display or changes matplotlib's global state."""

import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_rded.arrays import Array
from bayes_rded.outputs import atomic_file
from bayes_rded.plots import fonts

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#777777"
DIVERGING = "RdBu_r"
UNCONVERGED = "NOT CONVERGED: do not rely on this figure"

_offscreen = ContextVar("offscreen", default=False)


def literal(text: object) -> str:
    """`text` escaped so that matplotlib never reads it as mathematics."""
    printable = "".join(char if char.isprintable() or char == "\n" else " " for char in str(text))
    return printable.replace("$", r"\$")


def label(name: object, width: int = 32) -> str:
    """A user's name as `literal` text on one line, shortened in the middle if it is long."""
    text = " ".join(str(name).split())
    if len(text) > width:
        text = f"{text[: width // 2]}…{text[width // 2 + 1 - width :]}"
    return literal(text)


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
        ax.xaxis.get_offset_text().set_fontsize(8.5)
        times = times.tz_localize(None)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=times.dtype.kind in "iu", min_n_ticks=1))
        ax.ticklabel_format(axis="x", useOffset=False)
    return times.to_numpy()


def band(ax: Axes, rows: pd.DataFrame, *, line: str = "mean", colour: str = BLUE) -> Array:
    """Draw the column `line` between `lower` and `upper`, over `time`; return the x values."""
    x = time_axis(ax, rows["time"])
    if len(rows) == 1:
        ax.vlines(x, rows["lower"], rows["upper"], color=colour, alpha=0.3, linewidth=6)
    else:
        ax.fill_between(x, rows["lower"], rows["upper"], color=colour, alpha=0.25, linewidth=0)
    ax.plot(x, rows[line], color=colour, linewidth=1.5, marker="o" if len(rows) == 1 else "")
    return x


def intervals(ax: Axes, x: Array, rows: pd.DataFrame, colour: str) -> None:
    """A dot at each `mean`, on a line from `lower` to `upper`."""
    ax.vlines(x, rows["lower"], rows["upper"], color=colour, alpha=0.5, linewidth=1.5)
    ax.plot(x, rows["mean"], "o", color=colour, markersize=3)


def against_values(ax: Axes, rows: pd.DataFrame, colour: str, *, text: bool) -> Array:
    """The `mean` and its band at each `value`, a number or a level; returns the x values."""
    x = np.arange(len(rows)) if text else rows["value"].to_numpy(float)
    if text:
        intervals(ax, x, rows, colour)
        ax.set_xticks(x, [label(value, 14) for value in rows["value"]], rotation=30)
    else:
        ax.fill_between(x, rows["lower"], rows["upper"], color=colour, alpha=0.25, linewidth=0)
        ax.plot(x, rows["mean"], color=colour)
    zero_line(ax)
    return x


def heading(ax: Axes, text: str) -> None:
    ax.set_title(text, size=9.5, y=1)  # finding a height itself would slow the layout greatly
    ax.yaxis.get_offset_text().set(ha="right", size=8.5)  # a factor like 1e9 clears the title


def colour_of(probability: float) -> str:
    """Grey for a driver that is more probably out than in."""
    return GREY if probability < 0.5 else BLUE


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color=GREY, linewidth=0.7, zorder=1)


def percent(probability: float) -> str:
    """A probability as a percentage that never rounds to certainty."""
    if probability >= 0.995:
        return "over 99%"
    return "under 1%" if probability < 0.005 else f"{probability:.0%}"


def grid(count: int, *, height: float = 2.3) -> tuple[Figure, list[Axes]]:
    """`count` small axes that fill the width of a page."""
    columns = 2 if count == 4 else min(count, 3)
    size = (8.0, 3.2) if count == 1 else (10 / columns, height + (0.5 if count <= 3 else 0))
    figure, axes = panels(count, columns=columns, size=size)
    figure.set_layout_engine("tight", pad=0.6, h_pad=1.2, w_pad=1.2)  # one pass, so quicker
    for ax in axes:
        ax.tick_params(labelsize=8.5)
        ax.locator_params(axis="y", nbins=4)
    return figure, axes


def nothing_to_draw(reason: str) -> tuple[Figure, list[Axes]]:
    """A figure that says why it is empty, so that one script runs for every model."""
    figure, axes = panels(1, columns=1, size=(8, 0.8))
    axes[0].set_axis_off()
    axes[0].text(0.5, 0.5, reason, ha="center", va="center", color=GREY)
    return figure, axes


def finish(figure: Figure, axes: list[Axes], title: str, note: str, *, converged: bool) -> Array:
    """Add the title, the note on how to read and any warning; show the figure in a notebook."""
    letters = figure.get_figwidth()
    lines = ([] if converged else [UNCONVERGED]) + textwrap.wrap(title, int(letters * 10))
    colour = "black" if converged else VERMILION
    figure.suptitle(
        literal("\n".join(lines)), x=0.01, ha="left", size=11.5, weight="bold", color=colour
    )
    if note:
        wrapped = literal(textwrap.fill(note, int(letters * 14.5)))
        figure.supxlabel(wrapped, x=0.01, ha="left", size=9, color="#444444")
    fonts.cover(figure, warn=not _offscreen.get())  # the report's letters are the browser's
    _show_in_notebook(figure)
    return np.array(axes, dtype=object)


def _show_in_notebook(figure: Figure) -> None:
    """Under IPython, pyplot takes the figure over and shows it when the cell ends."""
    shell = sys.modules.get("IPython")
    if shell is not None and shell.get_ipython() is not None and not _offscreen.get():
        from matplotlib import pyplot

        existing: Any = lambda *_, **__: figure  # noqa: E731
        pyplot.figure(FigureClass=existing)


@contextmanager
def offscreen() -> Iterator[None]:
    """Figures made inside are not shown, even in a notebook."""
    token = _offscreen.set(True)
    try:
        yield
    finally:
        _offscreen.reset(token)


def save(figure: Figure, path: str | Path, *, dpi: int = 110) -> None:
    """Write `figure` atomically, in the format that the suffix of `path` names."""
    with atomic_file(path) as draft, fonts.quietly():
        figure.savefig(draft, dpi=dpi)
