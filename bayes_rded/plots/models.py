"""One model against another."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import count
from bayes_rded.errors import InputError
from bayes_rded.plots import style
from bayes_rded.plots.choosing import Names, named
from bayes_rded.plots.drivers import describe, effect_curves
from bayes_rded.plots.futures import check_table
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.summaries import tables

if TYPE_CHECKING:  # it loads scikit-learn
    from bayes_rded.replication import Replication


def comparison(table: pd.DataFrame) -> Axes:
    """The `table` of `compare`: how far each model is behind the best at predicting a new unit.

    Parameters
    ----------
    table
        The result of `compare`.

    Returns
    -------
    matplotlib.axes.Axes
        `.figure.savefig(path)` on it saves the figure.

    Examples
    --------
    >>> scores = fit.loo(refit=False)
    >>> ax = rded.plots.comparison(rded.compare({"a": scores, "b": scores}))
    """
    check_table(table, ("model", "elpd_diff", "dse"), "compare")
    converged = table["converged"] if "converged" in table else [True] * len(table)
    figure, [ax] = style.panels(1, columns=1, size=(8, 1.3 + 0.35 * len(table)))
    at, behind, error = np.arange(len(table)), table["elpd_diff"], table["dse"]
    ax.axvline(0, color=style.GREY, linewidth=0.7)
    for errors, width in ((2, 1), (1, 3)):
        ax.hlines(at, behind - errors * error, behind + errors * error, style.BLUE, linewidth=width)
    ax.plot(behind, at, "o", color="black")
    names = [
        style.label(name) + ("" if sound else " (not converged)")
        for name, sound in zip(table["model"], converged, strict=True)
    ]
    ax.set_yticks(at, names)
    ax.set(ylim=(len(table) - 0.5, -0.5), xlabel="expected log predictive density, minus the best")
    note = "Further right is better. Bars: one and two standard errors of the difference."
    title = "Prediction of a unit that was left out"
    return style.finish(figure, [ax], title, note, converged=all(converged))[0]


def beside_replication(fit: Posterior, replication: Replication, *, terms: Names = None) -> Array:
    """Posterior effects and the paper's point estimates, for each covariate.

    By default the covariates that either method selects, twelve at most.

    Parameters
    ----------
    fit
        The fit to show.
    replication
        The result of `replication.run`.
    terms
        The names to show.

    Returns
    -------
    numpy.ndarray
        The axes. `.figure.savefig(path)` on any of them saves the figure.

    Examples
    --------
    >>> axes = rded.plots.beside_replication(fit, replication)
    """
    ours, theirs = fit.panel.response_name, replication.panel.response_name
    if ours != theirs:
        raise InputError(
            f"The fit's response is {ours!r} but the replication's is {theirs!r}. "
            "Run both on the same panel."
        )
    drivers, estimates = tables.drivers(fit), replication.effects()
    probable = drivers["covariate"][drivers["probability"] >= 0.5]
    either = list(dict.fromkeys([*probable, *replication.selected]))
    known = list(dict.fromkeys([*drivers["covariate"], *either]))
    names = either[:12] if terms is None else named(terms, known, "term")
    title = f"Associations with the growth of {ours}, by both methods"
    if not names:
        figure, axes = style.nothing_to_draw("Neither method selects a covariate.")
        return style.finish(figure, axes, title, "", converged=fit.converged)
    curves = effect_curves(fit)
    figure, axes = style.grid(len(names), height=2.5)
    for ax, name in zip(axes, names, strict=True):
        posterior, paper = "not in the model", "not selected"
        if name in curves:
            style.band(ax, curves[name])
            posterior = describe(fit, name, drivers)
        if name in replication.lags:
            rows = estimates[estimates["term"] == name]
            x = style.time_axis(ax, rows["time"])
            ax.plot(x, rows["smoothed"], color=style.VERMILION, linestyle="--")
            paper = f"lag {count(replication.lags[name], fit.panel.grid.step_name)}"
        style.zero_line(ax)
        style.heading(ax, f"{style.label(name)}\n{posterior}\nreplication: {paper}")
    note = "Solid: posterior mean with its 90% band. Dashed: the replicated procedure."
    if terms is None and len(either) > len(names):
        note += f" Shown: {len(names)} of the {len(either)} covariates that either selects."
    return style.finish(figure, axes, title, note, converged=fit.converged)
