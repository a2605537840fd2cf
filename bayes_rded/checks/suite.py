"""All the checks that a fit makes of its own findings."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayes_rded.checks.beliefs import belief_checks
from bayes_rded.checks.detectable import detectable_effects
from bayes_rded.checks.omitted_terms import omitted_terms
from bayes_rded.checks.outcome import Outcome, Subject
from bayes_rded.checks.patterns import pattern_checks
from bayes_rded.checks.second_opinion import second_opinions
from bayes_rded.checks.thin_evidence import thin_evidence
from bayes_rded.posterior.result import Posterior

Fit = TypeVar("Fit", bound=Posterior)


def examined(fit: Fit) -> Fit:
    """The fit with its checks and its detectable effects, which are the same whenever run."""
    subject = Subject(fit, np.random.default_rng(0))
    with threadpool_limits(1):
        return replace(fit, checked=_outcomes(subject), detectable=detectable_effects(subject))


def overlooked(fit: Posterior) -> list[str]:
    """The candidates about which least squares disagrees with an `examined` fit."""
    assert fit.checked is not None
    return list(fit.checked.query("check == 'second opinion' and not passed")["covariate"])


def weight_remarks(fit: Posterior) -> list[str]:
    """Where the rows' weights set a finding apart from least squares, though not beyond doubt."""
    assert fit.checked is not None
    return list(fit.checked.query("passed and by_weights")["detail"])


def _outcomes(subject: Subject) -> pd.DataFrame:
    families = (pattern_checks, belief_checks, omitted_terms, second_opinions, thin_evidence)
    outcomes = [outcome for family in families for outcome in family(subject)]
    # The whole fit's come first, and then each driver's, from the most probable.
    order = {name: place for place, name in enumerate(["", *subject.table.index])}
    outcomes.sort(key=lambda outcome: order[outcome.covariate])
    return pd.DataFrame(outcomes, columns=list(Outcome._fields))


def checks(fit: Posterior) -> pd.DataFrame:
    """The fit's tests of its own findings, failures first.

    Returns
    -------
    pandas.DataFrame
        The columns `check, covariate, passed, detail`. `covariate` is empty for a check of the
        whole fit. A failed check's `detail` names the finding, the likely cause and what to try.

    Examples
    --------
    >>> failed = fit.checks().query("not passed")
    """
    table = (examined(fit) if fit.checked is None else fit).checked
    assert table is not None
    table = table[["check", "covariate", "passed", "detail"]]
    table = table.sort_values("passed", kind="stable", ignore_index=True)
    table.attrs["converged"] = fit.converged
    return table
