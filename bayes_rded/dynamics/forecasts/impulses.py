"""Impulse responses: what goes with a covariate that is 1 higher, step by step."""

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.dynamics.coefficients import Coefficients
from bayes_rded.dynamics.forecasts.outlook import attributes, check_request, choose_seed
from bayes_rded.dynamics.forecasts.tables import announce, band_shares, check_level, summarise
from bayes_rded.errors import InputError
from bayes_rded.model.families.damping import Damping
from bayes_rded.model.lasting_rise import respond
from bayes_rded.model.validation import check_switch
from bayes_rded.posterior.result import Posterior

_NEAR = 14  # the steps on either side of an impulse, at least, that tell how sparse the counts are


def impulse_response(
    fit: Posterior,
    horizon: int = 28,
    *,
    time: object = None,
    sustained: bool = False,
    level: float = 0.9,
    draws: int = 1000,
    seed: int | None = None,
) -> pd.DataFrame:
    """The difference in the average unit's response, step by step, after a covariate is 1 higher.

    The difference follows the equation without its intercept and Z, on the model's scale: that
    of a level or of an amount, in logarithms where those were taken, or the logarithm of a mean
    count. The rows under the response's own name follow an extra growth, amount or log rate of 1.
    A draw that excludes a covariate counts as 0. The unit's neighbours stay as they were.

    Parameters
    ----------
    horizon
        How many steps to follow.
    time
        When the impulse comes, which is step 0. By default `horizon` steps before the end of the
        fit's data, or the window's start if that is later.
    sustained
        Keep the impulse up from `time` on, instead of for one step.
    level
        The probability that a band holds.
    draws
        The number of posterior draws to use.
    seed
        For curves past the window. By default the fit's.

    Returns
    -------
    pandas.DataFrame
        The columns `term, step, mean, lower, upper`, with `time` and `warnings` in `attrs`.

    Examples
    --------
    >>> after_price = fit.impulse_response(10, draws=50).query("term == 'price'")
    """
    check_request(horizon, draws, seed)
    check_level(level)
    check_switch("sustained", sustained)
    equation, panel, window = fit.equation, fit.panel, fit.equation.window
    start = max(window.start, window.stop - horizon) if time is None else panel.grid.position(time)
    if not window.start <= start <= window.stop:
        span = " and ".join(panel.grid.labels([window.start, window.stop]))
        raise InputError(f"time must lie between {span}, not at {time}.")
    rng = np.random.default_rng(choose_seed(fit, seed))
    positions = range(start, start + horizon + 1 - equation.family.lead)
    coefficients = Coefficients.draw(equation, fit.reported.pooled(draws), positions, rng)
    names = [panel.response_name, *(equation.terms[index].name for index in equation.drivers)]
    row = start - window.start
    near = slice(max(row - _NEAR, 0), row + max(horizon, _NEAR))
    with np.errstate(all="ignore"):
        responses = _responses(coefficients, names, sustained, fit.design.damping(near))
    mean, _, lower, upper = summarise(responses, band_shares(level)).swapaxes(1, 2).reshape(4, -1)
    steps = np.arange(horizon + 1)
    table = pd.DataFrame(
        {"term": np.repeat(names, len(steps)), "step": np.tile(steps, len(names))}
    ).assign(mean=mean, lower=lower, upper=upper)
    lost = (~np.isfinite(responses)).any(axis=(1, 2)).sum()
    notes = [f"{lost:,} explosive draws overflowed. Shorten the horizon."] if lost else []
    table.attrs = {**attributes(fit, notes), "level": level, "time": panel.grid.labels([start])[0]}
    return announce(table)


def _responses(
    coefficients: Coefficients, names: list[str], sustained: bool, damping: Damping | None
) -> Array:
    """Draw x step x term, where the first term is the response itself."""
    equation, family = coefficients.equation, coefficients.equation.family
    steps = np.arange(-equation.reach, len(coefficients.positions))
    impulse = ((steps >= 0) if sustained else (steps == 0)).astype(float)
    outcomes = np.zeros((len(coefficients.draws), len(coefficients.positions), len(names)))
    outcomes[..., 0] = impulse[equation.reach :]
    for kernel in coefficients.kernels:
        if (name := kernel.term.name) in names:
            channels = np.outer(kernel.term.rise, impulse[equation.reach - kernel.term.reach :])
            push = kernel.total(kernel.features(channels[:, None, :, None]))
            outcomes[kernel.draws, :, names.index(name)] += push[..., 0]
    for pushes in np.moveaxis(outcomes, 2, 0):
        if len(draws := np.flatnonzero(pushes.any(axis=1))):
            pushes[draws] = respond(equation, coefficients.own[draws], pushes[draws], damping)
    changes = outcomes.cumsum(axis=1) if family.carry else outcomes
    return np.pad(changes, ((0, 0), (family.lead, 0), (0, 0)))
