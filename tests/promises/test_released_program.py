"""A program written against the releases, using each name, argument and flag that they had.

tests/saved/interface-1.json lists those of the first release and interface-3.json those of 0.3.0.
Each was written by its release. Neither they nor this file may be changed to follow the package,
but to name a default that a later release has replaced.
"""

import inspect
import json
import re
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_rded as rded
from bayes_rded.cli.main import build_parser, main
from tests.public import RESULTS

SAVED = Path(__file__).parents[1] / "saved"
RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(SAVED.glob("interface-*"))}
RELEASED, THIRD = RELEASES["interface-1"], RELEASES["interface-3"]
NEW_DEFAULTS = {("DelayModel.fit", "engine"): "'laplace'"}  # each is in the changelog
NEW_DEFAULTS |= {(f"Panel.from_{each}", "unit"): "None" for each in ("file", "frame", "xarray")}
QUICK = {"draws": 26, "tune": 4, "chains": 2, "cores": 1, "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")


@pytest.mark.parametrize(
    ("release", "name"), [(key, name) for key in RELEASES for name in RELEASES[key]["signatures"]]
)
def test_every_released_argument_keeps_its_name_place_and_default(release, name):
    first, *rest = name.split(".")
    now = inspect.signature(reduce(getattr, rest, RESULTS.get(first) or getattr(rded, first)))
    now, released = now.parameters, RELEASES[release]["signatures"][name]
    for place, (argument, kind, default) in enumerate(released):
        default = NEW_DEFAULTS.get((name, argument), default)
        assert (now[argument].kind.name, repr(now[argument].default)) == (kind, default)
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[place] == argument
    added = set(now) - {argument for argument, *_ in released}
    assert all(now[argument].default is not inspect.Parameter.empty for argument in added)


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_flag_is_still_taken_with_its_choices(release):
    parsers = build_parser()._subparsers._group_actions[0].choices
    for command, flags in RELEASES[release]["flags"].items():
        assert set(flags) <= set(re.findall(r"--[a-z-]+", parsers[command].format_help()))
        actions = {
            name: a for a in parsers[command]._actions for name in a.option_strings or [a.dest]
        }
        for name, choices in RELEASES[release].get("choices", {}).get(command, {}).items():
            assert set(choices) <= set(actions[name].choices)


@pytest.mark.parametrize("name", THIRD["columns"])
def test_a_fit_s_tables_keep_their_released_columns(small_fit, name):
    released, fit = THIRD["columns"][name], replace(small_fit, draws=small_fit.draws[:, ::30])
    assert [column for column in getattr(fit, name)() if column in released] == released


