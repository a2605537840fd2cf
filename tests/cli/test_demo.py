import pandas as pd
import pytest

import bayes_rded as rded
from bayes_rded.cli.main import main


@pytest.mark.slow
def test_the_demo_finds_the_truth_and_writes_it_beside_the_fit(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path), "--quiet"]) == 0
    shown, fit = capsys.readouterr().out, rded.load(tmp_path / "posterior.nc")
    assert fit.converged and fit.verdict in shown and (tmp_path / "report.html").is_file()

    lags, found = pd.read_csv(tmp_path / "true_lags.csv"), fit.drivers().query("probability > 0.5")
    assert dict(lags.to_numpy()) == dict(found[["covariate", "lag"]].to_numpy())
    rows = {words[0]: words for words in map(str.split, shown.splitlines()) if words}
    for name, lag in lags.to_numpy():
        assert rows[name][1:5] == ["yes", "1.00", str(lag), str(lag)]

    names = {name: name for name in ("unit", "time", "response")}
    panel = rded.Panel.from_file(tmp_path / "panel.csv", **names)
    pd.testing.assert_frame_equal(panel.to_frame(), fit.panel.to_frame())
    effects = pd.read_csv(tmp_path / "effects.csv")
    assert len(effects.merge(pd.read_csv(tmp_path / "true_effects.csv"))) == len(effects)


@pytest.mark.slow
def test_the_cigarette_demo_finds_the_known_answer_and_says_how_to_repeat_it(tmp_path, capsys):
    assert main(["demo", "cigarettes", "--out", str(tmp_path), "--quiet"]) == 0
    fit = rded.load(tmp_path)
    price = fit.drivers().set_index("covariate").loc["price"]
    at_once = fit.response().set_index(["covariate", "step"])["mean"]["price", 0]
    assert fit.converged and price["lag"] == 0 and -0.4 < at_once < -0.2
    again = capsys.readouterr().out.splitlines()[-1].split()[2:-2]
    assert main(["check", *again]) == 0


def test_an_unusable_folder_is_refused_before_any_work(tmp_path, capsys):
    (tmp_path / "file").write_text("kept")
    assert main(["demo", "--out", str(tmp_path / "file")]) == 2
    assert not capsys.readouterr().out
