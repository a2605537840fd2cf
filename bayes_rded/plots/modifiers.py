"""An effect against what it depends on."""

from bayes_rded.arrays import Array
from bayes_rded.model.derived_terms import Modifier
from bayes_rded.plots import style
from bayes_rded.plots.choosing import Names, named
from bayes_rded.plots.drivers import describe
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.sentences.words import Words, modifier_label
from bayes_rded.posterior.summaries import tables
from bayes_rded.posterior.summaries.modifiers import modifiers as modifier_table


def modifiers(fit: Posterior, *, terms: Names = None, level: float = 0.9) -> Array:
    """A driver's effect against its modifier, for each pair.

    Parameters
    ----------
    fit
        The fit to show.
    terms
        The names to show, each as DRIVER:COL.
    level
        The probability that a band holds.

    Returns
    -------
    numpy.ndarray
        The axes. `.figure.savefig(path)` on any of them saves the figure.

    Examples
    --------
    >>> axes = rded.plots.modifiers(fit)
    """
    known = {term.name: term for term in fit.equation.of_kind(Modifier).values()}
    names = list(known) if terms is None else named(terms, list(known), "term")
    title = "Effects that depend on something"
    if not names:
        figure, axes = style.nothing_to_draw("This model has no modifier.")
        return style.finish(figure, axes, title, "", converged=fit.converged)
    table, drivers = modifier_table(fit, level=level), tables.drivers(fit)
    figure, axes = style.grid(len(names))
    for ax, name in zip(axes, names, strict=True):
        term, rows = known[name], table[table["term"] == name]
        colour = style.colour_of(drivers.set_index("covariate")["probability"][name])
        style.against_values(ax, rows, colour, text=bool(term.labels))
        ax.set_xlabel(style.label(modifier_label(fit, term), 48))
        label = style.label(fit.panel.label(term.driver))
        style.heading(ax, f"effect of {label}\n{describe(fit, name, drivers)}")
    note = (
        f"The difference in {Words.of(fit).size} that goes with a driver higher by 1, averaged "
        f"over time, with its {level * 100:g}% band. Inclusion: that it depends on this at all."
    )
    return style.finish(figure, axes, title, note, converged=fit.converged)
