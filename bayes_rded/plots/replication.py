"""Figures of the paper's procedure."""

from matplotlib.figure import Figure

from bayes_rded.plots import style
from bayes_rded.replication import Replication

MAX_UNITS = 48
_FITS = {"derivative": "black", "delay": style.VERMILION, "no_delay": style.BLUE}


def figures(result: Replication) -> dict[str, Figure]:
    """`effects`, `history`, `fits`, `residuals` and, if there was a vote, `votes`."""
    drawn = {
        "effects": _effects(result),
        "history": _history(result),
        "fits": _by_unit(result, _FITS, "Growth and its leave-one-unit-out predictions"),
        "residuals": _by_unit(result, {"residual": style.VERMILION}, "Growth less its prediction"),
    }
    if result.threshold is not None and len(result.selection_share):
        drawn["votes"] = _votes(result, result.threshold)
    return drawn


def _effects(result: Replication) -> Figure:
    terms = result.effects().groupby("term", sort=False)
    figure, axes = style.panels(len(terms), columns=3, size=(4.2, 2.6))
    for ax, (term, rows) in zip(axes, terms, strict=True):
        times = style.time_axis(ax, rows["time"])
        ax.axhline(0, color=style.GREY, linewidth=0.6)
        ax.plot(times, rows["pointwise"], ".", color=style.GREY, markersize=3)
        ax.plot(times, rows["smoothed"], color=style.BLUE)
        lag = f", lag {result.lags[term]}" if term in result.lags else ""
        ax.set_title(style.literal(term) + lag)
    figure.suptitle("Coefficients at each time (dots) and smoothed (lines)")
    return figure


def _history(result: Replication) -> Figure:
    surface = result.history_surface().pivot(index="lag", columns="time", values="gamma")
    figure, (ax,) = style.panels(1, columns=1, size=(8, 4))
    times, limit = style.time_axis(ax, surface.columns), surface.abs().max(axis=None) or 1
    mesh = ax.pcolormesh(times, surface.index, surface, cmap=style.DIVERGING)
    mesh.set_clim(-limit, limit)
    figure.colorbar(mesh, label="gamma(s, t)")
    ax.set(ylabel="lag s", title=f"Weight of past {style.literal(result.panel.response_name)}")
    return figure


def _by_unit(result: Replication, colours: dict[str, str], title: str) -> Figure:
    units = list(result.fits().groupby("unit", sort=False))
    if len(units) > MAX_UNITS:
        title += f" (first {MAX_UNITS} of {len(units):,} units)"
    figure, axes = style.panels(min(len(units), MAX_UNITS), columns=6, size=(2.9, 1.9))
    for ax, (unit, rows) in zip(axes, units, strict=False):
        times = style.time_axis(ax, rows["time"])
        ax.axhline(0, color=style.GREY, linewidth=0.6)
        for column, colour in colours.items():
            ax.plot(times, rows[column], color=colour, linewidth=1, label=column.replace("_", " "))
        ax.set_title(style.literal(unit), fontsize=10)
        ax.tick_params(labelsize=8)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle(title)
    return figure


def _votes(result: Replication, threshold: float) -> Figure:
    shares = result.selection_share.sort_values()
    figure, (ax,) = style.panels(1, columns=1, size=(7, 1 + 0.2 * len(shares)))
    colours = [style.BLUE if name in result.lags else style.GREY for name in shares.index]
    labels = [style.literal(name) for name in shares.index]
    ax.barh(range(len(shares)), shares, color=colours, tick_label=labels)
    ax.axvline(threshold, color="black", linestyle="--")
    ax.set(xlabel="share of times kept by the LASSO", title=f"Votes; threshold {threshold:.2g}")
    return figure
