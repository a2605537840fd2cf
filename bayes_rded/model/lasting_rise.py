"""What the own past makes of a push: the response step by step, and where it ends."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.equation import Equation
from bayes_rded.model.families.damping import Damping
from bayes_rded.model.stepper import step_forward
from bayes_rded.model.terms import pooled

_SMALL = 1e-4  # a rise under which a damped own past is as good as linear


def after_rise(
    equation: Equation, by_lag: Array, own: Array, horizon: int, damping: Damping | None = None
) -> Array:
    """`respond` to a lasting rise of 1, from a driver's and the own past's weights: draw x lag."""
    rise = 1.0 if damping is None else _SMALL
    pushes = np.pad(by_lag, ((0, 0), (0, horizon))).cumsum(axis=1)[:, : horizon + 1]
    return respond(equation, own[:, None], rise * pushes, damping) / rise


def respond(equation: Equation, own: Array, push: Array, damping: Damping | None = None) -> Array:
    """The change in the outcome (draw x step) that goes with this `push` (draw x step).

    `own` is the own past's weights: draw x (step or 1) x s. With `damping`, the change is the
    mean over its units. Without it the own past is read as it stands.
    """

    def read(pasts: Array) -> Array:
        assert damping is not None
        pasts = damping.read(pasts)
        return pooled(pasts) if equation.pools_past else pasts

    units, backs = 1 if damping is None else len(damping.gains), own.shape[2]
    return step_forward(
        equation.family,
        np.zeros((backs + 1, units)),
        np.broadcast_to(own, (*push.shape, backs)),
        np.broadcast_to(push[..., None], (*push.shape, units)),
        read=None if damping is None else read,
    ).mean(axis=2)


def limit(carried: Array, push: Array, damping: Damping | None = None) -> Array:
    """Where `respond` ends under a lasting `push` (draw), or NaN if it does not settle.

    `carried` is the share of each earlier outcome that the own past carries over: draw x lag.
    """
    stable = _stable(carried * (1 if damping is None else damping.gains.max()))
    lasting, weight = np.where(stable, push, np.nan), carried.sum(axis=1)
    at = stable & (push != 0)
    if damping is None:
        lasting[at] /= 1 - weight[at]
    else:
        lasting[at] = damping.settled(push[at], weight[at]).mean(axis=1)
    return lasting


def _stable(weights: Array) -> Array:
    """Whether each autoregression (draw x lag) dies away, by the Schur-Cohn recursion."""
    stable = np.ones(len(weights), dtype=bool)
    while weights.shape[1]:
        stable &= np.abs(weights[:, -1]) < 1
        last, rest = weights[:, -1:] * stable[:, None], weights[:, :-1]
        weights = (rest + last * rest[:, ::-1]) / (1 - last**2)
    return stable
