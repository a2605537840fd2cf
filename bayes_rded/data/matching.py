"""Check that new data can stand in for the panel that a model was fitted to."""

from dataclasses import replace

from bayes_rded.data.columns.categories import MOST_CATEGORIES, numbered, places
from bayes_rded.data.names import usual_spellings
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
    if (fitted.exposure is None) != (new.exposure is None):
        raise InputError(
            "Only one of the fit and the new data has an exposure. Read both with the same "
            "exposure=, or pass the new data as a DataFrame."
        )
    new = replace(new, drop_backlogs=fitted.drop_backlogs, keep_backlogs=fitted.keep_backlogs)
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
    return with_fitted_categories(fitted, new.select_covariates(fitted.covariate_names)), offset


def with_fitted_categories(fitted: Panel, new: Panel) -> Panel:
    """`new`, whose covariates are among the fitted ones, with its text numbered as in the fit."""
    if not (fitted.levels or new.levels):
        return new
    covariates = new.covariates.copy()
    for name, codes in zip(new.covariate_names, covariates, strict=True):
        if (name in fitted.levels) != (name in new.levels):
            raise InputError(
                f"{name!r} holds text in only one of the fit and the new data. Write it alike."
            )
        if name in new.levels:
            ours, theirs = fitted.levels[name], new.levels[name]
            own = dict.fromkeys(theirs, 0) | dict.fromkeys(ours, 1)
            usual = {word: each for word, each in usual_spellings(own).items() if word not in ours}
            theirs = tuple(usual.get(category, category) for category in theirs)
            if unknown := [category for category in theirs if category not in ours]:
                raise InputError(
                    f"The fit knows no category {quoted(unknown)} of {name!r}. Use one of "
                    f"{quoted(ours, MOST_CATEGORIES)}, or fit again."
                )
            codes[:] = numbered(theirs, ours)[places(codes)]
    return replace(new, covariates=covariates, levels={n: fitted.levels[n] for n in new.levels})
