"""The result of fitting a model."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_rded import __version__
from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.dynamics.forecast import forecast
from bayes_rded.dynamics.scenarios import contrast, impulse_response
from bayes_rded.inference.settings import Sampling
from bayes_rded.model.design import Design
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.preparation import filled_panel
from bayes_rded.model.spec import DelayModel
from bayes_rded.posterior import storage, text
from bayes_rded.posterior import tables as table
from bayes_rded.posterior.arviz_versions import inference_data
from bayes_rded.posterior.datasets import arviz_groups
from bayes_rded.posterior.diagnostics import judge
from bayes_rded.posterior.loo import kfold, loo
from bayes_rded.posterior.prediction import predict, predictive_draws, residuals
from bayes_rded.posterior.predictive import posterior_predictive


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A posterior, with the model and the data that it came from.

    `DelayModel.fit` and `load` make one. `panel` holds the units and covariates that were used,
    unfilled, and `diagnostics` the R-hat and bulk ESS of each quantity. `equation`, `draws`,
    `tables`, `stats`, `sampling` and `design` are internal, and may change between releases.
    """

    model: DelayModel
    panel: Panel
    gaps: str
    equation: Equation
    draws: Parameters
    tables: Array
    stats: dict[str, Array]
    sampling: Sampling
    diagnostics: pd.DataFrame
    notes: tuple[str, ...]
    seconds: float

    inclusion = table.inclusion
    lags = table.lags
    effects = table.effects
    history_surface = table.history_surface
    cumulative_effects = table.cumulative_effects
    drivers = table.drivers
    shocks = table.shocks
    drift = table.drift
    effect_draws = table.effect_draws
    predict = predict
    predictive_draws = predictive_draws
    residuals = residuals
    posterior_predictive = posterior_predictive
    loo = loo
    kfold = kfold
    forecast = forecast
    contrast = contrast
    impulse_response = impulse_response
    save = storage.save
    __repr__ = text.as_text
    _repr_html_ = text.as_html

    def write_report(self, path: str | Path) -> None:
        """Write the findings, figures and diagnostics as one self-contained HTML page."""
        from bayes_rded.plots.report import write_report

        write_report(self, path)

    @cached_property
    def design(self) -> Design:
        filled = filled_panel(self.model, self.panel, self.equation.window, self.gaps)
        return Design.build(self.equation, filled)

    @cached_property
    def idata(self) -> Any:
        """The draws in the installed ArviZ's container."""
        return inference_data(arviz_groups(self))

    @property
    def times(self) -> pd.Index:
        """The t of each modelled increment X(t+1) - X(t)."""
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
        return self.notes if self.converged else (self.verdict, *self.notes)

    @cached_property
    def _judgement(self) -> tuple[bool, str]:
        divergences = int(np.sum(self.stats.get("diverging", 0)))
        return judge(self.diagnostics, self.sampling.chains, divergences)

    def summary(self) -> dict[str, Any]:
        """The facts of the fit, as plain values."""
        window = self.equation.window
        start, end = self.panel.grid.labels([window[0], window[-1]])
        return {
            "response": self.panel.response_name,
            "units": len(self.panel.units),
            "times": len(window),
            "start": start,
            "end": end,
            "increments": int(self.design.observed.sum()),
            "covariates": len(self.panel.covariate_names),
            **vars(self.sampling),
            "max_rhat": float(self.diagnostics["rhat"].max()),
            "min_ess_bulk": float(self.diagnostics["ess_bulk"].min()),
            "converged": self.converged,
            "seconds": self.seconds,
            "warnings": list(self.warnings),
            "version": __version__,
        }
