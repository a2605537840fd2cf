"""A table that holds its response twice, or whose response is read as the wrong kind."""

import numpy as np
import pandas as pd
import pytest

import bayes_rded as rded

NAMES = {"unit": "unit", "time": "time", "response": "y", "response_kind": "amount"}
RNG, SHAPE = np.random.default_rng(0), (8, 30)
Y = np.exp(RNG.normal(5, 0.5, SHAPE))
COPIES = {
    "logarithm": np.log(Y).round(3),
    "per head": Y / RNG.uniform(1, 50, (8, 1)),
    "running total": Y.cumsum(axis=1),
    "change": np.diff(Y, prepend=np.nan),
    "remainder": 1000 - Y.round(),
}


def table(y=Y, **columns):
    columns |= dict(zip(("unit", "time"), np.indices(SHAPE), strict=True)) | {"y": y}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


@pytest.mark.parametrize("form", COPIES)
def test_a_copy_is_named_and_left_out_unless_it_is_asked_for(form):
    frame = table(u=RNG.normal(size=SHAPE), other=COPIES[form])
    panel = rded.Panel.from_frame(frame, **NAMES)
    assert panel.covariate_names == ("u",) and "'other': a copy of the response" in panel.notes[0]
    with pytest.raises(rded.InputError, match="a copy of the response"):
        rded.DelayModel(covariates={"other": rded.Delay(forced=True)}).fit(panel)
    asked = rded.Panel.from_frame(frame, **NAMES, covariates=["u", "other"])
    assert asked.covariate_names == ("u", "other") and "copy of the response" in str(asked.notes)


def test_a_strong_driver_and_another_running_total_are_no_copies():
    strong = table(u=Y + RNG.normal(0, 0.1 * Y.std(), SHAPE))
    totals = table(Y.cumsum(axis=1), u=RNG.gamma(9, size=SHAPE).cumsum(axis=1))
    for frame in (strong, totals):
        assert rded.Panel.from_frame(frame, **NAMES).covariate_names == ("u",)


def test_the_juice_is_read_without_its_unlogged_sales(shared):
    names = NAMES | {"unit": "store", "time": "week", "response": "log_units"}
    panel = rded.Panel.from_file(shared / "data/panels/orange_juice.csv", **names)
    assert "units" not in panel.covariate_names and "log_price" in panel.covariate_names


def test_an_amount_that_is_read_as_a_level_is_the_first_thing_said(tmp_path, monkeypatch):
    frame = table(u=Y + RNG.normal(0, 50, SHAPE), flat=np.ones(SHAPE))
    panel = rded.Panel.from_frame(frame, unit="unit", time="time", response="y")
    with pytest.warns(rded.FitWarning) as warnings:
        fit = rded.DelayModel(max_lag=1, history=1).fit(panel, draws=10, cores=1, progress=False)
    monkeypatch.setattr("bayes_rded.plots.report._image", lambda *_: "")
    fit.write_report(tmp_path / "report.html")
    page, flag = (tmp_path / "report.html").read_text(encoding="utf-8"), "--response-kind amount"
    assert page.index("looks like an amount") < page.index('id="findings"')
    for first in (str(warnings[0].message), str(fit).splitlines()[0]):
        assert flag in first or 'response_kind="amount"' in first
