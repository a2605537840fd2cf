"""Check that new data can stand in for the panel that a model was fitted to."""

from dataclasses import replace

from bayes_rded.data.panel import Panel
from bayes_rded.data.phrases import quoted
from bayes_rded.errors import InputError


def matched(fitted: Panel, new: Panel) -> tuple[Panel, int]:
    """`new` with the fitted covariates alone, and its first time's position on the fitted grid."""
    ours, theirs = fitted.describe()["response"], new.describe()["response"]
    if ours != theirs:
        raise InputError(
            f"The fit's response is {ours!r}, but the new data's is {theirs!r}. Read it with the "
            "same response, accumulate=, response_kind=, cumulative= and log=."
        )
    if absent := [name for name in fitted.covariate_names if name not in new.covariate_names]:
        raise InputError(
            f"The new data lacks {quoted(absent)}, which the fit uses. Add the columns; they may "
            "have gaps. A Panel leaves out a covariate that is empty or alike in all units, so if "
            "the table has it, pass the table itself as a DataFrame."
        )
    if odd := sorted({*fitted.logged}.symmetric_difference(new.logged) & {*fitted.covariate_names}):
        raise InputError(
            f"Only one of the fit and the new data takes logarithms of {quoted(odd)}. Read the new "
            "data with the same log=, or pass it as a DataFrame."
        )
    offset = fitted.grid.offset_of(new.grid)
    if fitted.accumulated and offset:
        raise InputError(
            f"The new data must start at {fitted.grid.labels([0])[0]}, where the fit's running "
            "total does. Put the earlier rows before the new ones."
        )
    if fitted.groups and not new.groups:
        group_of = dict(zip(fitted.units, fitted.groups, strict=True))
        groups = tuple(group_of.get(unit, "") for unit in new.units)
        new = replace(new, group_name=fitted.group_name, groups=groups)
    return new.select_covariates(fitted.covariate_names), offset
