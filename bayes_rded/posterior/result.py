"""The result of fitting a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.inference.clustered import plain
from bayes_rded.inference.settings import Sampling
from bayes_rded.model.design import Design
from bayes_rded.model.equation import Equation
from bayes_rded.model.inputs import Inputs, read_inputs
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.spec import ModelSpec
from bayes_rded.posterior.convergence.batch_means import judge_batches
from bayes_rded.posterior.convergence.rhat import judge_chains
from bayes_rded.posterior.older_fits import outdated
from bayes_rded.version import __version__

Kind = TypeVar("Kind", bound="Posterior")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior:
    """The draws, with the model and the data that they came from. `Fit` adds the methods."""

    model: ModelSpec
    panel: Panel
    gaps: str
    equation: Equation
    draws: Parameters
    tables: Array  # of the `reported` draws
    stats: dict[str, Array]
    sampling: Sampling
    diagnostics: pd.DataFrame
    notes: tuple[str, ...]
    seconds: float
    doubts: tuple[str, ...] = ()  # the engine's reasons not to rely on it
    checked: pd.DataFrame | None = None  # the checks' outcomes, unless it was saved without them
    detectable: Mapping[str, float] = field(default_factory=dict)  # by covariate; none in format 2
    variants: pd.DataFrame | None = None  # the table of `robustness`, unless that was left out
    remarks: tuple[str, ...] = ()  # defaults that were chosen, and advice: no cause for doubt
    clustered: Parameters | None = None  # draws that allow for how much the units disagree

    @cached_property
    def inputs(self) -> Inputs:
        """The panel as the fit read it."""
        equation = self.equation
        return read_inputs(
            self.panel,
            equation.family,
            equation.window,
            equation.longest,
            self.gaps,
            straight=equation.older,
        )

    @cached_property
    def design(self) -> Design:
        return Design.build(self.equation, self.inputs)

    @cached_property
    def reported(self) -> Parameters:
        """The draws of every effect that is shown. Predictions and scores use `draws`.

        An engine undoes the own past as it is at a mode. Here each draw undoes its own.
        """
        draws = self.draws if self.clustered is None else self.clustered
        if not draws.carried.size:
            return draws
        carried = self.equation.carried_over(draws.pooled())
        return replace(draws, carried=carried.reshape(draws.carried.shape))

    @cached_property
    def reported_design(self) -> Design:
        return self.design if self.clustered is None else plain(self.design, self.draws)

    @cached_property
    def typical(self) -> Parameters:
        return typical(self.reported)

    @cached_property
    def worked_out(self) -> dict[Any, Any]:
        """Results that are dear, and asked for many times."""
        return {}

    @property
    def times(self) -> pd.Index:
        """The modelled times: the t of X(t+1) - X(t), or an amount's own row."""
        return self.panel.grid.values(np.array(self.equation.window))

    @property
    def converged(self) -> bool:
        return self._judgement[0]

    @property
    def verdict(self) -> str:
        """One sentence on convergence."""
        return self._judgement[1]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Everything to know before using the results."""
        notes = (*outdated(self.equation, self.panel), *self.notes)
        return notes if self.converged else (self.verdict, *notes)

    @cached_property
    def _judgement(self) -> tuple[bool, str]:
        if self.sampling.engine == "laplace":
            return judge_batches(self.doubts, self.sampling.chains * (self.sampling.draws or 0))
        divergences = int(np.sum(self.stats.get("diverging", 0)))
        return judge_chains(self.diagnostics, self.sampling.chains, divergences)

    def summary(self) -> dict[str, Any]:
        """The facts of the fit, as plain values.

        Returns
        -------
        dict
            What the `fit` command writes to summary.json.

        Examples
        --------
        >>> fit.summary()["units"]
        10
        """
        window = self.equation.window
        start, end = self.panel.grid.labels([window[0], window[-1]])
        return {
            "response": self.panel.response_name,
            "response_kind": self.panel.response_kind,
            "max_lag": self.model.max_lag,
            "history": self.model.history,
            "units": len(self.panel.units),
            "times": len(window),
            "start": start,
            "end": end,
            "increments": int(self.design.observed.sum()),
            "covariates": len(self.panel.covariate_names),
            **vars(self.sampling),
            "max_rhat": float(self.diagnostics["rhat"].max()),
            "min_ess_bulk": float(self.diagnostics["ess_bulk"].min()),
            "min_ess_tail": float(self.diagnostics.get("ess_tail", pd.Series(dtype=float)).min()),
            "converged": self.converged,
            "checks_passed": not failures(self),
            "seconds": self.seconds,
            "warnings": list(self.warnings),
            "notes": list(self.remarks),
            "version": __version__,
        }


def typical(draws: Parameters) -> Parameters:
    """A draw with the usual persistence in its noise, and the usual drivers."""
    draws = draws.pooled(200)
    present = draws.amplitude >= 0
    apart = np.abs(present - present.mean(axis=0)).sum(axis=1).round(6)
    usual = np.flatnonzero(apart == apart.min())
    return draws[usual[np.argsort(draws.autocorrelation[usual])[len(usual) // 2]]].in_full()


def failures(fit: Posterior, covariate: str | None = None) -> list[str]:
    """The details of the failed checks: all, or those of one covariate ("" for the whole fit)."""
    if fit.checked is None:
        return []
    failed = fit.checked[~fit.checked["passed"]]
    failed = failed if covariate is None else failed[failed["covariate"] == covariate]
    return list(failed["detail"])


def wrong_kind(fit: Posterior) -> list[str]:
    """What to say before all else, if the response looks like another kind than it was read as."""
    rows = () if fit.checked is None else fit.checked.query("not passed").itertuples()
    return [row.detail for row in rows if row.check == "response kind"]


def second_opinions(fit: Posterior) -> dict[str, tuple[float, float]]:
    """The least-squares estimate and its standard error, for each driver that has them.

    For one that was not found, they are at the lag and in the form where the band reaches furthest.
    """
    rows = () if fit.checked is None else fit.checked.dropna(subset="estimate").itertuples()
    return {row.covariate: (row.estimate, row.error) for row in rows}


def with_draws(fit: Kind, change: Callable[[Parameters], Parameters], **others: Any) -> Kind:
    """The fit with this change to both its sets of draws, and with `others` for some fields."""
    clustered = None if fit.clustered is None else change(fit.clustered)
    return replace(fit, draws=change(fit.draws), clustered=clustered, **others)
