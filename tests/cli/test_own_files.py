"""No command replaces a file that no earlier run wrote, and no run spoils another's results."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bayes_rded import DelayModel, Fit, InputError
from bayes_rded.cli.main import main
from tests.conftest import every

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
SAVED = Path(__file__).parents[1] / "saved"
PANEL = "data.csv --unit unit --time time --response x --max-lag 4 --history 3"
FIT = f"fit {PANEL} --cores 1 --no-report --out out"
PAGE = "<footer>Made by bayes-rded 0.1.0.</footer>"


@pytest.fixture(autouse=True)
def fit(small_fit, small_panel, tmp_path, monkeypatch):
    """Every fit is this one, and its report is quick."""
    fit = every(30, small_fit)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(DelayModel, "fit", lambda *_, **__: fit)
    monkeypatch.setattr("bayes_rded.plots.report.write_report", lambda _, p: p.write_text(PAGE))
    small_panel.to_frame().to_csv("data.csv", index=False)
    Path("out").mkdir()
    return fit


def run(line):
    return main(line.split())


def keep(*names):
    for name in names:
        Path("out", name).parent.mkdir(exist_ok=True)
        Path("out", name).write_text("mine")


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path("out").rglob("*")}


@pytest.mark.parametrize(
    ("line", "names"),
    [
        (FIT, "drivers.csv units.csv summary.json report.html posterior.nc loo-cache/notes.txt"),
        ("demo --out out", "panel.csv true_lags.csv effects.csv"),
        ("forecast absent --horizon 2 --out out", "quantiles.csv forecast.png"),
        (f"backtest {PANEL} --horizon 2 --out out", "scores.csv"),
        (f"replicate {PANEL} --out out", "votes.png residuals.png fits.csv"),
        (f"check {PANEL} --out out/clean.xlsx", "clean.xlsx"),
        ("loo absent --out out/loo.csv", "loo.csv"),
        ("compare a b --out out/ranks.csv", "ranks.csv"),
        ("data covid --source absent --out out/covid.csv", "covid.csv"),
    ],
)
def test_own_files_are_named_before_the_work_starts(line, names, monkeypatch, capsys):
    monkeypatch.delattr(DelayModel, "fit")
    keep(*names.split(), "unrelated.csv")
    before = contents()
    assert run(line) == 2
    message = capsys.readouterr().err
    assert all(name.split("/")[0] in message for name in [*names.split(), "--overwrite"])
    assert "unrelated" not in message and contents() == before


def test_overwrite_replaces_them_but_never_the_data():
    keep("drivers.csv", "unrelated.csv")
    assert run(f"{FIT} --overwrite") == 0
    assert Path("out/drivers.csv").read_text().startswith("covariate,")
    assert Path("out/unrelated.csv").read_text() == "mine"
    shutil.copy("data.csv", "out/units.csv")
    assert run(f"{FIT} --overwrite".replace("data.csv", "out/units.csv")) == 2


def test_results_are_replaced_unless_they_were_edited(capsys):
    assert run(FIT.replace("--no-report", "")) == 0
    assert run(FIT) == 0 and not Path("out/report.html").exists()
    with Path("out/drivers.csv").open("a") as file:
        file.write("my remark\n")
    assert run(FIT) == 2 and "remove 'drivers.csv' in" in capsys.readouterr().err


def test_a_table_in_our_layout_beside_our_results_is_not_taken_for_ours(fit, capsys):
    fit.save("out/posterior.nc")
    Path("out/forecast.json").write_text(
        json.dumps(dict.fromkeys(["horizon", "paths", "seed", "converged"]) | {"checksums": {}})
    )
    Path("out/contrast.csv").write_text("unit,time,mean,median,lower,upper\n")
    assert run("forecast out --horizon 2 --out out") == 2
    assert "remove 'contrast.csv' in" in capsys.readouterr().err


def test_a_table_that_check_wrote_is_written_again():
    assert [run(f"check {PANEL} --out out/clean.csv") for _ in range(2)] == [0, 0]
    keep("clean.csv")
    assert run(f"check {PANEL} --out out/clean.csv") == 2


@pytest.mark.parametrize(("release", "saved"), [(1, "format-1.nc"), (3, "format-3.nc")])
def test_an_earlier_release_s_folder_is_fitted_into(release, saved, capsys):
    pinned = json.loads((SAVED / f"interface-{release}.json").read_text())
    for name, columns in pinned["files"].items():
        if name.startswith("a/"):
            Path("out", name[2:]).write_text(",".join(columns) + "\n")
    keys = pinned.get("summary") or pinned["keys"]["a/summary.json"]
    Path("out/summary.json").write_text(json.dumps(dict.fromkeys(keys)))
    shutil.copy(SAVED / saved, "out/posterior.nc")
    keep(f"loo-cache/{'0a' * 12}.json", "report.html")
    assert run(FIT) == 2 and "remove 'report.html' in" in capsys.readouterr().err
    Path("out/report.html").write_text(PAGE)
    assert run(FIT) == 0 and not Path("out/loo-cache").exists()


def test_a_file_that_appears_during_the_run_costs_neither_it_nor_the_fit(fit, monkeypatch):
    monkeypatch.setattr(DelayModel, "fit", lambda *_, **__: keep("units.csv") or fit)
    assert run(FIT) == 2
    assert Path("out/units.csv").read_text() == "mine"
    assert len(list(Path("out").glob("results-*/posterior.nc"))) == 1


def test_an_interrupt_in_the_report_says_that_the_tables_are_new(monkeypatch, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Fit, "write_report", interrupt)
    assert run(FIT.replace("--no-report", "")) == 1
    assert "the new results are in out, without a report" in capsys.readouterr().err
    assert Path("out/posterior.nc").exists()


def test_a_living_run_keeps_its_folder_and_a_killed_one_is_cleared(capsys):
    program = (
        "import pathlib; from bayes_rded.outputs.claims import claim\n"
        "with claim(pathlib.Path('out'), ['drivers.csv'], overwrite=False):\n"
        "    print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as other:
        other.stdout.readline()
        assert run(f"{FIT} --overwrite") == 2 and "Another run" in capsys.readouterr().err
        assert run(f"check {PANEL} --out out/clean.csv") == 0
        other.kill()
    assert len(list(Path("out").glob(".bayes-rded-*"))) == 1
    assert run(FIT) == 0 and not list(Path("out").glob(".bayes-rded-*"))


@pytest.mark.parametrize("method", [Fit.save, Fit.write_report])
def test_python_can_be_told_not_to_overwrite(fit, method):
    keep("file")
    with pytest.raises(InputError, match="overwrite=True"):
        method(fit, Path("out/file"), overwrite=False)
    method(fit, Path("out/file"))
    method(fit, Path("out/file"), overwrite=False)
    assert Path("out/file").read_bytes() != b"mine"
