"""The response to a lasting rise, which is the same however a model splits it into its terms."""

from matplotlib.ticker import MaxNLocator

from bayes_rded.arrays import Array
from bayes_rded.plots import style
from bayes_rded.plots.choosing import Names, chosen_drivers
from bayes_rded.posterior import tables
from bayes_rded.posterior.effects import effects_of
from bayes_rded.posterior.response import responses_of
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.sizes import percent_reading
from bayes_rded.posterior.wording import Words

_LEAST_STEPS, _LATER = 3, 1.5  # a figure runs on to so many times the longest lag


def responses(fit: Posterior, *, terms: Names = None, level: float = 0.9) -> Array:
    """What goes with a lasting rise of 1 in each driver, step by step, with its band.

    By default the probable drivers. The numbers are those of `fit.response`.

    Parameters
    ----------
    fit
        The fit to show.
    terms
        The names to show.
    level
        The probability that a band holds.

    Returns
    -------
    numpy.ndarray
        The axes. `.figure.savefig(path)` on any of them saves the figure.

    Examples
    --------
    >>> axes = rded.plots.responses(fit, terms=["price"])
    """
    drivers, words, window = tables.drivers(fit), Words.of(fit), fit.equation.window
    title = "What goes with a lasting rise of 1"
    names, shown = chosen_drivers(drivers, terms)
    if not names:
        figure, axes = style.nothing_to_draw("This model has no covariates.")
        return style.finish(figure, axes, title, "", converged=fit.converged)
    longest = max(effects_of(fit.equation)[name].term.longest for name in names)
    horizon = max(min(int(_LATER * longest) + 1, len(window) - 1), longest, _LEAST_STEPS)
    table = responses_of(fit, names, horizon, level)
    probability = drivers.set_index("covariate")["probability"]
    figure, axes = style.grid(len(names))
    for ax, name in zip(axes, names, strict=True):
        own = table[table["covariate"] == name]
        sides = (own["step"] < 0, "grey"), (own["step"] >= -1, style.colour_of(probability[name]))
        for steps, colour in sides:
            step, mean, *band = own.loc[steps, ["step", "mean", "lower", "upper"]].to_numpy().T
            ax.fill_between(step, *band, color=colour, alpha=0.25, lw=0)
            ax.plot(step, mean, ".-", color=colour, linewidth=1.5)
        ax.set_xlabel(f"{words.step}s since the rise")
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        style.zero_line(ax)
        label = style.label(fit.panel.label(name))
        style.heading(ax, f"{label}\ninclusion {style.percent(probability[name])}")
    note = (
        f"The difference in {words.size} for a driver that is 1 higher from step 0 on, if it is in "
        f"the equation. Line: mean over the units. Band: {level * 100:g}% at each step. Grey: "
        f"before the rise. {shown}"
    )
    if percent_reading(fit, names):
        note = f"{note.rstrip()} With a logged driver, read both as per cent."
    return style.finish(figure, axes, title, note, converged=fit.converged)
