import errno
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from bayes_rded import load
from bayes_rded.cli.main import main
from bayes_rded.inference import clustered

FLAGS = "--unit unit --time time --response x --max-lag 4 --history 3 --quiet --cores 1"
SHORT = "--draws 20 --tune 20 --chains 2 --seed 1"


@pytest.fixture
def command(small_panel, tmp_path):
    table = small_panel.to_frame().rename(columns={"u0": "=1+1", "u1": "<script>", "u2": "$x$"})
    table.to_csv(tmp_path / "panel.csv", index=False)
    arguments = ["fit", str(tmp_path / "panel.csv"), "--out", str(tmp_path / "out")]
    return [*arguments, *FLAGS.split(), *SHORT.split()]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_fit_writes_the_promised_files_and_prints_the_equation(command, tmp_path, capsys):
    assert main([*command, "--lag", "$x$=1", "--start", "2021-01-10"]) == 0
    out, printed = tmp_path / "out", capsys.readouterr()
    headers = {path.stem: path.read_text().splitlines()[0] for path in out.glob("*.csv")}
    assert headers["effects"] == "term,time,mean,lower,upper"
    assert headers["history"] == "term,time,lag,mean,lower,upper"
    assert headers["lags"] == "covariate,lag,probability"
    assert headers["inclusion"] == "covariate,probability"
    effects = pd.read_csv(out / "effects.csv")
    assert effects["term"].unique().tolist() == ["intercept", "'=1+1", "<script>", "$x$"]
    assert effects["time"].iloc[[0, -1]].tolist() == ["2021-01-10", "2021-02-13"]
    assert pd.read_csv(out / "lags.csv").iloc[-1].tolist() == ["$x$", 1, 1.0]
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["units"], summary["times"], summary["converged"]) == (12, 35, False)
    assert "beta(t) * =1+1(t - 2)" in printed.out
    assert all("NOT CONVERGED" in text for text in (printed.out, printed.err))
    assert "<script>" not in (out / "report.html").read_text() + load(out)._repr_html_()


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
@pytest.mark.slow
def test_an_interrupt_or_a_full_disk_leaves_earlier_results_whole(
    command, tmp_path, monkeypatch, failure
):
    assert main([*command, "--no-report"]) == 0
    before = contents(tmp_path / "out")

    def half_written(path, content):
        path.write_text("half")
        if len(content) > 1000:
            raise failure

    monkeypatch.setattr(Path, "write_bytes", half_written)
    assert main([*command, "--no-report", "--seed", "2"]) == 1
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out {data}/inside", "panel.csv"),
        ("--lag u0", "--lag takes NAME=N"),
        ("--lag scrip=2", "Did you mean '<script>'"),
        ("--model hybird", "Did you mean 'hybrid'"),
        ("--draws 0", "draws must be a whole number"),
        ("--cores 0", "cores must be a whole number"),
        ("--seed -1", "seed must be a whole number"),
        ("--max-lag 60", "Try --max-lag"),
        ("--max-memory 0.01", "past the limit"),
    ],
)
def test_bad_input_fails_before_sampling(command, tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.delattr(clustered, "search")
    assert main([*command, *flags.format(data=command[1]).split()]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("flags", "unused"), [(["--help"], "numpy"), (["--max-lag", "60"], "pymc")]
)
def test_help_and_input_errors_answer_without_the_heavy_libraries(command, flags, unused):
    run = [sys.executable, "-X", "importtime", "-m", "bayes_rded", *command, *flags]
    stderr = subprocess.run(run, capture_output=True, text=True, check=False).stderr
    imported = {line.rpartition("|")[2].strip() for line in stderr.splitlines()}
    assert "bayes_rded.cli.main" in imported
    assert not imported & {unused, "arviz", "pytensor"}
    assert "Traceback" not in stderr


def test_results_never_replace_the_data(command, tmp_path, capsys):
    data = Path(command[1]).rename(tmp_path / "history.csv")
    assert main(["fit", str(data), *command[2:], "--out", str(tmp_path)]) == 2
    assert "would replace" in capsys.readouterr().err
