"""What the analyst knew beforehand, beside what the fit says."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.plots import style
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.sentences.words import Words
from bayes_rded.posterior.summaries.response import at_step, without_belief

_BINS, _SDS = 60, 3.5


def priors(fit: Posterior) -> Array:
    """Each driver's prior or sign beside its posterior, and beside what the data alone say.

    Parameters
    ----------
    fit
        The fit to show.

    Returns
    -------
    numpy.ndarray
        The axes. `.figure.savefig(path)` on any of them saves the figure.

    Examples
    --------
    >>> axes = rded.plots.priors(fit)
    """
    beliefs, title = fit.equation.beliefs, "Prior and posterior"
    if not beliefs:
        figure, axes = style.nothing_to_draw("This model has no sign or prior on a driver.")
        return style.finish(figure, axes, title, "", converged=fit.converged)
    figure, axes = style.grid(len(beliefs))
    for ax, (name, belief) in zip(axes, beliefs.items(), strict=True):
        ours, alone = at_step(fit, name, belief.step), without_belief(fit, name)
        for draws, label, look in (
            (ours, "posterior", {"color": style.BLUE, "alpha": 0.6}),
            (alone, "data alone", {"color": style.GREY, "histtype": "step"}),
        ):
            span = tuple(np.quantile(draws, [0.002, 0.998]))
            ax.hist(draws, _BINS // 2, range=span, density=True, label=label, **look)
        if belief.sd:
            x = belief.mean + belief.sd * np.linspace(-_SDS, _SDS, _BINS)
            height = np.exp(-(((x - belief.mean) / belief.sd) ** 2) / 2) / np.sqrt(2 * np.pi)
            ax.plot(x, height / belief.sd, color=style.VERMILION, label="prior")
        if belief.sign:
            ax.axvline(0, color=style.VERMILION, linestyle="--", label="bound")
        ax.set_yticks([])
        ax.set_xlabel(f"response at step {belief.step}")
        ax.legend(frameon=False, fontsize="small")
        style.heading(ax, f"{style.label(fit.panel.label(name))}\nprior: {belief}")
    note = (
        f"The difference in {Words.of(fit).size} after a lasting rise of 1, if the driver is in "
        "the equation."
    )
    return style.finish(figure, axes, title, note, converged=fit.converged)