@pytest.mark.slow
@pytest.mark.new_pymc
def test_the_python_program_runs(tmp_path):
    from bayes_rded.data.covid import build
    from bayes_rded.inference.pymc_numpy import NUMPY

    assert callable(build) and NUMPY.linker and issubclass(rded.InputError, ValueError)
    assert (rded.DelayModel().max_lag, rded.DelayModel().history) == (21, 14)
    model = rded.DelayModel(
        max_lag=2,
        history=2,
        basis_size=4,
        covariates={"u1": rded.Delay(lag=1, forced=True), "u2": rded.Delay(kind="distributed")},
        drift=rded.Drift(level_scale=False),
    )
    truth = rded.simulate(model, units=8, times=30, covariates=3, active=2, noise=1.0, seed=1)
    table, columns = (
        truth.panel.to_frame(),
        {"unit": "unit", "time": "time", "response": "response"},
    )
    table.to_csv(tmp_path / "panel.csv", index=False)
    panel = rded.Panel.from_file(tmp_path / "panel.csv", **columns)
    for other in (
        rded.Panel.from_frame(table, **columns),
        rded.Panel.from_xarray(table.set_index(["unit", "time"]).to_xarray(), **columns),
    ):
        assert (other.units, other.covariate_names, other.notes) == (
            panel.units,
            ("u1", "u2", "u3"),
            (),
        )
    few = panel.select_units(panel.units[:2])

    fit = model.fit(panel, start=truth.start, end=truth.end, gaps="fill", **QUICK)
    bare = rded.DelayModel.from_toml("history-only")
    bare = rded.DelayModel(**vars(bare) | {"max_lag": 2, "history": 2}).fit(
        panel.select_covariates([]), **QUICK
    )
    loo, folds = fit.loo(refit=False), fit.kfold(2, draws=10, tune=0, cores=1)
    change = rded.Change("u1", multiply=1.1, add=0.1, units=panel.units[:1])
    test = rded.backtest(model, panel, horizon=2, origins=1, **QUICK)
    paper = rded.replication.run(
        panel, max_lag=2, history=2, bandwidth=3, threshold=0.3, keep=["u1"]
    )
    tables = {
        **{
            name: getattr(fit, name)()
            for name in RELEASED["columns"]
            if hasattr(fit, name) and name not in ("forecast", "contrast", "loo")
        },
        "forecast": fit.forecast(2, data=few, scenario=change, draws=20),
        "contrast": fit.contrast(2, scenario=change, draws=20),
        "loo": loo.table,
        "compare": rded.compare({"a": loo, "b": bare}, refit=False),
        "scores": test.scores(),
        "solve": rded.solve(lambda t: np.ones(2), end=1, intercept=0.5),
    }
    for name, released in RELEASED["columns"].items():
        assert [column for column in tables[name] if column in released] == released, name
    assert set(RELEASED["summary"]) <= set(fit.summary())
    assert set(RELEASED["posterior"]) <= set(fit.idata.posterior.data_vars)
    for array in (
        fit.predictive_draws(few, draws=5),
        fit.posterior_predictive(draws=5),
        model.prior_predictive(panel, draws=5),
    ):
        assert array.dims == ("draw", "unit", "time")
    assert fit.effect_draws("u1").shape == (52, len(fit.times)) and len(
        fit.effects().merge(truth.effects)
    )
    assert (
        fit.verdict in fit.warnings
        and not fit.converged
        and fit.seconds > 0
        and len(fit.diagnostics)
    )
    assert fit.model == model and folds.refits == 2 and loo.se > 0 and loo.to_arviz() is not None
    assert set(RELEASED["pymc"]) <= set(model.to_pymc(panel).named_vars)

    plots = rded.plots
    for name in (
        "inclusion",
        "lags",
        "effects",
        "history_surface",
        "fitted",
        "residuals",
        "predictive_check",
    ):
        assert np.ravel(getattr(plots, name)(fit))[0].figure
    assert len(plots.forecast(fit, tables["forecast"])) == 2 and len(
        plots.contrast(tables["contrast"])
    )
    assert plots.comparison(tables["compare"]).figure and len(plots.beside_replication(fit, paper))
    fit.save(tmp_path / "fit.nc")
    fit.write_report(tmp_path / "report.html")
    assert isinstance(rded.load(tmp_path / "fit.nc"), rded.Fit)


@pytest.mark.slow
def test_the_commands_write_the_released_files_and_columns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = rded.DelayModel(max_lag=2, history=2)
    rded.simulate(model, units=6, times=25, covariates=2, seed=1).panel.to_frame().to_csv(
        "p.csv", index=False
    )
    Path("more.toml").write_text('[[change]]\ncovariate = "u1"\nadd = 1\n')
    data = "p.csv --unit unit --time time --response response --max-lag 2 --history 2"
    run = "--draws 26 --tune 4 --chains 2 --cores 1 --seed 1 --quiet"
    for line in (
        f"check {data} --out clean.csv",
        f"fit {data} {run} --lag u1=1 --force u1 --period 4 --smooth spline --no-report --out a",
        f"fit {data} {run} --model no-delay --sparsity none --gaps error --no-report --out b",
        "loo a --no-refit --out loo.csv",
        "compare a b --no-refit --out compare.csv",
        "forecast a --horizon 2 --paths 20 --level 0.8 --out ahead",
        "forecast a --horizon 2 --paths 20 --quantiles 0.1,0.9 --scenario more.toml --out ahead",
        f"backtest {data} {run} --horizon 2 --count 1 --out back",
        f"replicate {data} --bandwidth 3 --keep u1 --out paper",
    ):
        assert main(line.split()) == 0, line
    for file, released in [*RELEASED["files"].items(), *THIRD["files"].items()]:
        assert list(pd.read_csv(file))[: len(released)] == released, file
    for file, released in THIRD["keys"].items():
        assert set(released) <= set(json.loads(Path(file).read_text())), file
