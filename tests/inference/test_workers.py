"""Work on a real Dask cluster, on loopback."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayes_rded import DelayModel, backtest, load
from bayes_rded.cli.main import main
from bayes_rded.inference.sweeps import chains

distributed = pytest.importorskip("distributed")
pytestmark = [
    pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning"),
]
MODEL = DelayModel(max_lag=4, history=3)
SETTINGS = {"draws": 30, "tune": 10, "chains": 2, "seed": 2, "progress": False}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def local(small_panel):
    return MODEL.fit(small_panel, cores=1, **SETTINGS)


@pytest.mark.slow
def test_the_command_gives_the_local_draws_on_a_cluster(client, local, small_panel, tmp_path):
    small_panel.to_frame().to_parquet(tmp_path / "panel.parquet")
    flags = "--unit unit --time time --response x --max-lag 4 --history 3 --no-report --quiet"
    flags += f" --draws 30 --tune 10 --chains 2 --seed 2 --scheduler {client.scheduler.address}"
    with distributed.get_task_stream(client) as stream:
        status = main(
            ["fit", str(tmp_path / "panel.parquet"), "--out", str(tmp_path), *flags.split()]
        )
    assert (status, len(stream.data) >= 2) == (0, True)
    np.testing.assert_array_equal(load(tmp_path).draws.coefficient, local.draws.coefficient)


@pytest.mark.slow
def test_folds_and_backtests_give_the_local_results_on_a_cluster(client, local, small_panel):
    places = ({"cores": 1}, {"executor": client})
    pd.testing.assert_frame_equal(
        *(local.kfold(folds=2, draws=30, tune=10, **place).table for place in places)
    )
    options = {"horizon": 2, "origins": 2, **SETTINGS}
    results = (backtest(MODEL, small_panel, **options, **place) for place in places)
    pd.testing.assert_frame_equal(*(result.forecasts for result in results))


@pytest.mark.parametrize(
    ("engine", "kind"), [("laplace", "level"), ("collapsed", "level"), ("laplace", "count")]
)
@pytest.mark.slow
def test_a_killed_worker_loses_nothing(client, small_panel, engine, kind, tmp_path, monkeypatch):
    settings = SETTINGS | {"engine": engine}
    if kind == "count":
        counts = np.rint(np.abs(np.diff(small_panel.response, prepend=0)) * 3)
        small_panel = replace(small_panel, response=counts, response_kind=kind)
    undisturbed = MODEL.fit(small_panel, cores=1, **settings)
    advance, mark = chains.advance, tmp_path / "killed"

    def dying_once(*task):
        result = advance(*task)
        if not mark.exists():
            mark.touch()
            os._exit(1)
        return result

    monkeypatch.setattr(chains, "advance", dying_once)
    fit = MODEL.fit(small_panel, executor=client, **settings)
    assert mark.exists()
    np.testing.assert_array_equal(fit.draws.coefficient, undisturbed.draws.coefficient)
