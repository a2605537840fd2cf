"""The result of fitting a model, with everything that can be asked of it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from bayes_rded.checks.suite import checks
from bayes_rded.checks.variants import robustness
from bayes_rded.dynamics.forecasts.contrasts import contrast
from bayes_rded.dynamics.forecasts.impulses import impulse_response
from bayes_rded.dynamics.forecasts.tables import forecast, forecast_draws, forecast_quantiles
from bayes_rded.dynamics.replicates import posterior_predictive, replicates_for_arviz
from bayes_rded.outputs import check_replaceable
from bayes_rded.posterior.arviz.groups import arviz_groups
from bayes_rded.posterior.arviz.versions import inference_data
from bayes_rded.posterior.predictive.prediction import predict, predictive_draws, residuals
from bayes_rded.posterior.pymc.export import to_pymc
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.saving import storage
from bayes_rded.posterior.sentences import text
from bayes_rded.posterior.summaries import tables as table
from bayes_rded.posterior.summaries.contributions import contributions
from bayes_rded.posterior.summaries.modifiers import modifiers, shapes_by_lag
from bayes_rded.posterior.summaries.response import response
from bayes_rded.scoring.loo import kfold, loo


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Posterior):
    """A posterior, with the model and the data that it came from.

    `DelayModel.fit` and `load` make one. `panel` holds the units and covariates that were used,
    unfilled, and `diagnostics` the R-hat and ESS of each quantity. `equation`, `draws`,
    `clustered`, `reported`, `typical`, `tables`, `stats`, `sampling`, `checked`, `detectable`,
    `variants`, `remarks`, `inputs`, `design`,
    `reported_design` and `worked_out` are internal, and may change between releases.

    Examples
    --------
    >>> fit.drivers()["covariate"][0]
    'price'
    """

    inclusion = table.inclusion
    response = response
    lags = table.lags
    effects = table.effects
    history_surface = table.history_surface
    cumulative_effects = table.cumulative_effects
    drivers = table.drivers
    delays = table.delays
    shapes = table.shapes
    shapes_by_lag = shapes_by_lag
    modifiers = modifiers
    unit_effects = table.unit_effects
    shocks = table.shocks
    drift = table.drift
    effect_draws = table.effect_draws
    history_draws = table.history_draws
    contributions = contributions
    checks = checks
    robustness = robustness
    predict = predict
    predictive_draws = predictive_draws
    residuals = residuals
    posterior_predictive = posterior_predictive
    loo = loo
    kfold = kfold
    forecast = forecast
    forecast_draws = forecast_draws
    forecast_quantiles = forecast_quantiles
    contrast = contrast
    impulse_response = impulse_response
    to_pymc = to_pymc
    save = storage.save
    __repr__ = text.as_text
    _repr_html_ = text.as_html

    def write_report(self, path: str | Path, *, overwrite: bool = True) -> None:
        """Write the findings, figures and diagnostics as one self-contained HTML page.

        Parameters
        ----------
        path
            The page to write.
        overwrite
            If false, a file that this package did not write is refused.

        Examples
        --------
        >>> fit.write_report("report.html")
        """
        from bayes_rded.plots.report import write_report

        if not overwrite:
            check_replaceable(path)
        write_report(self, path)

    @cached_property
    def idata(self) -> Any:
        """The fit in the installed ArviZ's container.

        `posterior` has `response`, `long_run` and `effect`, each term's curve, in the data's units.
        `prior` has draws of `response`, `mean_effect` and `included`. `log_likelihood` has each
        unit's, at every draw, and `posterior_predictive` up to 200 replicates. All these are
        computed when they are first read.

        Examples
        --------
        >>> fit.idata.posterior["effect"].dims
        ('chain', 'draw', 'term', 'time')
        """
        groups = arviz_groups(self)
        replicates = replicates_for_arviz(self, groups["observed_data"])
        return inference_data(groups | {"posterior_predictive": replicates})
