"""A fit's checks of its own findings, on panels with one planted fault each."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_rded as rded
from bayes_rded.model.least_squares import LeastSquares, Within
from bayes_rded.plots.report import write_report
from tests.simulators import flawed_truth

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
SHAPE = (24, 70)
PAPER = replace(rded.DelayModel.from_toml("paper"), max_lag=4, history=2)
DEFAULT = rded.DelayModel(max_lag=3, history=2)
NAMES = {"unit": "unit", "time": "time", "response_kind": "amount"}
RUN = {"draws": 60, "cores": 1, "seed": 1, "progress": False, "robustness": False}


def fitted(fault=lambda u, rng: 0, *, driver=None, model=PAPER, **columns):
    """An amount that follows `u` two steps later, plus the fault."""
    rng = np.random.default_rng(11)
    u = rng.normal(size=SHAPE) if driver is None else driver
    y = np.roll(u, 2, axis=1) + rng.normal(size=SHAPE) + fault(u, rng)
    unit, time = np.indices(SHAPE)
    columns = {name: make(y, rng) for name, make in columns.items()}
    table = {"unit": unit, "time": time, "y": y, "u": u, "idle": rng.normal(size=SHAPE), **columns}
    frame = pd.DataFrame({name: values.ravel() for name, values in table.items()})
    names = {"unit": "unit", "time": "time", "response": "y", "response_kind": "amount"}
    panel = rded.Panel.from_frame(frame, **names, covariates=["u", "idle", *columns])
    return model.fit(panel, chains=1, draws=60, tune=60, seed=1, progress=False, robustness=False)


def failed(fit):
    return fit.checks().query("not passed").set_index(["check", "covariate"])["detail"]


@pytest.fixture(scope="module")
def sound():
    return fitted()


def test_a_sound_fit_passes_every_kind_of_check(sound):
    assert failed(sound).empty
    kinds = {"leads", "second opinion", "curvature", "thin evidence", "shared trend", "rhythm"}
    assert kinds <= set(sound.checks()["check"])


FAULTS = {
    ("unit differences", ""): (lambda u, rng: rng.normal(size=(24, 1)), "default model"),
    ("unit correlation", ""): (
        lambda u, rng: rng.normal(size=(24, 1)) * rng.normal(size=70),
        "group",
    ),
    ("rhythm", ""): (lambda u, rng: np.tile(rng.normal(size=(24, 5)), 14), "[5]"),
    ("curvature", "u"): (lambda u, rng: np.roll(u, 2, axis=1) ** 2 / 2, "nonlinear"),
    ("leads", "u"): (lambda u, rng: 2 * np.roll(u, -1, axis=1), "future"),
    ("longest lag", "u"): (
        lambda u, rng: 2 * np.roll(u, 4, axis=1) + np.roll(u, 7, axis=1),
        "max_lag",
    ),
}


@pytest.mark.parametrize("check", FAULTS)
def test_a_planted_fault_fails_its_check_which_names_a_remedy(check):
    fault, remedy = FAULTS[check]
    assert remedy in failed(fitted(fault))[check]


@pytest.mark.parametrize("steps", [1, 2])
def test_a_lead_smaller_than_the_effect_is_caught(steps):
    fit = fitted(lambda u, rng: 0.3 * np.roll(u, -steps, axis=1), model=DEFAULT)
    assert list(failed(fit).index) == [("leads", "u")]


@pytest.mark.parametrize("flaw", ["trend", "common trend"])
def test_a_driver_that_only_shares_a_trend_is_caught_and_one_that_also_acts_is_not(flaw):
    frame, shared = flawed_truth(1, flaw), ["u"] if flaw == "common trend" else []
    for effect in (0, 8):
        table = frame.assign(x=frame["x"] + effect * frame["u"])
        panel = rded.Panel.from_frame(table, **NAMES, response="x", shared=shared)
        fit = replace(DEFAULT, shared=shared).fit(panel, **RUN)
        assert (("shared trend", "u") in failed(fit)) == (not effect)


def test_an_effect_at_one_time_does_not_stand_in_for_the_mean(sound):
    """The fit is made to give an effect of 1 early on, as least squares does, and 0 later."""
    equation, draws = sound.equation, sound.draws.copy()
    [index] = [index for index, term in enumerate(equation.terms) if term.name == "u"]
    curves = draws.coefficient[..., equation.features[index], :] @ equation.basis.values.T
    early = np.linspace(1, -1, curves.shape[-1]).clip(0) ** 0.5
    draws.coefficient[..., equation.features[index], :] = (
        1.2 * curves * early @ np.linalg.pinv(equation.basis.values.T)
    )
    assert ("second opinion", "u") in failed(replace(sound, draws=draws, checked=None))


def test_a_slope_that_cannot_be_told_apart_is_missing_and_the_others_stand():
    y, x, z = np.random.default_rng(0).normal(size=(3, 9, 6))
    method = LeastSquares(np.ones((9, 6)), np.arange(6))
    slopes, covariance = method.together(y, np.array([x, 1e3 * z[:1] + z[:, :1], z, 2 * z]))
    assert np.isnan(slopes[1:]).all() and np.isnan(covariance.diagonal()[1:]).all()
    assert slopes[0] == pytest.approx(method.together(y, np.array([x, z]))[0][0])


@pytest.mark.parametrize("shape", [(100, 30), (30, 100)])
def test_two_way_means_come_off_exactly_where_units_enter_and_leave(shape):
    rng, (time, unit) = np.random.default_rng(0), np.indices(shape)
    first = unit * shape[0] // shape[1]
    weights = rng.uniform(0.5, 2, shape) * ((first <= time) & (time < first + 12))
    column, root = rng.normal(size=shape) + time + unit, np.sqrt(weights).ravel()
    dummies = np.hstack([np.eye(shape[0])[time.ravel()], np.eye(shape[1])[unit.ravel()]])
    effects = np.linalg.lstsq(root[:, None] * dummies, root * column.ravel())[0]
    expected = root * (column.ravel() - dummies @ effects)
    np.testing.assert_allclose(root * Within(weights)(column).ravel(), expected, atol=1e-7)


def test_a_copy_of_the_response_is_called_one_beside_its_finding(tmp_path):
    fit = fitted(copy=lambda y, rng: y + rng.normal(0, 0.02, SHAPE))
    assert "nearly repeats the response" in failed(fit)["thin evidence", "copy"]
    write_report(fit, tmp_path / "report.html")
    for text in (str(fit), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "nearly repeats the response" in text
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(rded.load(tmp_path / "fit.nc").checks(), fit.checks())


def test_a_finding_from_one_unit_names_it():
    driver = (
        np.random.default_rng(2).normal(size=SHAPE) * np.where(np.arange(24) == 5, 4, 0.1)[:, None]
    )
    assert "few units: '5'" in failed(fitted(driver=driver))["thin evidence", "u"]


def test_the_second_opinion_is_least_squares_with_dummies_and_clustered_errors():
    rng = np.random.default_rng(0)
    columns, weights = rng.normal(size=(3, 9, 6)), rng.uniform(0.5, 2, (9, 6))
    time, unit = np.indices((9, 6)).reshape(2, -1)
    dense = np.column_stack([*columns[1:].reshape(2, -1), np.eye(9)[time], np.eye(6)[unit][:, 1:]])
    bread = np.linalg.inv(dense.T * weights.ravel() @ dense)
    solution = bread @ (dense.T * weights.ravel()) @ columns[0].ravel()
    scores = np.eye(6)[unit].T * (weights.ravel() * (columns[0].ravel() - dense @ solution)) @ dense
    slopes, covariance = LeastSquares(weights, np.arange(6)).together(columns[0], columns[1:])
    np.testing.assert_allclose(slopes, solution[:2], atol=1e-6)
    np.testing.assert_allclose(
        covariance, (bread @ scores.T @ scores @ bread)[:2, :2] * 6 / 5, atol=1e-6
    )


def test_contributions_are_the_effect_times_the_driver(sound):
    table = sound.contributions().query("term == 'u'")
    u = sound.panel.covariates[0]
    at = pd.Index(sound.panel.units).get_indexer(table["unit"]), table["time"].astype(int) - 2
    effect = sound.effects().query("term == 'u'").set_index("time")["mean"][table["time"]]
    np.testing.assert_allclose(table["mean"], effect * u[at], atol=1e-8)
    assert (table["lower"] <= table["upper"]).all()
