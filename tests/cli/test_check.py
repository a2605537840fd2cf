import numpy as np
import pandas as pd
import pytest

from bayes_rded.cli.main import main

COLUMNS = ["--unit", "site", "--time", "day", "--response", "x"]


def test_a_short_file_is_reported_on_and_written_as_read(tmp_path, capsys):
    data, out = tmp_path / "a.csv", tmp_path / "clean.csv"
    data.write_text("site;day;x\nb;14.04.2020;2,5\na;14.04.2020;.\na;13.04.2020;1\n")
    assert main(["check", str(data), *COLUMNS, "--out", str(out)]) == 2
    assert out.read_text() == "site,day,x\na,2020-04-13,1.0\na,2020-04-14,\nb,2020-04-14,2.5\n"
    printed = capsys.readouterr()
    assert "window     none" in printed.out and "Too few times" in printed.err


@pytest.fixture
def frame():
    keys = pd.MultiIndex.from_product([["01", "=1+1", "NA"], range(40)], names=["site", "day"])
    x, z = np.random.default_rng(0).integers(1, 99, (2, 120)) / 4
    return keys.to_frame(index=False).assign(
        x=x.cumsum(), z=np.where(keys.codes[1] == 20, np.nan, z)
    )


def run(command, frame, tmp_path, *flags):
    frame.to_csv(tmp_path / "a.csv", index=False)
    return main([command, str(tmp_path / "a.csv"), *COLUMNS, *map(str, flags)])


def test_the_window_is_reported_and_the_data_is_never_replaced(frame, tmp_path, capsys):
    assert run("check", frame, tmp_path, "--history", 3, "--max-lag", 3) == 0
    report = capsys.readouterr().out
    assert "3 to 38" in report and "A fit would fill 3 " in report
    assert run("check", frame, tmp_path, "--out", tmp_path / "a.csv") == 2
    frame.to_csv(other := tmp_path / "b.csv", index=False)
    assert run("check", frame, tmp_path, "--join", f"b={other}", "--out", other) == 2


@pytest.mark.parametrize(
    ("spoil", "flags", "cause"),
    [
        (lambda f: f[:40].assign(g="a"), "--group g", "needs several units"),
        (lambda f: f.assign(x=f.day), "", "nothing to learn"),
        (lambda f: f.rename(columns={"z": "intercept"}), "", "confused"),
        (lambda f: f.assign(x=f.x.where(f.day % 5 == 0)), "", "--every 5"),
        (lambda f: f.assign(day=f.day + 100 * (f.day // 20)), "--max-lag 19", "across a break"),
        (lambda f: f, "--max-lag 50", "too short"),
        (lambda f: f, "--history -1", "history"),
        (lambda f: f, "--gaps error", "missing value"),
        (lambda f: f, "--force y", "not among"),
        (lambda f: f, "--max-memory 0.1", "GB"),
    ],
)
def test_check_refuses_as_fit_does(frame, tmp_path, capsys, spoil, flags, cause):
    assert run("fit", spoil(frame), tmp_path, *flags.split(), "--out", tmp_path / "out") == 2
    refusal = capsys.readouterr().err
    assert run("check", spoil(frame), tmp_path, *flags.split()) == 2
    assert capsys.readouterr().err == refusal and cause in refusal


@pytest.mark.parametrize(
    ("suffix", "read"),
    [
        ("XLSX", lambda path: pd.read_excel(path, keep_default_na=False, na_values="")),
        ("parquet", pd.read_parquet),
        ("feather", pd.read_feather),
    ],
)
def test_the_table_is_written_as_its_name_says(frame, tmp_path, suffix, read):
    assert run("check", frame, tmp_path, "--out", tmp_path / f"clean.{suffix}") == 0
    written = read(tmp_path / f"clean.{suffix}")
    assert written["site"].tolist() == frame["site"].tolist()
    np.testing.assert_array_equal(written[["x", "z"]], frame[["x", "z"]])


def test_tabs_are_written_and_a_format_that_is_not_is_refused(frame, tmp_path):
    assert run("check", frame, tmp_path, "--out", tmp_path / "clean.tsv") == 0
    assert (tmp_path / "clean.tsv").read_text().startswith("site\tday\tx\tz\n")
    assert run("check", frame, tmp_path, "--out", tmp_path / "clean.xls") == 2
    assert not (tmp_path / "clean.xls").exists()


def test_a_model_file_in_a_code_page_finds_its_column(frame, tmp_path):
    (tmp_path / "m.toml").write_text('[covariates."价格"]\nlag = 2', encoding="gbk")
    frame = frame.rename(columns={"z": "价格"})
    assert run("check", frame, tmp_path, "--model", tmp_path / "m.toml") == 0
