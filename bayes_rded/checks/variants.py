"""Fit the findings and the near misses again, under a few other reasonable models.

Each variant is the fit's own equation with one thing changed, and without the candidates that came
nowhere near. The Mundlak terms still come from all of them, so the guards against false drivers
stay.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.checks.suite import overlooked
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.inference import clustered
from bayes_rded.inference.settings import Sampling
from bayes_rded.inference.workers import Workers
from bayes_rded.model.design import Design
from bayes_rded.model.effects import effects_of
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.parts.unit_parts import CovariateFactor, Factor
from bayes_rded.model.terms import Bend, Driver, OwnPast, SecondDelay
from bayes_rded.posterior.bands import summarise
from bayes_rded.posterior.convergence.batch_means import Batches
from bayes_rded.posterior.convergence.diagnostics import first_settled
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.sentences.robustness import AS_FITTED, COLUMNS, EQUAL_WEIGHTS, UNSETTLED
from bayes_rded.posterior.summaries import tables
from bayes_rded.posterior.summaries.delays import shapes_of

_NEAR, _MOST = 0.1, 8  # the inclusion of a near miss, and how many drivers there may be with those
_WEIGHTS = dict.fromkeys(("student_t", "unit_scale", "time_scale", "level_scale"), False)


def robustness(fit: Posterior) -> pd.DataFrame:
    """Each finding and each near miss, as fitted and under a few other reasonable models.

    The variants are "equal weights" for all rows, "no own past", "no factors" and "constant
    effects", as far as they differ from the fit. The name of one that has not converged says so.
    A fit that was made without them runs them now.

    Returns
    -------
    pandas.DataFrame
        The columns `variant, covariate, probability, lag, mean, lower, upper`, as in `drivers`.

    Examples
    --------
    >>> fit.robustness()["covariate"][0]
    'price'
    """
    table = run_variants(fit, Workers()) if fit.variants is None else fit.variants.copy()
    table.attrs["converged"] = fit.converged
    return table


def run_variants(fit: Posterior, workers: Workers) -> pd.DataFrame:
    """The same for any `workers`."""
    drivers = tables.drivers(fit)
    near = drivers[(drivers["probability"] >= _NEAR) | drivers["covariate"].isin(overlooked(fit))]
    near = near[: max(_MOST, (near["probability"] >= 0.5).sum())]
    names, parts = list(near["covariate"]), [near.assign(variant=_named(AS_FITTED, fit.converged))]
    if names:
        sampling = Sampling(chains=2, seed=fit.sampling.seed)
        found = list(near["covariate"][near["probability"] >= 0.5])
        variants = _variants(fit.reported_design, names, fit.typical)
        tasks = [(*each, fit.panel.grid, sampling, found) for each in variants]
        parts += [rows.loc[names].reset_index() for rows in workers.map(_refitted, tasks)]
    return pd.concat(parts, ignore_index=True)[list(COLUMNS)].astype(COLUMNS)


def _named(variant: str, converged: bool) -> str:
    return variant if converged else variant + UNSETTLED


def _variants(
    design: Design, names: list[str], usual: Parameters
) -> Iterator[tuple[str, Design, Parameters | None]]:
    """Each with a draw to start from, unless the persistence must find another place."""
    drivers = design.equation.of_kind(Driver) | design.equation.of_kind(SecondDelay)
    far = [index for index, term in drivers.items() if term.name not in names]
    design, usual = _without_terms(design, usual, far)
    equation = design.equation
    if own := [*equation.of_kind(OwnPast), *equation.of_kind(Bend)]:
        yield "no own past", _without_terms(design, usual, own)[0], None
    design = replace(design, equation=(equation := _carrying_as(equation, usual)))
    if (even := replace(equation.error_model, **_WEIGHTS)) != equation.error_model:
        yield (
            EQUAL_WEIGHTS,
            replace(design, equation=replace(equation, error_model=even)),
            _even(usual),
        )
    if any(
        isinstance(part, CovariateFactor if equation.plain else Factor) for part in equation.parts
    ):
        yield "no factors", *_without_factors(design, usual)
    constant = replace(equation, constant_drivers=True)
    yield "constant effects", replace(design, equation=constant), usual


def _carrying_as(equation: Equation, draw: Parameters) -> Equation:
    """With each effect carried on, or not, as in the draw. Otherwise totals would not compare."""
    terms = list(equation.terms)
    for index, term in equation.of_kind(Driver).items():
        if draw.amplitude[index] >= 0:
            carried_on = float(not term.delay.undone[draw.option[index]])
            terms[index] = replace(term, delay=replace(term.delay, carried_on=carried_on))
    return replace(equation, terms=tuple(terms))


def _without_terms(
    design: Design, draw: Parameters, indices: list[int]
) -> tuple[Design, Parameters]:
    """The others' prior odds stay what they are while these are absent."""
    before, selection = design.equation, design.equation.sparsity
    kept = [index for index in range(len(before.terms)) if index not in indices]
    absent = np.isin(indices, before.selectable).sum()
    sparsity = (selection.sparsity_prior * selection.weights[:, 0] ** absent).clip(1e-300)
    equation = replace(
        before,
        terms=(terms := tuple(before.terms[index] for index in kept)),
        beliefs={t.name: before.beliefs[t.name] for t in terms if t.name in before.beliefs},
        sparsity=replace(selection, sparsity_prior=sparsity / sparsity.sum()),
    )
    blank, varying = equation.blank(0), np.isin(before.varying, kept)
    features = np.r_[tuple(before.features[index] for index in kept)]
    draw = replace(
        draw,
        option=draw.option[kept],
        amplitude=draw.amplitude[kept],
        kernel=draw.kernel[kept],
        coefficient=draw.coefficient[features],
        departure=draw.departure[features, : blank.departure.shape[1]],
        carried=draw.carried[: len(blank.carried)],
        unit_effect=draw.unit_effect[varying],
        effect_spread=draw.effect_spread[varying],
    )
    series = tuple(design.series[index] for index in kept)
    return replace(design, equation=equation, series=series), draw


