"""Slice sampling of one number, by stepping out and shrinking."""

from collections.abc import Callable

import numpy as np

_MOST_STEPS = 50


def slice_step(
    log_density: Callable[[float], float],
    value: float,
    width: float,
    rng: np.random.Generator,
    bound: float = np.inf,
) -> float:
    """A new value that leaves the density, cut to (-bound, bound), invariant."""
    height = log_density(value) - rng.exponential()
    if not np.isfinite(height):
        raise FloatingPointError("the sampler reached a state of zero density")

    def inside(point: float) -> bool:
        return abs(point) < bound and log_density(point) >= height

    left = value - width * rng.random()
    right = left + width
    leftward = int(rng.integers(_MOST_STEPS))
    for _ in range(leftward):
        if not inside(left):
            break
        left -= width
    for _ in range(_MOST_STEPS - 1 - leftward):
        if not inside(right):
            break
        right += width
    while not inside(proposal := rng.uniform(left, right)):
        left, right = (proposal, right) if proposal < value else (left, proposal)
    return proposal
