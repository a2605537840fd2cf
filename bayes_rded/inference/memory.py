"""Estimate a fit's memory before anything large is made."""

from bayes_rded.errors import InputError
from bayes_rded.limits import check_ulimit, machine_bytes
from bayes_rded.model.spec import FREE_LAGS, Automatic, ModelSpec
from bayes_rded.model.validation import check_between

_LIBRARIES = 0.3e9  # bytes in a process before it holds any data
_MENU = 40  # features of the drivers that are in, and of those that are weighed beside them
_COPIES, _WORKING = 3, 200  # of each column; further arrays of time x unit
_NONLINEAR = 6  # features


def check_memory(
    model: ModelSpec,
    covariates: tuple[str, ...],
    *,
    units: int,
    times: int,
    draws: int,
    processes: int,
    limit: float | None,
) -> float:
    """Return the estimate in gigabytes, or refuse it if it passes `limit`.

    `draws` counts those of all chains.
    """
    if limit is None:
        limit = 0.8 * machine_bytes() / 1e9
    check_between("max_memory", limit, 0)
    free = model.free_surface and isinstance(model.lag_basis_size, Automatic)
    past = FREE_LAGS + 1 if free else model.lag_basis_size
    fixed = 1 + 6 * len(model.periods) + min(model.history + 1, past)
    features, series, widest, longest, kept_in = fixed, fixed * times, 0, 0, 0
    for name in (*covariates, *model.derived):
        delay = model.delay_of(name)
        lags, width = len(delay.lags(model.max_lag)), _NONLINEAR if name in model.nonlinear else 1
        if delay.kind == "distributed":
            lags, width = 1, min(lags, model.lag_basis_size)
        features, series = features + width, series + width * (times + lags)
        widest, longest = max(widest, width * lags), max(longest, lags * model.spread)
        kept_in += width * (delay.forced or model.sparsity != "spike-and-slab")
    parts = model.drift
    functions = parts.baseline + 6 * parts.rhythm + parts.wander * min(times // 10, 20)
    functions += 2 * parts.factors
    columns = model.basis_size * (fixed + kept_in + max(widest, _MENU * bool(covariates)))
    design = units * (series + 3 * times)
    working = units * times * (_COPIES * (columns + functions) + _WORKING)
    working += _COPIES * (columns**2 + min(times, units * functions) ** 2)
    own = units * (functions + parts.unit_effects * len(covariates)) + parts.factors * times
    draws *= 1 + model.clustered
    kept = draws * (
        features * (model.basis_size + longest) + times + units + 3 * len(covariates) + own / 2
    )
    parent = 3 * design + max(working, 3 * kept + 4 * min(draws, 4000) * times)
    worker = 2 * design + working
    needed = (8 * (parent + processes * worker) + (processes + 1) * _LIBRARIES) / 1e9
    if needed > limit:
        raise InputError(
            f"This fit would need about {needed:,.1f} GB, past the limit of {limit:,.1f} GB. Use "
            "fewer --draws, --cores or --covariates, a smaller --max-lag or a shorter window, or "
            "raise --max-memory (max_memory=)."
        )
    check_ulimit(_LIBRARIES + 8 * (parent + worker * (processes == 1)))
    return needed
