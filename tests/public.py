"""The public callables, by the names that the API reference gives them."""

import inspect

import bayes_rded as rded
from bayes_rded.dynamics.simulator.panels import Simulation
from bayes_rded.scoring.backtest import Backtest
from bayes_rded.scoring.loo import CrossValidation

INTERNAL = {"Delay.lags", "DelayModel.delay_of", "DelayModel.own_lags"}
INTERNAL |= {"Panel.exposures", "Panel.label", "Panel.until"}
RESULTS = {each.__name__: each for each in (CrossValidation, Backtest, Simulation)}


def public_callables():
    named = {}
    for name in rded.__all__:
        value = getattr(rded, name)
        if inspect.ismodule(value):
            named |= {f"{name}.{inner}": getattr(value, inner) for inner in value.__all__}
        elif not (inspect.isclass(value) and issubclass(value, Exception)):
            named[name] = value
    found = {}
    for name, value in (named | RESULTS).items():
        members = inspect.getmembers(value, inspect.isfunction) if inspect.isclass(value) else []
        members += inspect.getmembers(value, inspect.ismethod)
        found[name] = value
        found |= {f"{name}.{key}": member for key, member in sorted(members) if key[0] != "_"}
    return {name: value for name, value in found.items() if name not in INTERNAL}
