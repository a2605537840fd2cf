"""The manual's examples run, its links lead somewhere, and its references are whole."""

import re
import shlex
from pathlib import Path

import loky
import numpy as np
import pandas as pd
import pytest

import bayes_rded as rded
from bayes_rded.cli.main import build_parser, main
from bayes_rded.compiling import import_arviz
from bayes_rded.inference import laplace

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(page):
    text = page.read_text().replace("\\\n", " ")
    lines = re.findall(r"^(?:bayes-rded|\./run) +(?!test|docs)(.*)", text, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.fixture(scope="module")
def names():
    """What the examples take as given, with every fit and refit cut short."""
    model = rded.DelayModel(max_lag=3, history=3)
    truth = rded.simulate(model, units=8, times=170, covariates=["gps_parks"], active=1, seed=1)
    table = truth.panel.to_frame()
    table["time"] = pd.Timestamp("2020-03-01") + pd.to_timedelta(table["time"], unit="D")
    panel = rded.Panel.from_frame(table, unit="unit", time="time", response="response")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(laplace, "DRAWS", 15)
        patch.setattr(loky, "cpu_count", lambda: 1)
        for method in (rded.Fit.loo, rded.Fit.kfold):
            patch.setitem(method.__kwdefaults__, "draws", 10)
            patch.setitem(method.__kwdefaults__, "tune", 0)
        patch.setitem(rded.Fit.loo.__kwdefaults__, "refit", False)
        yield {
            "rded": rded,
            "az": import_arviz(),
            "model": model,
            "panel": panel,
            "other_panel": panel.select_units(panel.units[:2]),
            "fit": model.fit(panel, seed=1),
            "other_fit": rded.DelayModel(max_lag=3, history=3, drivers="none").fit(panel, seed=1),
        }


# Examples that need PyMC are slow to compile. They are marked "py", and its own tests cover them.
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
@pytest.mark.slow
def test_the_python_examples_run(page, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    exec("\n".join(blocks(page, "python")), dict(names))


@pytest.mark.slow
def test_the_readme_leads_from_a_csv_to_a_report(names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, days = np.random.default_rng(0), pd.date_range("2024-03-01", periods=70)
    price, adverts = rng.normal(size=(2, 8, 70))
    sales = 100 - 5 * np.roll(price, 4, axis=1) + rng.normal(size=price.shape)
    table = pd.MultiIndex.from_product([list("ABCDEFGH"), days], names=["store", "day"]).to_frame()
    columns = {"sales": sales, "price": price, "adverts": adverts}
    table.assign(**{k: v.ravel() for k, v in columns.items()}).to_csv("sales.csv", index=False)
    assert [main(line) for line in commands(PAGES[0]) if "sales.csv" in line] == [0, 0]
    assert "price" in Path("results/sales/report.html").read_text()
    assert pd.read_csv("results/sales/drivers.csv").loc[0, "covariate"] == "price"


def test_every_command_in_the_manual_parses():
    lines = [line for page in PAGES for line in commands(page)]
    assert len(lines) > 8
    for line in lines:
        assert build_parser().parse_args(line).command == line[0]


def test_the_model_file_example_equals_its_python_twin(tmp_path):
    page, found = ROOT / "docs/settings.md", {}
    (tmp_path / "model.toml").write_text(blocks(page, "toml")[0])
    exec(blocks(page, "python")[0], found)
    assert rded.DelayModel.from_toml(tmp_path / "model.toml") == found["model"]


def test_the_references_name_every_flag_and_public_name():
    parsers = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for parser in parsers for flag in re.findall(r"--[a-z-]+", parser.format_usage())}
    assert flags <= set(re.findall(r"--[a-z-]+", (ROOT / "docs/commands.md").read_text()))
    public = {*rded.__all__, *(name for name in vars(rded.Fit) if name[0] != "_")} - {"design"}
    assert public <= set(re.findall(r"`(\w+)", (ROOT / "docs/api.md").read_text()))


def test_links_lead_to_files():
    """The site's strict build checks the anchors."""
    links = [(p, link) for p in PAGES for link in re.findall(r"\]\(([^)#:]+)[)#]", p.read_text())]
    assert [link for page, link in links if not (page.parent / link).exists()] == []
