"""Figures. Each returns matplotlib axes; `.figure.savefig(path)` on any of them saves it.

Only this subpackage imports matplotlib.
"""

from bayes_rded.plots.adoption import adoption
from bayes_rded.plots.beliefs import priors
from bayes_rded.plots.checks import fitted, predictive_check, residuals
from bayes_rded.plots.drivers import delays, effects, inclusion, lags
from bayes_rded.plots.futures import contrast, forecast
from bayes_rded.plots.held_out import left_out
from bayes_rded.plots.models import beside_replication, comparison
from bayes_rded.plots.modifiers import modifiers
from bayes_rded.plots.nonlinear import shapes
from bayes_rded.plots.responses import responses
from bayes_rded.plots.robustness import robustness
from bayes_rded.plots.surface import history_surface
from bayes_rded.plots.units import contributions, unit_effects

__all__ = [
    "adoption",
    "beside_replication",
    "comparison",
    "contrast",
    "contributions",
    "delays",
    "effects",
    "fitted",
    "forecast",
    "history_surface",
    "inclusion",
    "lags",
    "left_out",
    "modifiers",
    "predictive_check",
    "priors",
    "residuals",
    "responses",
    "robustness",
    "shapes",
    "unit_effects",
]
