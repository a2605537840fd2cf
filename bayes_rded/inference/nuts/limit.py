"""How large a model the PyMC engine takes. Checking it does not import PyMC."""

from math import prod

from bayes_rded.errors import InputError
from bayes_rded.model.design import Design
from bayes_rded.model.equation import Equation

MOST_COMBINATIONS = 20_000
_MOST_STATES = 120  # the rows are visited once for each pair of states
_MOST_CELLS = 1e7  # and counts once for each combination


def too_many_spreads(design: Design) -> bool:
    states = _states(design.equation)
    spread = any(len(term.spreads) for term in design.equation.terms)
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
            'engine="laplace"), which has no such limit. Or keep fewer covariates, fix some lags '
            "(--lag NAME=N, or Delay(lag=N)) or shorten their range (--max-lag, or max_lag)."
        )


def _most(design: Design) -> int:
    return int(min(MOST_COMBINATIONS, max(_MOST_CELLS // max(design.counts.size, 1), 1)))


def _states(equation: Equation) -> list[int]:
    return [int((term.lag_prior > 0).sum()) + term.optional for term in equation.terms]
