"""Each outcome's distribution given the unit's earlier rows, under some draws."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from bayes_rded.arrays import Array
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters
from bayes_rded.posterior.predictive.new_unit import UnitRows

_STRATA = 4  # innovations on each side of zero for each posterior draw
_EVEN_STEPS = np.array([0.7548776662, 0.5698402910])  # their multiples fill the unit square evenly


def one_step(
    design: Design, posterior: Parameters, shares: Array, *, new: bool, shared: Array | None = None
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Blocks of units, and three arrays of time x unit x draw in the data's units.

    They are the outcome's centre, the standard deviation of what is not yet learnt of the unit, and
    the innovation's scale. A new unit's own scale is the quantile `shares[draw]` given its past.
    The centre is the linear predictor. `new` and `shared` are as for `UnitRows.of`.
    """
    equation = design.equation
    for block in design.blocks():
        part = design.of_units(block)
        draws = posterior if new else posterior.of_units(block)
        rows = UnitRows.of(
            part, draws, new=new, shared=None if shared is None else shared[..., block]
        )
        own = rows.learnt_log_scale(shares)[:, :-1] if new else draws.unit_log_scale[:, None]
        centre, variance, scale = rows.one_step(own)
        centre = centre + part.growth - rows.residual
        centre, doubt, scale = (
            equation.growth_scale * np.moveaxis(values, 0, -1)
            for values in (centre, np.sqrt(variance), scale)
        )
        yield block, equation.growth_centre + centre, doubt, scale


def one_step_bands(
    design: Design,
    posterior: Parameters,
    level: float,
    *,
    new: bool,
    shared: Array | None = None,
    picks: Array | None = None,
) -> Array:
    """The mean, the median and the band's ends: 4 x time x unit.

    `picks` (unit x draw) gives each unit its own sample of the draws.
    """
    shares = (0.5 + np.outer(np.arange(len(posterior)), _EVEN_STEPS)) % 1
    tails = (np.arange(_STRATA)[:, None] + shares[:, 0]) / (2 * _STRATA)
    half = stdtrit(posterior.degrees_of_freedom, tails)
    innovations = np.concatenate([half, -half])  # stratum x draw
    columns = np.empty((4, *design.growth.shape))
    rng, family = np.random.default_rng(0), design.equation.family
    normal = ndtri((rng.permutation(tails.size) + 0.5) / tails.size)
    normal = np.concatenate([normal, -normal]).reshape(innovations.shape)
    for block, *parts in one_step(design, posterior, shares[:, 1], new=new, shared=shared):
        own = np.arange(len(posterior))[None] if picks is None else picks[block]
        centre, doubt, scale = (np.take_along_axis(part, own[None], axis=2) for part in parts)
        innovation = innovations[:, own].swapaxes(0, 1)
        exposure = design.exposure[:, block, None]
        columns[0][:, block] = family.expected(centre, exposure, doubt).mean(axis=-1)
        for time in range(len(centre)):
            values = centre[time, :, None] + doubt[time, :, None] * normal
            noise = scale[time, :, None], innovation
            values = family.observe(values, *noise, exposure[time, :, None], rng)
            ordered = np.sort(values.reshape(len(block), -1))
            columns[1:, time, block] = np.quantile(
                ordered,
                [0.5, *band_ends(level)],
                axis=-1,
                method="linear" if family.additive else "nearest",
            )
    return columns


def band_ends(level: float) -> list[float]:
    return [(1 - level) / 2, (1 + level) / 2]


def observed_rows(
    design: Design, units: Sequence[str], times: pd.Index, columns: dict[str, Array]
) -> pd.DataFrame:
    """Arrays of time x unit as a long table of the observed rows."""
    unit, time = np.nonzero(design.observed.T)
    keys = {"unit": np.array(units, dtype=object)[unit], "time": times[time]}
    return pd.DataFrame(keys | {name: values[time, unit] for name, values in columns.items()})
