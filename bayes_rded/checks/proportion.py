"""Does the noise grow in proportion to a positive response? Then logarithms would suit it."""

import numpy as np

from bayes_rded.posterior.result import Posterior

_POWER = 0.7  # of the response, with which the noise grows; counting alone would give 0.5
_RANGE, _BINS, _LEAST_ROWS = 2.0, 5, 50


def log_advice(fit: Posterior) -> list[str]:
    """By the typical residual in each fifth of the rows, from the smallest to the largest."""
    panel, design = fit.panel, fit.design
    if fit.equation.family.kind not in ("level", "amount") or panel.response_name in panel.logged:
        return []
    values = fit.inputs.state
    sizes = values[:, fit.equation.window].T
    rows = design.observed & np.isfinite(sizes)
    if not np.nanmin(values) > 0 or rows.sum() < _LEAST_ROWS:
        return []
    draws = fit.draws.pooled(10)
    noise = np.abs(np.mean([design.residual(draws[n]) for n in range(len(draws))], axis=0))
    bins = np.array_split(np.argsort(sizes[rows], kind="stable"), _BINS)
    size, typical = (np.array([np.median(v[rows][at]) for at in bins]) for v in (sizes, noise))
    ratio = size[-1] / size[0]
    if ratio < _RANGE or np.polyfit(np.log(size), np.log(typical + 1e-300), 1)[0] < _POWER:
        return []
    name = panel.response_name
    return [
        f"The noise grows in proportion to {name!r}: it is {typical[-1] / typical[0]:.1f} times as "
        f"large where that is {ratio:.1f} times as high. Logarithms would suit it, and give "
        f"effects in per cent. Try --log {name!r} (log=[{name!r}])."
    ]
