from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayes_rded import DelayModel
from bayes_rded.cli.main import main
from bayes_rded.scoring.refits import Refit
from tests.conftest import every

pytestmark = pytest.mark.filterwarnings("ignore:NOT CONVERGED")
BRIEF = ["--draws", "10", "--tune", "0", "--cores", "1", "--quiet"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, small_fit, small_panel):
    folder = tmp_path_factory.mktemp("fits")
    sampling = {"draws": 30, "tune": 0, "chains": 2, "cores": 1, "seed": 0}
    plain = DelayModel(drivers="none", history=3)
    fits = {
        "hybrid": every(10, small_fit),
        "plain": plain.fit(small_panel, start=small_fit.times[0], **sampling),
        "late": plain.fit(small_panel, start=small_fit.times[3], **sampling),
    }
    for name, fit in fits.items():
        (folder / name).mkdir()
        fit.save(folder / name / "posterior.nc")
    return folder


@pytest.mark.slow
def test_compare_reuses_the_refits_of_loo(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    assert main(["loo", "hybrid", "--folds", "2", "--out", "loo.csv", *BRIEF]) == 0
    units = pd.read_csv("loo.csv")
    assert units.columns[:4].tolist() == ["unit", "elpd", "pareto_k", "refit"]
    kept = {path: path.stat().st_mtime_ns for path in (folder / "hybrid/loo-cache").iterdir()}
    assert len(kept) == 2

    assert main(["compare", "plain/", "hybrid", "--folds", "2", "--out", "both.csv", *BRIEF]) == 0
    table = pd.read_csv("both.csv")
    assert table.columns[:6].tolist() == ["model", "elpd", "se", "elpd_diff", "dse", "refits"]
    assert table["model"].tolist() == ["hybrid", "plain"]
    assert table["elpd"][0] == pytest.approx(units["elpd"].sum())
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert "warning: plain: " in capsys.readouterr().err


def test_predictions_and_their_figure_are_written(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    flags = ["--no-refit", "--predictions", "rows.csv", *BRIEF]
    Path("mine.svg").write_text("my own drawing")
    assert main(["loo", "hybrid", *flags, "--figure", "mine.svg"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main(["loo", "hybrid", *flags]) == 0
    alone = pd.read_csv("rows.csv")
    assert alone.columns.tolist() == ["unit", "time", "observed", "mean", "lower", "upper"]
    assert main(["compare", "hybrid", "plain", *flags, "--figure", "both.svg"]) == 0
    assert pd.read_csv("rows.csv").query("model == 'hybrid'").drop(columns="model").equals(alone)
    assert "Residuals: plain" in Path("both.svg").read_text()


@pytest.mark.parametrize(("flag", "refits"), [("--exact", 12), ("--no-refit", 0)])
def test_flags_choose_which_units_are_refitted(folder, monkeypatch, capsys, flag, refits):
    scores = Refit(np.arange(20.0).reshape(2, 10, 1), np.array([False]), np.zeros((4, 37, 1)))
    monkeypatch.setattr("bayes_rded.scoring.refits._refit", lambda *_: scores)
    assert main(["loo", str(folder / "late"), flag, *BRIEF]) == 0
    printed = capsys.readouterr().out
    assert f"with {refits} refits" in printed
    assert "NOT CONVERGED" in printed


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ("compare hybrid late", "--start"),
        ("compare hybrid", "at least two"),
        ("compare hybrid ./hybrid/", "twice"),
        ("loo absent", "absent"),
        ("loo hybrid --folds 99", "folds"),
        ("loo hybrid --out hybrid/posterior.nc", "overwrite"),
        ("loo hybrid --predictions hybrid/posterior.nc", "overwrite"),
        ("loo hybrid --out a.csv --predictions a.csv", "of its own"),
        ("loo hybrid --figure a.doc", ".png"),
    ],
)
def test_mistakes_end_with_a_reason(folder, monkeypatch, capsys, command, reason):
    monkeypatch.chdir(folder)
    assert main(command.split()) == 2
    assert reason in capsys.readouterr().err
