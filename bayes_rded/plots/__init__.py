"""Figures. Each returns matplotlib axes; `.figure.savefig(path)` on any of them saves it.

Only this subpackage imports matplotlib.
"""

from bayes_rded.plots.checks import fitted, predictive_check, residuals
from bayes_rded.plots.drivers import effects, inclusion, lags
from bayes_rded.plots.futures import contrast, forecast
from bayes_rded.plots.models import beside_replication, comparison
from bayes_rded.plots.surface import history_surface

__all__ = [
    "beside_replication",
    "comparison",
    "contrast",
    "effects",
    "fitted",
    "forecast",
    "history_surface",
    "inclusion",
    "lags",
    "predictive_check",
    "residuals",
]
