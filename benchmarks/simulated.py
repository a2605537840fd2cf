"""Panels from the independent simulator among the reference data."""

import os
import runpy
from pathlib import Path

from bayes_rded import Panel


def known_truth(seed, **options):
    """A panel, and the truth behind it."""
    shared = Path(os.environ.get("BAYES_RDED_SHARED", "../shared"))
    frame, truth = runpy.run_path(str(shared / "tools/known_truth.py"))["simulate"](seed, **options)
    return Panel.from_frame(frame, unit="unit", time="time", response="x"), truth
