"""How large a model the PyMC engine takes. Checking it does not import PyMC."""

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError
from bayes_rded.model.design import Design
from bayes_rded.model.equation import Equation
from bayes_rded.model.preparation import prepare, settled
from bayes_rded.model.spec import ModelSpec

MOST_COMBINATIONS = 20_000
_MOST_STATES = 120  # the rows are visited once for each pair of states
_MOST_CELLS = 1e7  # and counts once for each combination
_SINGLE_LAGS = (
    "Each delay is taken as a single step, since spread ones would be too many for PyMC to sum "
    "over. Use fewer covariates, a smaller --max-lag (max_lag=) or the default engine."
)
_FIXED_SHAPES = (
    "PyMC sums over fixed shapes only. So no delay has a free shape or grows with a unit's scale, "
    "the own past carries every effect on, and its surface is a few functions of the lag, as with "
    "--without rebound,free_surface (rebound=False, free_surface=False). The other engines weigh "
    "all of these."
)
_NOT_STEADY = (
    "NUTS cannot move between constant and changing effects, so every effect is taken to change "
    "over time, as with --without steady (steady=False). The other engines weigh both."
)


def nearest_model(
    model: ModelSpec, panel: Panel, *, start: object, end: object, gaps: str
) -> tuple[ModelSpec, Panel, Design, tuple[str, ...]]:
    """The nearest that NUTS can sample, prepared, with a note for each thing that it gives up."""
    if model.beliefs:
        raise InputError(
            "This PyMC model takes no sign or prior on a driver. Fit by another engine, and then "
            "call the fit's own to_pymc()."
        )
    changes = [_NOT_STEADY] if model.steady else []
    options: dict[str, Any] = {"start": start, "end": end, "gaps": gaps}
    given = settled(model, panel, start, end)
    model = replace(given, steady=False, rebound=False, free_surface=False)
    used, design, notes = prepare(model, panel, **options)
    if _too_many_spreads(_fixed(design)):
        changes.append(_SINGLE_LAGS)
        model = replace(model, spread=False)
        used, design, notes = prepare(model, panel, **options)
    free = any(len(t.delay.roots) or len(t.delay.gains) > 1 for t in design.equation.terms)
    if free or given.rebound or given.free_surface:
        changes.append(_FIXED_SHAPES)
    check_combinations(design := _fixed(design))
    return model, used, design, (*notes, *changes)


def _fixed(design: Design) -> Design:
    terms = tuple(replace(term, delay=term.delay.fixed()) for term in design.equation.terms)
    return replace(design, equation=replace(design.equation, terms=terms))


def _too_many_spreads(design: Design) -> bool:
    states = _states(design.equation)
    spread = any(len(term.delay.spreads) for term in design.equation.terms)
    return spread and (prod(states) > _most(design) or sum(states) > _MOST_STATES)


def check_combinations(design: Design) -> None:
    """Refuse an equation whose lags and absences are too many to sum over jointly."""
    states = _states(design.equation)
    count = prod(states)
    if count > _most(design):
        size = f"{count:,}" if count < 10**9 else f"at least 10^{len(str(count)) - 1}"
        raise InputError(
            f"The PyMC engine sums over every combination of lags and inclusion, up to "
            f"{_most(design):,}, and the {sum(state > 1 for state in states)} undecided terms "
            f"of this model have {size}. Use the default engine (--engine laplace, or "
            'engine="laplace"), which has no such limit, and whose fit has its own to_pymc(). '
            "Or keep fewer covariates, fix some lags "
            "(--lag NAME=N, or Delay(lag=N)) or shorten their range (--max-lag, or max_lag)."
        )


def _most(design: Design) -> int:
    if design.equation.family.additive:
        return MOST_COMBINATIONS
    return int(np.clip(_MOST_CELLS // design.growth.size, 1, MOST_COMBINATIONS))


def _states(equation: Equation) -> list[int]:
    return [int((term.delay.prior > 0).sum()) + term.optional for term in equation.terms]
