"""A fit's checks of its own findings, on panels with one planted fault each."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_rded as rded
from bayes_rded.model.least_squares import LeastSquares
from bayes_rded.plots.report import write_report

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
SHAPE = (24, 70)
PAPER = replace(rded.DelayModel.from_toml("paper"), max_lag=4, history=2)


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
    panel = rded.Panel.from_frame(frame, **names)
    return model.fit(panel, chains=1, draws=60, tune=60, seed=1, progress=False, robustness=False)


def failed(fit):
    return fit.checks().query("not passed").set_index(["check", "covariate"])["detail"]


@pytest.fixture(scope="module")
def sound():
    return fitted()


def test_a_sound_fit_passes_every_kind_of_check(sound):
    assert failed(sound).empty
    kinds = {"placebos", "leads", "second opinion", "curvature", "thin evidence", "sensitivity"}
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