def _even(draw: Parameters) -> Parameters:
    """With the same noise in every row."""
    names = ("unit_log_scale", "time_log_scale", "unit_spread", "time_spread", "level_power")
    zeros = {name: 0 * getattr(draw, name) for name in names}
    return replace(draw, degrees_of_freedom=np.inf, **zeros)


def _without_factors(design: Design, draw: Parameters) -> tuple[Design, Parameters]:
    equation = design.equation
    kept = np.array([not isinstance(part, CovariateFactor | Factor) for part in equation.parts])
    functions, mundlak = kept[equation.part_of_function], kept[equation.part_of_mundlak]
    parts = tuple(part for part, stays in zip(equation.parts, kept, strict=True) if stays)
    equation = replace(equation, parts=parts, error_model=replace(equation.error_model, factors=0))
    draw = replace(
        draw,
        unit_coefficient=draw.unit_coefficient[:, functions],
        mundlak_coefficient=draw.mundlak_coefficient[mundlak],
        part_spread=draw.part_spread[kept],
        mundlak_spread=draw.mundlak_spread[kept],
        factor=draw.factor[:0],
        factor_autocorrelation=draw.factor_autocorrelation[:0],
    )
    return replace(
        design, equation=equation, mundlak=design.mundlak[:, functions][..., mundlak]
    ), draw


def _refitted(
    variant: str,
    design: Design,
    like: Parameters | None,
    grid: TimeGrid,
    sampling: Sampling,
    found: list[str],
) -> pd.DataFrame:
    sample = first_settled(clustered.brief_samples(design, sampling, like), design, grid, found)
    draws, effects, rows = sample.draws.pooled(), effects_of(design.equation), []
    assert sample.origins
    batches = Batches.of(sample.origins)
    for index, term in design.equation.of_kind(Driver).items():
        chances: Array = sample.tables[effects[term.name].indices, : term.options].sum(axis=0)
        shapes = shapes_of(effects[term.name], chances, draws)
        bands = summarise(effects[term.name].average(draws)[:, None], 0.9)
        doubts = batches.doubts(design.equation, draws, about=[term.name])[0]
        doubts += [doubt for doubt in sample.doubts if repr(term.name) in doubt]
        rows.append(
            {
                "variant": _named(variant, not doubts),
                "covariate": term.name,
                "probability": min(sample.tables[index].sum(), 1.0) if term.selectable else 1.0,
                "lag": None
                if term.distributed
                else np.bincount(shapes.peaks, shapes.chances).argmax(),
                **{key: values[0] for key, values in bands.items()},
            }
        )
    return pd.DataFrame(rows).astype({"lag": "Int64"}).set_index("covariate")
