"""The calibration study reaches into `fit`, so a change there can break it unseen."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_the_calibration_study_runs():
    script = Path(__file__).parents[1] / "benchmarks/calibration.py"
    flags = ["--replicates", "1", "--model", "spike-and-slab", "--cores", "1"]
    result = subprocess.run([sys.executable, script, *flags], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "effect of weighted" in result.stdout
