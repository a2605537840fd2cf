"""Bayesian delay dynamics for panels: which drivers, after what delay, how strongly, how surely."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_rded.version import __version__ as __version__

if TYPE_CHECKING:
    from bayes_rded import plots as plots
    from bayes_rded import replication as replication
    from bayes_rded.api.backtest import backtest as backtest
    from bayes_rded.api.fit import Fit as Fit
    from bayes_rded.api.loading import load as load
    from bayes_rded.api.model import DelayModel as DelayModel
    from bayes_rded.data.panel import Panel as Panel
    from bayes_rded.dynamics.forecasts.scenarios import Change as Change
    from bayes_rded.dynamics.simulator.panels import simulate as simulate
    from bayes_rded.dynamics.solver import solve as solve
    from bayes_rded.errors import FitWarning as FitWarning
    from bayes_rded.errors import InputError as InputError
    from bayes_rded.model.spec import Delay as Delay
    from bayes_rded.model.spec import Drift as Drift
    from bayes_rded.scoring.comparison import compare as compare

# Names load on first use, so that `bayes-rded --help` needs none of the numerical libraries.
_HOMES = {
    "Change": "dynamics.forecasts.scenarios",
    "Delay": "model.spec",
    "DelayModel": "api.model",
    "Drift": "model.spec",
    "Fit": "api.fit",
    "FitWarning": "errors",
    "InputError": "errors",
    "Panel": "data.panel",
    "backtest": "api.backtest",
    "compare": "scoring.comparison",
    "load": "api.loading",
    "simulate": "dynamics.simulator.panels",
    "solve": "dynamics.solver",
}
_SUBPACKAGES = ("plots", "replication")
__all__ = [*_HOMES, *_SUBPACKAGES]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
