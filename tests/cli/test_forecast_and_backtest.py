import json

import numpy as np
import pandas as pd
import pytest

from bayes_rded.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.errors.FitWarning")


@pytest.fixture(scope="module")
def folder(small_fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    small_fit.save(folder / "posterior.nc")
    return folder


def forecast(folder, out, *flags):
    return main(["forecast", str(folder), "--horizon", "5", "--out", str(out), *map(str, flags)])


def test_a_scenario_adds_a_contrast_that_a_later_run_removes(folder, small_fit, tmp_path):
    scenario, out = tmp_path / "higher.toml", tmp_path / "out"
    scenario.write_text(
        '[[change]]\ncovariate = "u0"\nadd = 2\nstart = 2021-02-15\nunits = ["unit01"]\n'
    )
    assert forecast(folder, out, "--scenario", scenario) == 0
    changed, difference = pd.read_csv(out / "forecast.csv"), pd.read_csv(out / "contrast.csv")
    assert set(difference.query("mean > 0")["unit"]) == {"unit01"}
    assert forecast(folder, out) == 0
    assert {path.name for path in out.iterdir()} == {
        f"forecast.{s}" for s in ("csv", "png", "json")
    }
    table = pd.read_csv(out / "forecast.csv")
    assert list(table) == ["unit", "time", "mean", "median", "lower", "upper"]
    assert table["time"][0] == "2021-02-15"
    assert np.allclose(table["mean"], small_fit.forecast(5)["mean"])
    assert np.allclose(changed["mean"] - table["mean"], difference["mean"])


def test_new_data_and_a_table_of_values_are_read_from_files(folder, small_panel, tmp_path, capsys):
    rows = small_panel.to_frame().query("unit == 'unit00'").assign(unit="=new")
    rows[:40].to_csv(tmp_path / "data.csv", index=False)
    rows[40:].drop(columns="x").to_csv(tmp_path / "values.csv", index=False)
    flags = "--data", tmp_path / "data.csv", "--scenario", tmp_path / "values.csv"
    assert forecast(folder, tmp_path, *flags) == 0
    assert "inside the fit's window" in capsys.readouterr().err
    assert json.loads((tmp_path / "forecast.json").read_text())["origin"] == "2021-02-09"
    assert set(pd.read_csv(tmp_path / "forecast.csv")["unit"]) == {"'=new"}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.toml", '[[change]]\ncovariate = "u0"\nmultipy = 2', "Did you mean 'multiply'"),
        ("s.toml", '[[change]]\ncovariate = "u0"\nadd = "10%"', "must be a number"),
        ("s.toml", "u0 = 2", "[[change]]"),
        ("s.csv", "unit,time,price\nunit00,2021-02-15,1", "none of the fit's covariates"),
        ("forecast.csv", "unit,time,u0\nunit00,2021-02-15,1", "would replace"),
    ],
)
def test_a_bad_scenario_is_explained_and_writes_nothing(
    folder, tmp_path, capsys, name, text, message
):
    (tmp_path / name).write_text(text)
    assert forecast(folder, tmp_path, "--scenario", tmp_path / name) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_backtest_writes_both_methods_and_owns_up_to_short_chains(small_panel, tmp_path, capsys):
    small_panel.to_frame().to_csv(tmp_path / "panel.csv", index=False)
    flags = "--unit unit --time time --response x --max-lag 4 --history 3 --horizon 3 --count 1"
    flags += " --draws 20 --tune 20 --chains 2 --cores 1 --seed 1 --quiet"
    assert (
        main(["backtest", str(tmp_path / "panel.csv"), *flags.split(), "--out", str(tmp_path)]) == 0
    )
    assert "warning: From 2021-02-11" in capsys.readouterr().err
    assert list(pd.read_csv(tmp_path / "scores.csv")["method"]) == ["model", "trailing mean"] * 3
    summary = json.loads((tmp_path / "backtest.json").read_text())
    assert (summary["origins"], summary["converged"]) == (["2021-02-11"], False)
