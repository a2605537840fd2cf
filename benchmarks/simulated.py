"""Panels from the independent simulators among the reference data."""

import os
import runpy
from pathlib import Path

from bayes_rded import DelayModel, Panel

SHARED = Path(os.environ.get("BAYES_RDED_SHARED", "../shared"))
COLUMNS = {"unit": "unit", "time": "time", "response": "x"}


def known_truth(seed, **options):
    """A panel, and the truth behind it."""
    frame, truth = runpy.run_path(str(SHARED / "tools/known_truth.py"))["simulate"](seed, **options)
    return Panel.from_frame(frame, **COLUMNS), truth


def rough_truth(seed, world, **options):
    """The default model, told what an analyst would know of the world; a panel; the truth."""
    simulate = runpy.run_path(str(SHARED / "tools/rough_truth.py"))["simulate"]
    frame, truth = simulate(seed, world, **options)
    panel = Panel.from_frame(
        frame,
        **COLUMNS,
        group="region" if "region" in frame else None,
        response_kind="amount" if world == "amounts" else "level",
    )
    model = DelayModel(
        max_lag=10,
        history=7,
        periods=[7] if world in ("weekdays", "everything") else [],
        nonlinear=list(truth.get("shape", ())),
    )
    return model, panel, truth
