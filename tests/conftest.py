"""Fixtures for the whole suite."""

import importlib.util
import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder with the paper's data, the values from R and the independent simulator."""
    folder = Path(os.environ.get("BAYES_RDED_SHARED", Path(__file__).parents[2] / "shared"))
    if not folder.is_dir():
        reason = f"{folder} is absent; set BAYES_RDED_SHARED to the folder of reference data"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def known_truth(shared):
    """The independent simulator: `known_truth(seed, ...)` gives a long table and its truth."""
    spec = importlib.util.spec_from_file_location("known_truth", shared / "tools/known_truth.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.simulate
