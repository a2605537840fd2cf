"""A law that units adopt at different times."""

import re

import numpy as np
import pandas as pd
import pytest

import bayes_rded as rded
from bayes_rded.plots import findings
from tests.simulators import law_truth

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
MODEL = rded.DelayModel(max_lag=4, covariates={"law": rded.Delay(forced=True)})
NAMES = {"unit": "unit", "time": "time", "response": "x", "response_kind": "amount"}
RUN = {"draws": 100, "cores": 1, "seed": 1, "progress": False, "robustness": False}


def fitted(table, **reading):
    return MODEL.fit(rded.Panel.from_frame(table, **NAMES, **reading), **RUN)


@pytest.fixture(scope="module")
def table():
    """The law goes with an amount that is 22% higher."""
    table = law_truth(1, jump=4)[0]
    return table.assign(x=np.exp(table["x"] / 20))


@pytest.fixture(scope="module")
def fit(table):
    return fitted(table, log=["x"])


def test_a_switch_leads_the_report_and_is_told_from_off_to_on_in_per_cent(fit):
    assert "law shows an association with higher values" in findings.overview(fit)[0]
    [found] = findings.findings(fit)
    [size] = re.findall(
        r"^Switching law from off to on goes with x (\d+)% higher", found.headline[0]
    )
    assert int(size) == pytest.approx(22, abs=4)
    assert "24 of 40 units" in found.headline[2] and "typical gap" not in str(found.sentences)
    assert fit.checks()["passed"].all() and not fit.warnings


def test_the_event_study_has_the_units_behind_each_step(fit, table):
    [ax] = rded.plots.responses(fit)
    adopted, steps = table.query("law == 1").groupby("unit")["time"].min(), range(-3, 5)
    counts = [(adopted + step).between(fit.times[0], fit.times[-1]).sum() for step in steps]
    labels = [label.get_text() for label in ax.get_xticklabels()]
    assert labels == [f"{step}\n({count})" for step, count in zip(steps, counts, strict=True)]
    drawn = np.concatenate([line.get_ydata() for line in ax.lines[:2]])
    np.testing.assert_allclose(drawn, 100 * np.expm1(fit.response()["mean"]))
    assert "always included" in ax.get_title()


def test_figures_show_the_units_that_adopted(fit, table):
    adopted = table.query("law == 1").groupby("unit")["time"].min()
    assert {int(ax.get_title()) for ax in rded.plots.contributions(fit)} <= set(adopted.index)
    order = [int(label.get_text()) for label in rded.plots.adoption(fit)[0].get_yticklabels()]
    assert adopted[order[:24]].is_monotonic_increasing


def test_a_pre_trend_is_called_one():
    checks = fitted(law_truth(1, before=0.4)[0]).checks().set_index("check")
    assert not checks["passed"]["leads"] and "a pre-trend" in checks["detail"]["leads"]


@pytest.mark.slow
def test_two_adopters_are_named_as_few_and_widen_the_band():
    many, few = (fitted(law_truth(1, treated=treated)[0]) for treated in (24, 2))
    widths = [each.response().eval("upper - lower").iloc[-1] for each in (many, few)]
    assert widths[1] > 1.5 * widths[0]
    assert "Only 2 of 40 units" in findings.findings(few)[0].headline[-1]


@pytest.mark.slow
def test_an_effect_that_keeps_growing_keeps_its_sign_where_all_units_adopt():
    """The prior shrinks the weak one, which lies only two or three standard errors from 0."""

    def ends(growth, seeds):
        tables = (law_truth(seed, treated=40, jump=growth, growth=growth)[0] for seed in seeds)
        return np.array([fitted(table).response()["mean"].iloc[-1] for table in tables])

    assert (ends(0.2, range(4)) > 0).all()
    assert ends(0.6, range(3)).mean() == pytest.approx(3, rel=0.2)


@pytest.mark.slow
def test_the_seat_belt_law_agrees_with_an_event_study(shared):
    """The reference has unit and time effects, and errors that are clustered by state."""
    table = pd.read_csv(shared / "data/panels/driving.csv")
    names = {"state": "unit", "year": "time", "log_fatality_rate": "x", "sbprim": "law"}
    steps = (
        fitted(table.rename(columns=names)).response().query("covariate == 'law' and step != -1")
    )
    reference = [0.022, 0.011, -0.010, -0.029, -0.039, -0.033, -0.058]
    errors = np.array([0.016, 0.017, 0.017, 0.017, 0.022, 0.022, 0.025])
    assert (np.abs(steps["mean"] - reference) < errors).all()
    assert ((steps["upper"] - steps["lower"]) / (3.29 * errors)).between(0.5, 2).all()
