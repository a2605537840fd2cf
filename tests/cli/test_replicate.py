import json

import pandas as pd
import pytest

from bayes_rded.cli.main import main
from tests.simulators import known_truth


def test_replicate_writes_a_summary_that_agrees_with_its_tables(tmp_path):
    data, out = tmp_path / "panel.csv", tmp_path / "out"
    known_truth(1, units=6, times=12, covariates=3)[0].to_csv(data, index=False)
    command = ["replicate", str(data), "--out", str(out), "--unit=unit", "--time=time"]
    assert main([*command, "--response=x", "--keep=nope"]) == 2
    assert not out.exists()
    assert main([*command, "--response=x", "--keep=u01", "--bandwidth=loo"]) == 0
    summary = json.loads((out / "replication.json").read_text())
    assert summary["selected"] == ["u01"]
    error = (pd.read_csv(out / "fits.csv").residual ** 2).mean()
    assert summary["loo_error"]["delay"] == pytest.approx(error)
    assert {path.stem for path in out.glob("*.png")} == {"effects", "history", "fits", "residuals"}
