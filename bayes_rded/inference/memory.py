"""Estimate a fit's memory before anything large is made."""

from bayes_rded.errors import InputError
from bayes_rded.limits import check_ulimit, machine_bytes
from bayes_rded.model.spec import ModelSpec
from bayes_rded.model.validation import check_between

_LIBRARIES = 0.3e9  # bytes in a process before it holds any data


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

    It supposes that every covariate is included. `draws` counts those of all chains.
    """
    if limit is None:
        limit = 0.8 * machine_bytes() / 1e9
    check_between("max_memory", limit, 0)
    features, series, columns, widest = 1 + 6 * len(model.periods), times, 0, 1
    delays = [(model.own_past, model.own_lags(0), 1)]
    for name in covariates:
        delay = model.delay_of(name)
        delays.append(
            (delay.kind or "", delay.lags(model.max_lag), 6 if name in model.nonlinear else 1)
        )
    table = 1  # the most features in one term's whole table
    for kind, lags, width in delays:
        span = max(len(lags), 1)
        table = max(table, width * span * (5 if model.spread else 1))
        width = min(span, model.lag_basis_size) if kind == "distributed" else width
        features, series, widest = (
            features + width,
            series + width * (times + span),
            max(widest, width),
        )
        columns += width if kind == "distributed" else span
    size = model.basis_size
    design = units * (series + 3 * times)
    working = units * times * (2 * features + 20) + times * size * (columns + 3 * size)
    working += size**2 * (features * (columns + 6 * features) + 300 * widest**2)
    drift = model.drift
    functions = (
        drift.baseline + 6 * drift.rhythm + drift.wander * min(times // 10, 20) + 2 * drift.factors
    )
    if functions or drift.reading_error:
        rows = units * functions + drift.reading_error * min(units * times, 100_000)
        working += 4 * units * times * functions + rows * size * (2 * table + 3 * len(covariates))
    working += units * times * table * model.spread
    own = units * (functions + drift.unit_effects * len(covariates)) + drift.factors * times
    kept = draws * (features * size + times + units + 3 * len(covariates) + own / 2)
    parent = 3 * design + 3 * kept + 4 * min(draws, 4000) * times
    needed = (
        8 * (parent + processes * (2 * design + working)) + (processes + 1) * _LIBRARIES
    ) / 1e9
    if needed > limit:
        raise InputError(
            f"This fit would need about {needed:,.1f} GB, past the limit of {limit:,.1f} GB. Use "
            "fewer --draws, --cores or --covariates, a smaller --max-lag or a shorter window, or "
            "raise --max-memory (max_memory=)."
        )
    one_chain = 8 * (2 * design + working) * (processes > 0)
    check_ulimit(
        _LIBRARIES + (8 * parent + one_chain if processes < 2 else max(8 * parent, one_chain))
    )
    return needed
