"""A fit to two summers: nothing reaches across the break."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import bayes_rded as rded
from bayes_rded.model.preparation import prepare

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
MODEL = rded.DelayModel(max_lag=4, history=1)


def summers(*years):
    """Growth answers to `heat` three days earlier, with an effect of 2."""
    rng, tables = np.random.default_rng(years[0]), []
    for year in years:
        heat = rng.normal(size=(8, 33))
        growth = 5 + 2 * heat[:, :30] + 0.3 * rng.normal(size=(8, 30))
        keys = [list("abcdefgh"), pd.date_range(f"{year}-07-01", periods=30)]
        table = pd.MultiIndex.from_product(keys, names=["site", "day"]).to_frame(index=False)
        level = growth.cumsum(axis=1) - growth
        tables.append(table.assign(level=level.ravel(), heat=heat[:, 3:].ravel()))
    return pd.concat(tables, ignore_index=True)


def read(frame):
    return rded.Panel.from_frame(frame, unit="site", time="day", response="level")


@pytest.fixture(scope="module")
def fit():
    options = {
        "draws": 30,
        "tune": 30,
        "chains": 1,
        "cores": 1,
        "seed": 1,
        "progress": False,
        "robustness": False,
    }
    return MODEL.fit(read(summers(2021, 2022)), **options)


@pytest.mark.parametrize("drivers", ["discrete", "instant"])
def test_the_start_of_each_season_only_supplies_lags(drivers):
    model = rded.DelayModel(max_lag=4, history=1, drivers=drivers)
    _, design, notes = prepare(model, read(summers(2021, 2022)))
    modelled = np.array(design.equation.window)[design.observed.all(axis=1)]
    assert modelled.tolist() == [*range(4, 29), *range(369, 394)]
    assert design.observed.sum() == 8 * 50
    assert not any(note.startswith(("Left", "Filled")) for note in notes)


def test_the_effect_is_found_and_averaged_over_the_seasons_alone(fit):
    row, effects = fit.drivers().iloc[0], fit.effects().query("term == 'heat'")
    assert (row["lag"], row["mean"]) == (3, pytest.approx(2, abs=0.15))
    modelled = effects["mean"][fit.design.observed.any(axis=1)]
    assert row["mean"] == pytest.approx(modelled.mean(), rel=1e-9)


def test_the_seasons_survive_saving(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = rded.load(tmp_path / "fit.nc")
    assert again.panel.grid == fit.panel.grid
    pd.testing.assert_frame_equal(again.drivers(), fit.drivers())
    np.testing.assert_array_equal(again.design.observed, fit.design.observed)


def test_new_data_may_be_polars_and_may_hold_another_season(fit):
    assert len(fit.predict(pl.from_pandas(summers(2022)))) == 8 * 25
    later = summers(2023)
    table = fit.forecast(1, data=pl.from_pandas(later[later.day < "2023-07-20"]), draws=200)
    assert set(table["time"]) == {pd.Timestamp("2023-07-20")}
    assert np.corrcoef(table["median"], later.level[later.day == "2023-07-20"])[0, 1] > 0.9
    assert not any("Filled" in note for note in table.attrs["warnings"])
