"""Panels from the simulators of the tests.

BAYES_RDED_SIMULATORS may name a folder with others: known_truth.py, rough_truth.py and
lean_truth.py, each with a function `simulate` that is called alike.
"""

import os
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

from bayes_rded import Delay, DelayModel, Panel

COLUMNS = {"unit": "unit", "time": "time", "response": "x"}
_KINDS = {
    "amounts": {"response_kind": "amount"},
    "counts": {"response_kind": "count", "exposure": "size"},
}

measured = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "tests/measured.py")))


def _simulator(name):
    if folder := os.environ.get("BAYES_RDED_SIMULATORS"):
        sys.path.append(folder)
        return runpy.run_path(f"{folder}/{name}.py")["simulate"]
    return _own(name)


def _own(name):
    return runpy.run_path(str(Path(__file__).parents[1] / "tests/simulators.py"))[name]


def known_truth(seed, **options):
    """A panel, and the truth behind it."""
    frame, truth = _simulator("known_truth")(seed, **options)
    return Panel.from_frame(frame, **COLUMNS), truth


def surface_truth(seed, shape):
    """A panel without covariates, and its surface."""
    frame, truth = _own("surface_truth")(seed, shape)
    return Panel.from_frame(frame, **COLUMNS), truth


def rough_truth(seed, world, **options):
    """The default model, told what an analyst would know of the world; a panel; the truth."""
    frame, truth = _simulator("rough_truth")(seed, world, **options)
    group = "region" if "region" in frame else None
    panel = Panel.from_frame(frame, **COLUMNS, group=group, **_KINDS.get(world, {}))
    model = DelayModel(
        max_lag=10,
        history=7,
        periods=[7] if world in ("weekdays", "everything") else [],
        nonlinear=list(truth.get("shape", ())),
    )
    return model, panel, truth


def lean_truth(seed, world):
    """The default model with lags that suit the world; a panel; the truth."""
    frame, truth = _simulator("lean_truth")(seed, world)
    flags = dict(zip(truth["flags"][::2], truth["flags"][1::2], strict=True))
    model = DelayModel(max_lag=int(flags["--max-lag"]), history=int(flags["--history"]))
    return model, Panel.from_frame(frame, **COLUMNS, response_kind="amount"), truth


def law_truth(seed, **options):
    """A model that keeps the law in; a panel; the response."""
    frame, truth = _own("law_truth")(seed, **options)
    model = DelayModel(max_lag=4, covariates={"law": Delay(forced=True)})
    return model, Panel.from_frame(frame, **COLUMNS, response_kind="amount"), truth


def flawed_truth(seed, flaw, size=0.0):
    """A model and a panel."""
    frame, shared = _own("flawed_truth")(seed, flaw, size), ["u"] if flaw == "common trend" else []
    panel = Panel.from_frame(frame, **COLUMNS, response_kind="amount", shared=shared)
    return DelayModel(max_lag=3, history=2, shared=shared), panel


MODIFIERS = {"trait": "trait", "covariate": "u01", "text": "soil", "own level": "x"}


def dependent_truth(seed, world):
    """The default model with the world's kind of term on offer; a panel; the truth."""
    frame, truth = _own("dependent_truth")(seed, world)
    offered, modifier = {"neighbours": truth["links"]}, []
    if world in MODIFIERS:
        modifier = [f"u00={column}" for column in MODIFIERS.values()]
        offered = {"modifier": modifier}
    elif "low" in truth:
        offered = {"nonlinear": ["u00"]}
    panel = Panel.from_frame(frame, **COLUMNS, response_kind="amount", modifier=modifier)
    return DelayModel(max_lag=8, history=4, **offered), panel, truth
