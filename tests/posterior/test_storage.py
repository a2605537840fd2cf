import pickle

import h5py
import numpy as np
import pandas as pd
import pytest

from bayes_rded import DelayModel, InputError, Panel, load
from bayes_rded.posterior.arviz.versions import import_arviz

TABLES = ("inclusion", "lags", "effects", "history_surface", "shocks", "drift", "drivers")
TABLES += ("delays", "shapes", "unit_effects")


@pytest.fixture(scope="module")
def saved(small_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    small_fit.save(path)
    return path


def assert_same(fit, restored):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(restored, name)(), getattr(fit, name)())
    pd.testing.assert_frame_equal(restored.panel.to_frame(), fit.panel.to_frame())
    assert (restored.model, restored.summary()) == (fit.model, fit.summary())


def test_a_saved_fit_comes_back_whole_without_unpickling(small_fit, saved, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(pickle, "load")
        patch.delattr(pickle, "loads")
        restored = load(saved)
    assert_same(small_fit, restored)


@pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
def test_time_zones_odd_names_and_no_covariates_survive(small_panel, tmp_path):
    table = small_panel.to_frame()[["unit", "time", "x"]].rename(columns={"x": "=1+1 é/$x$"})
    table["time"] = np.tile(pd.date_range("2021-03-27", periods=45, freq="h", tz="CET"), 12)
    panel = Panel.from_frame(table, unit="unit", time="time", response="=1+1 é/$x$")
    model = DelayModel(history=np.int64(3), max_lag=0)
    fit = model.fit(panel, draws=8, tune=4, chains=1, seed=np.int64(1), progress=False)
    fit.save(tmp_path / "fit.nc")
    assert_same(fit, load(tmp_path / "fit.nc"))


def test_arviz_opens_the_file(small_fit, saved):
    arviz = import_arviz()
    summary = arviz.summary(arviz.from_netcdf(saved), var_names=["mean_effect"], round_to=4)
    assert summary["mean"].iloc[0] == pytest.approx(small_fit.drivers()["mean"][0], abs=1e-3)


def test_a_newer_format_asks_for_an_upgrade(saved, tmp_path):
    (tmp_path / "new.nc").write_bytes(saved.read_bytes())
    with h5py.File(tmp_path / "new.nc", "r+") as file:
        file.attrs["bayes_rded_format"] = 99
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        load(tmp_path / "new.nc")


@pytest.mark.parametrize("damage", ["cut", "flipped", "text", "empty"])
def test_a_damaged_file_gets_a_clear_message(saved, tmp_path, damage):
    content = bytearray(saved.read_bytes())
    with h5py.File(saved) as file:
        content[file["posterior/coefficient"].id.get_chunk_info(0).byte_offset + 50] ^= 1
    broken = {"cut": content[:20_000], "flipped": content, "text": b"a,b\n1,2\n", "empty": b""}
    (tmp_path / "bad.nc").write_bytes(broken[damage])
    with pytest.raises(InputError, match="damaged or is not a saved fit"):
        load(tmp_path / "bad.nc")


def test_a_whole_file_is_not_called_damaged_for_a_fault_elsewhere(small_fit, tmp_path, monkeypatch):
    def failing(*_, **__):
        raise RuntimeError("cannot cache function")

    small_fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr("xarray.open_datatree", failing)
    with pytest.raises(OSError, match="cannot cache function") as caught:
        load(tmp_path / "fit.nc")
    assert "damaged" not in str(caught.value)
