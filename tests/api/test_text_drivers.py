"""Covariates that hold a few words."""

import numpy as np
import pandas as pd
import pytest

import bayes_rded as rded
from bayes_rded.data.gaps import fill_gaps

NAMES = {"unit": "store", "time": "week", "response": "sales", "response_kind": "amount"}
LIFT = {"none": 0.0, "flyer": 1.0, "display": 3.0}


@pytest.fixture(scope="module")
def frame():
    """A promotion goes with sales two weeks later; the sky does not."""
    rng, shape = np.random.default_rng(4), (16, 50)
    promotion = rng.choice(list(LIFT), shape, p=[0.6, 0.2, 0.2])
    lift = np.roll(np.vectorize(LIFT.get)(promotion), 2, axis=1)
    sales = 10 + rng.normal(size=(16, 1)) + lift + rng.normal(0, 0.5, shape)
    store, week = np.indices(shape).reshape(2, -1)
    sky = rng.choice(["clear", "cloudy", "wet"], store.size)
    columns = {"sales": sales.ravel(), "promotion": promotion.ravel(), "sky": sky}
    chain = np.where(store % 2, "east", "west")
    return pd.DataFrame({"store": store, "week": week, **columns, "chain": chain})


@pytest.fixture(scope="module")
def fit(frame):
    model = rded.DelayModel(max_lag=4, history=2)
    with pytest.warns(rded.FitWarning):
        return model.fit(
            rded.Panel.from_frame(frame, **NAMES),
            chains=1,
            draws=100,
            seed=1,
            progress=False,
            robustness=False,
        )


def test_words_that_change_are_levels_and_come_back_as_they_were(frame):
    panel = rded.Panel.from_frame(frame, **NAMES)
    assert panel.covariate_names == ("promotion", "sky")
    assert panel.levels["promotion"] == ("display", "flyer", "none")
    assert any("Left out 'chain'" in note and "--between" in note for note in panel.notes)
    back = panel.to_frame().astype({"store": int}).sort_values(["store", "week"])
    assert list(back["promotion"]) == list(frame["promotion"])


def test_levels_enter_together_at_their_lag_with_their_own_effects(fit):
    drivers = fit.drivers().set_index("covariate")
    assert drivers.loc["promotion", "probability"] > 0.99 and drivers.loc["promotion", "lag"] == 2
    assert drivers.loc["sky", "probability"] < 0.2
    shapes = fit.shapes().query("term == 'promotion'").set_index("value")["mean"]
    assert shapes.to_dict() == pytest.approx(LIFT, abs=0.2)


def test_a_scenario_names_levels_whichever_of_them_it_has(fit, frame, tmp_path):
    fit.save(tmp_path / "fit.nc")
    fit = rded.load(tmp_path / "fit.nc")

    def plan(level):
        return pd.DataFrame({"store": range(16), "week": 50, "promotion": level})

    def week_52(level):
        table = fit.forecast(3, scenario=plan(level), seed=1)
        return table.loc[table["time"] == 52, "mean"].mean()

    assert week_52("display") - week_52("none") == pytest.approx(3, abs=0.4)
    with pytest.raises(rded.InputError, match="no category 'poster' of 'promotion'"):
        week_52("poster")


def test_a_gap_takes_the_nearest_level_and_a_longer_step_the_commonest():
    tiers = [["a", None, None, "c", "c", "c"], ["b", "b", "a", "b", "a", "a"]]
    frame = pd.DataFrame(
        {"u": np.repeat([0, 1], 6), "t": [*range(6)] * 2, "y": np.arange(12.0) ** 2}
    ).assign(tier=np.ravel(tiers))
    names = {"unit": "u", "time": "t", "response": "y", "fill": "tier"}
    filled = fill_gaps(rded.Panel.from_frame(frame, **names)).to_frame()
    assert "".join(filled["tier"]) == "aaccccbbabaa"
    assert "".join(rded.Panel.from_frame(frame, every=3, **names).to_frame()["tier"]) == "acba"


def test_text_has_no_logarithm_and_many_words_are_no_driver(frame):
    with pytest.raises(rded.InputError, match="holds text"):
        rded.Panel.from_frame(frame, log=["sky"], **NAMES)
    remarks = frame.assign(sky=[f"remark {n}" for n in frame.index])
    with pytest.raises(rded.InputError, match="2 to 12 different words"):
        rded.Panel.from_frame(remarks, covariates=["sky"], **NAMES)


def test_numbers_in_a_column_called_week_count_weeks(frame):
    assert rded.Panel.from_frame(frame, **NAMES).grid.step_name == "week"
    other = frame.rename(columns={"week": "wave"})
    assert rded.Panel.from_frame(other, **NAMES | {"time": "wave"}).grid.step_name == "step"
