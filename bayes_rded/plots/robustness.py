"""Each finding and near miss under other models."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.checks.variants import robustness as robustness_table
from bayes_rded.plots import style
from bayes_rded.plots.choosing import Names, named
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.sentences.robustness import UNSETTLED
from bayes_rded.posterior.sentences.words import Words


def robustness(fit: Posterior, *, terms: Names = None) -> Array:
    """Each driver's average effect with its band, as fitted and under the other models.

    By default all that `fit.robustness()` has.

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
    >>> axes = rded.plots.robustness(fit)
    """
    table, title = robustness_table(fit), "The findings under other models"
    names = list(table["covariate"].unique())
    names = names if terms is None else named(terms, names, "term")
    if not names:
        figure, axes = style.nothing_to_draw("No driver was found, or came near it.")
        return style.finish(figure, axes, title, "", converged=fit.converged)
    size = (8.0 if len(names) == 1 else 5.0, 0.8 + 0.4 * len(table) / table["covariate"].nunique())
    figure, axes = style.panels(len(names), columns=2, size=size)
    for ax, name in zip(axes, names, strict=True):
        rows, labels = table[table["covariate"] == name], []
        for place, row in enumerate(rows.itertuples()):
            colour = style.colour_of(row.probability)
            colour = style.VERMILION if row.variant.endswith(UNSETTLED) else colour
            ax.hlines(place, row.lower, row.upper, color=colour, alpha=0.5, linewidth=3)
            ax.plot(row.mean, place, "o", color=colour, markersize=5)
            lag = "" if rows["lag"].isna().all() else f", lag {row.lag}"
            labels.append(f"{row.variant}\n{style.percent(row.probability)}{lag}")
        ax.set_yticks(np.arange(len(rows)), labels)
        ax.set_ylim(len(rows) - 0.5, -0.5)
        ax.axvline(0, color=style.GREY, linewidth=0.7, zorder=1)
        ax.tick_params(labelsize=8.5)
        ax.locator_params(axis="x", nbins=4)
        style.heading(ax, style.label(fit.panel.label(name)))
    note = (
        f"The difference in {Words.of(fit).size} that goes with a value higher by 1. Dot: mean. "
        "Line: 90% band; grey if the inclusion, which stands under each model, is below 50%."
    )
    return style.finish(figure, axes, title, note, converged=fit.converged)
