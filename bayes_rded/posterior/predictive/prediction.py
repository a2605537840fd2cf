"""One-step-ahead predictions and residuals, for the fitted units or for new ones."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_rded.arrays import Array
from bayes_rded.data.files.table import is_frame
from bayes_rded.data.gaps import fill_gaps
from bayes_rded.data.matching import matched
from bayes_rded.data.new_rows import read_like
from bayes_rded.data.panel import Panel, offsets_at
from bayes_rded.data.phrases import quoted
from bayes_rded.errors import FitWarning, InputError
from bayes_rded.model.design import Design
from bayes_rded.model.inputs import Inputs
from bayes_rded.model.parts.noise import draw_innovations
from bayes_rded.model.validation import check_between, check_whole
from bayes_rded.posterior.predictive.one_step import (
    band_ends,
    observed_rows,
    one_step,
    one_step_bands,
)
from bayes_rded.posterior.result import Posterior


def predict(
    fit: Posterior,
    panel: Panel | pd.DataFrame | None = None,
    *,
    level: float = 0.9,
    draws: int = 250,
) -> pd.DataFrame:
    """Predict each increment X(t+1) - X(t) or amount of the window from the unit's earlier rows.

    After an uneven visit, the increment is the growth per step until the next one.

    The curves and the shocks that all units share at t are the fit's. The noise's innovations are
    symmetric, so `mean` and `median` nearly agree; where increments are skewed to the right, both
    follow their centre and lie below their average. To go past the window, use `forecast`.

    Parameters
    ----------
    panel
        Units to predict, as a `Panel` or a long table with the fit's column names; by default the
        fitted ones. Units given here count as new, whatever their names: each one's scale,
        baseline and other parts are learnt from its earlier rows alone.
    level
        The probability between `lower` and `upper`.
    draws
        The number of posterior draws to use.

    Returns
    -------
    pandas.DataFrame
        The columns `unit, time, observed, mean, median, lower, upper`, for each increment that was
        observed with its history. `attrs["warnings"]` says what was filled or did not converge.

    Examples
    --------
    >>> rows = fit.predict(draws=20)
    >>> covered = rows["observed"].between(rows["lower"], rows["upper"]).mean()
    """
    check_between("level", level, 0, 1)
    check_whole("draws", draws, 1)
    target, posterior = _Target.of(fit, panel), fit.draws.pooled(draws)
    columns = one_step_bands(target.design, posterior, level, new=target.new)
    names = ("observed", "mean", "median", "lower", "upper")
    return target.table(dict(zip(names, [target.design.outcomes(), *columns], strict=True)))


def predictive_draws(
    fit: Posterior,
    panel: Panel | pd.DataFrame | None = None,
    *,
    draws: int = 500,
    seed: int | None = None,
) -> xr.DataArray:
    """Draws (draw x unit x time) from the distributions that `predict` summarises, as for CRPS.

    Each time is conditional on the observed past, so a draw is not a path. Increments that
    `predict` leaves out are NaN.

    Parameters
    ----------
    panel
        As for `predict`.
    draws
        How many.
    seed
        Makes the result repeatable.

    Returns
    -------
    xarray.DataArray
        With the dimensions `draw, unit, time`.

    Examples
    --------
    >>> fit.predictive_draws(draws=20, seed=1).shape
    (20, 10, 40)
    """
    check_whole("draws", draws, 1)
    if seed is not None:
        check_whole("seed", seed)
    target, posterior, rng = _Target.of(fit, panel), fit.draws.pooled(), np.random.default_rng(seed)
    posterior = posterior[np.arange(draws) * len(posterior) // draws]
    values = np.empty((*target.design.growth.shape, draws))
    for block, centre, doubt, scale in one_step(
        target.design, posterior, rng.random(draws), new=target.new
    ):
        innovation = draw_innovations(posterior.degrees_of_freedom, centre.shape, rng)
        given = rng.normal(centre, doubt), scale, innovation, target.design.exposure[:, block, None]
        values[:, block] = fit.equation.family.observe(*given, rng)
    values[~target.design.observed] = np.nan
    return xr.DataArray(
        values.T,
        dims=("draw", "unit", "time"),
        coords={"unit": list(target.units), "time": target.times.rename("time")},
        name="increment",
        attrs={"warnings": list(target.warnings)},
    )


def residuals(
    fit: Posterior,
    panel: Panel | pd.DataFrame | None = None,
    *,
    level: float = 0.9,
    draws: int = 500,
) -> pd.DataFrame:
    """The drift Z: what the equation and the shared shocks leave, the unit's own parts included.

    For a count it is on the scale of log((count + 1/2) / exposure).

    Parameters
    ----------
    panel, level, draws
        As for `predict`.

    Returns
    -------
    pandas.DataFrame
        The columns `unit, time, observed, fitted, residual, lower, upper`, where `fitted` is a
        posterior mean and the band is the residual's.

    Examples
    --------
    >>> by_unit = fit.residuals(draws=20).groupby("unit")["residual"].mean()
    """
    check_between("level", level, 0, 1)
    check_whole("draws", draws, 1)
    target, posterior = _Target.of(fit, panel), fit.reported.pooled(draws)
    mean, band = np.empty(target.design.growth.shape), np.empty((2, *target.design.growth.shape))
    for block in target.design.blocks():
        part = target.design.of_units(block)
        values = part.growth - [part.fitted(posterior[index]) for index in range(len(posterior))]
        values -= posterior.shock[..., None]
        values *= fit.equation.growth_scale
        mean[:, block], band[..., block] = (
            values.mean(axis=0),
            np.quantile(values, band_ends(level), 0),
        )
    observed = fit.equation.growth_centre + fit.equation.growth_scale * target.design.growth
    parts = {"observed": observed, "fitted": observed - mean, "residual": mean}
    return target.table(parts | {"lower": band[0], "upper": band[1]})


@dataclass(frozen=True, eq=False)
class _Target:
    """The rows to predict."""

    design: Design
    units: tuple[str, ...]
    times: pd.Index
    new: bool
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, fit: Posterior, panel: Panel | pd.DataFrame | None) -> "_Target":
        doubts = () if fit.converged else (fit.verdict,)
        if panel is None:
            return cls(fit.design, fit.panel.units, fit.times, False, doubts)
        inputs = _as_fitted(fit, panel)
        panel, design = inputs.panel, Design.build(fit.equation, inputs)
        notes = (*panel.notes, *fit.equation.lost_neighbours(panel.units))
        empty = np.array(panel.units)[~design.observed.any(axis=0)]
        if len(empty) == len(panel.units):
            raise _nothing_to_predict(fit)
        if len(empty):
            notes += (f"Left out {quoted(empty)}: no increment with its history in the window.",)
        for note in notes:
            warnings.warn(note, FitWarning, stacklevel=3)
        return cls(design, panel.units, fit.times, True, (*doubts, *notes))

    def table(self, columns: dict[str, Array]) -> pd.DataFrame:
        table = observed_rows(self.design, self.units, self.times, columns)
        table.attrs["warnings"] = list(self.warnings)
        return table


def _as_fitted(fit: Posterior, panel: Panel | pd.DataFrame) -> Inputs:
    """The panel on the fit's grid, cut after the window and then filled, with notes on that."""
    known, window, lead = fit.panel, fit.equation.window, fit.equation.family.lead
    if is_frame(panel):
        panel = read_like(known, panel, need_response=True)
        notes = panel.notes  # nobody has seen them yet
    elif isinstance(panel, Panel):
        notes = ()
    else:
        raise InputError(f"panel must be a Panel or a DataFrame, not {type(panel).__name__}.")
    panel, offset = matched(known, panel)
    last = min(window[-1], offset + len(panel.grid) - 1 - lead)
    if last < max(window.start, offset):
        raise _nothing_to_predict(fit)
    source = np.arange(window.stop + lead) - offset
    inside = (source >= 0) & (source < len(panel.grid))
    panel = replace(
        panel,
        grid=known.grid.resized(len(source)),
        response=np.where(inside, panel.response.take(source, axis=-1, mode="clip"), np.nan),
        covariates=np.where(inside, panel.covariates.take(source, axis=-1, mode="clip"), np.nan),
        exposure=None if panel.exposure is None else panel.exposures(source),
        offsets=offsets_at(panel, source) if known.grid.uneven else None,
        notes=notes,
    )
    span: dict[str, Any] = {"first": window.start - fit.equation.longest, "last": last}
    donor, straight = known.until(window[-1] + lead), fit.equation.older
    filled = fill_gaps(panel, fit.gaps, **span, donor=donor, straight=straight)
    given = None if straight else panel.select_units(filled.units)
    return Inputs(filled, fit.equation.family, given, fit.equation.longest)


def _nothing_to_predict(fit: Posterior) -> InputError:
    first, last = fit.panel.grid.labels([fit.equation.window[0], fit.equation.window[-1]])
    return InputError(
        f"The panel has no increment from {first} to {last}, the fit's window, with "
        f"{fit.equation.history} earlier times. Include them, or use forecast for later times."
    )
