"""What a fit says of the drivers that it could have missed, and of its dependence on the model."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayes_rded as rded
from bayes_rded.cli.main import main
from bayes_rded.model.least_squares import LeastSquares, less_groups, less_own_slopes
from bayes_rded.posterior.sentences.absences import RULED_OUT, absence
from bayes_rded.posterior.sentences.robustness import under_other_models

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
SHAPE = (20, 30)
MODEL = rded.DelayModel(max_lag=2, history=2)
OWN = replace(MODEL, clustered=False)  # whose findings weigh each row by how quiet it is
NAMES = {"unit": "unit", "time": "time", "response": "y", "response_kind": "amount"}


def table(**columns):
    unit, time = np.indices(SHAPE)
    return pd.DataFrame({k: v.ravel() for k, v in {"unit": unit, "time": time, **columns}.items()})


def fitted(model=MODEL, *, robustness=False, log=(), **columns):
    group = "region" if "region" in columns else None
    panel = rded.Panel.from_frame(table(**columns), **NAMES, log=log, group=group)
    options = {"draws": 25, "cores": 1, "seed": 1, "progress": False}
    return model.fit(panel, robustness=robustness, **options)


def normals(count, seed=0):
    return np.random.default_rng(seed).normal(size=(count, *SHAPE))


def page(fit, folder):
    fit.write_report(folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("differences", [False, True])
def test_one_column_beside_controls_is_least_squares_with_dummies(differences):
    rng = np.random.default_rng(0)
    y, x, control = values = rng.normal(size=(3, 9, 6))
    values = np.diff(values, axis=1) if differences else values
    time, unit = np.indices(values.shape[1:]).reshape(2, -1)
    dummies = [np.eye(time.max() + 1)[time], *[np.eye(6)[unit][:, 1:]] * (not differences)]
    dense = np.column_stack([*values[1:].reshape(2, -1), *dummies])
    solver = np.linalg.pinv(dense)
    scores = solver[0] * (values[0].ravel() - dense @ solver @ values[0].ravel())
    method = LeastSquares(np.ones((9, 6)), np.arange(6), differences=differences)
    span = method.span(control[None])
    outcome, column = method.left(np.array([y, x]), span)
    expected = [
        solver[0] @ values[0].ravel(),
        np.sqrt(np.sum(np.bincount(unit, scores) ** 2) * 6 / 5),
    ]
    np.testing.assert_allclose(np.ravel(method.singly(outcome, column[None], 1)[:2]), expected)


def test_a_driver_that_shows_only_in_loud_rows_fails_a_check_that_blames_the_weights():
    u, idle, noise, chance = normals(4)
    loud = chance > 1.0
    columns = {"y": noise + 12 * u * loud, "u": u * np.where(loud, 3, 1), "idle": idle}
    assert fitted(**columns).inclusion().set_index("covariate")["probability"]["u"] > 0.9
    fit = fitted(OWN, **columns)
    checks = fit.checks().query("check == 'second opinion'").set_index("covariate")
    assert checks["passed"].to_dict() == {"u": False, "idle": True}
    assert "loud" in checks["detail"]["u"] and "t = " in checks["detail"]["idle"]


def test_a_driver_that_the_wander_took_is_named_with_it():
    wander, u, noise = normals(3)
    wander = wander.cumsum(axis=1)
    model = replace(MODEL, own_past="none", drift=rded.Drift(autocorrelation=False, factors=0))
    slow = np.cos(np.pi * (np.arange(30) - 1.5) / 28)
    wander = 3 * wander[:, :1] * slow
    fit = fitted(model, y=wander + noise, u=wander + 2 * u)
    [detail] = fit.checks().query("check == 'second opinion' and not passed")["detail"]
    assert "leaves out 'u'" in detail and "the units' slow changes" in detail
    assert "in doubt since a check failed: u" in str(fit)


def test_rhythms_and_groups_are_taken_off_as_by_dummies():
    rng, (time, unit) = np.random.default_rng(0), np.indices((9, 6)).reshape(2, -1)
    columns, weights, waves = rng.normal(size=(2, 9, 6)), rng.random((9, 6)), rng.random((9, 2))
    group_of, root = np.array([0, 1, 1, 2, 0, 1]), np.sqrt(weights).reshape(-1, 1)
    own = (np.eye(6)[unit][:, :, None] * waves[time][:, None]).reshape(54, -1)
    for dense, found in (
        (own, less_own_slopes(columns, weights, waves)),
        (np.eye(27)[3 * time + group_of[unit]], less_groups(columns, weights, group_of)),
    ):
        rows = columns.reshape(2, -1).T
        expected = rows - dense @ np.linalg.lstsq(root * dense, root * rows)[0]
        np.testing.assert_allclose(found.reshape(2, -1).T, expected, atol=1e-9)


def test_a_candidate_that_only_shares_the_units_rhythms_passes_and_says_so():
    rhythm, u, noise = normals(3)
    rhythm = np.tile(rhythm[:, :5], 6)
    fit = fitted(replace(MODEL, periods=[5]), y=3 * rhythm + noise, u=rhythm + u)
    [row] = fit.checks().query("check == 'second opinion'").itertuples()
    assert row.passed and "but not once it allows for each unit's rhythm" in row.detail


def test_groups_cannot_acquit_a_candidate_that_is_measured_for_them_alone():
    """Allowing for their shocks would leave nothing of it to test."""
    shocks, u, noise = normals(3)
    group = np.arange(SHAPE[0]) % 2
    fit = fitted(
        replace(MODEL, prior_inclusion=0.001),  # so that it is left out
        y=(4 * shocks + 1.5 * u)[group] + noise,
        u=u[group],
        region=np.broadcast_to(group[:, None], SHAPE),
    )
    assert fit.drivers()["probability"][0] < 0.5
    [row] = fit.checks().query("check == 'second opinion'").itertuples()
    assert not row.passed and "the groups' shocks" in row.detail


@pytest.mark.parametrize("memory", [0.0, 0.7])
def test_detectable_is_four_to_five_standard_errors_of_least_squares(memory):
    """An effect that the own past does not carry on shows in two steps, so it shows sooner."""
    u, noise = normals(2)
    fit = fitted(y=lfilter([1], [1, -memory], noise), u=5 * u)
    error = 1 / (5 * np.sqrt(19 * 28 * (1 + memory**2)))
    assert 3 < fit.drivers()["detectable"][0] / error < 5
    assert "probably no effect above" in str(fit)


def test_a_claim_of_absence_leaves_room_for_what_least_squares_finds():
    u, noise = normals(2)
    fit = fitted(y=noise, u=u)
    size = fit.drivers()["detectable"][0]
    checked = fit.checked.assign(estimate=-1.5 * size, error=0.2 * size)
    assert absence(replace(fit, checked=checked), "u") == (RULED_OUT, pytest.approx(1.829 * size))
    for seed in range(3):
        u, noise = normals(2, seed)
        missed = fitted(replace(MODEL, prior_inclusion=0.001), y=noise + 0.13 * u, u=u)
        assert absence(missed, "u")[1] > 0.13


@pytest.mark.slow
def test_an_effect_well_above_the_detectable_size_is_found_and_one_well_below_is_not():
    u, noise = normals(2, seed=1)
    size = fitted(y=noise, u=u).drivers()["detectable"][0]
    found = [fitted(y=noise + k * size * u, u=u).drivers()["probability"][0] for k in (0.2, 1.7)]
    assert found[0] < 0.5 < found[1]


def test_a_panel_too_small_to_tell_says_so():
    rng = np.random.default_rng(0)
    rows = table(y=rng.normal(size=SHAPE), u=rng.normal(size=SHAPE)).query("unit < 4 and time < 7")
    panel = rded.Panel.from_frame(rows, **NAMES)
    assert "cannot tell for u" in str(MODEL.fit(panel, cores=1, seed=1, progress=False))


@pytest.mark.slow
def test_the_typical_and_the_average_effect_are_both_named_and_saved(tmp_path):
    """One row in six has an effect of 3.3, and the others 0.3."""
    u, noise, chance = normals(3)
    columns = {"y": 0.3 * noise + u * (0.3 + 3 * (chance > 0.97)), "u": u}
    assert fitted(**columns).drivers()["mean"][0] == pytest.approx(0.8, abs=0.2)
    fit = fitted(OWN, **columns, robustness=True)
    rows = fit.robustness().set_index("variant")
    assert list(fit.robustness())[1:] == [
        "covariate",
        "probability",
        "lag",
        "mean",
        "lower",
        "upper",
    ]
    assert rows["mean"]["as fitted"] == pytest.approx(0.3, abs=0.1)
    assert rows["mean"]["equal weights"] == pytest.approx(0.8, abs=0.2)
    assert len(rows) == 5 and (rows["lag"] == 0).all()
    for text in (str(fit), page(fit, tmp_path)):
        assert "the sign and the delay hold" in text and "In a typical step" in text
    fit.save(tmp_path / "fit.nc")
    again = rded.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.robustness(), fit.robustness())
    pd.testing.assert_frame_equal(again.drivers(), fit.drivers())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({}, "Under 1 other model, the sign, the delay and the size hold."),
        ({"lag": 3}, "the delay differs with x (lag 3)"),
        ({"mean": -1.5, "lower": -2, "upper": -1}, "the sign differs with x (-1.5)"),
        ({"mean": -1.5, "lower": -3, "upper": 0.1}, "model, the delay holds, but the size differs"),
        ({"mean": 4, "lower": 3.8, "upper": 4.2}, "the size differs with x (4.0)"),
        ({"probability": 0.2}, "it is not found with x"),
        ({"variant": "x (not converged)"}, "None of the other models that were tried converged."),
    ],
)
def test_each_way_to_differ_has_its_words(small_fit, change, words):
    ours = small_fit.robustness().iloc[0].to_dict()
    rows = pd.DataFrame([ours, ours | {"variant": "x"} | change])
    assert words in under_other_models(replace(small_fit, variants=rows), "u0")[0]


@pytest.mark.slow
def test_the_command_writes_the_other_models_unless_told_not_to(tmp_path):
    u, noise = normals(2)
    table(y=u + noise, u=u).to_csv(tmp_path / "panel.csv", index=False)
    flags = "--unit unit --time time --response y --response-kind amount --max-lag 1 --history 1"
    command = ["fit", str(tmp_path / "panel.csv"), "--out", str(tmp_path), *flags.split()]
    command += ["--draws", "25", "--cores", "1", "--quiet", "--no-report"]
    assert main(command) == 0
    assert pd.read_csv(tmp_path / "robustness.csv")["variant"].nunique() == 4
    assert main([*command, "--no-robustness"]) == 0
    assert not (tmp_path / "robustness.csv").exists()


@pytest.mark.slow
def test_noise_in_proportion_suggests_logarithms_which_are_told_in_per_cent(tmp_path):
    price, noise, size = normals(3)
    y = np.exp(size[:, :1] - 0.26 * price + 0.1 * noise)
    plain = fitted(rded.DelayModel(), y=y, price=np.exp(price))
    assert any("log=['y']" in note for note in plain.summary()["notes"])
    assert "Note: Chose lags" in str(plain) and not any("Chose" in w for w in plain.warnings)
    assert "Logarithms" not in str(fitted(y=20 + 3 * size[:, :1] + noise, price=price))
    logged = fitted(y=y, price=np.exp(price), log=["y", "price"])
    text = page(logged, tmp_path)
    [size] = re.findall(r"A price 1% higher goes with y ([\d.]+)% lower", text)
    assert float(size) == pytest.approx(0.26, abs=3 * 0.1 / np.sqrt(y.size))
    assert "Logarithms" not in text
    assert "How the delay is spread" not in text and "After what delay" not in text


@pytest.mark.slow
def test_a_driver_whose_effect_only_differs_between_units_is_worded_so(tmp_path):
    u, noise = normals(2)
    fit = fitted(y=noise + u * np.linspace(-1.5, 1.5, 20)[:, None], u=u)
    for text in (str(fit), page(fit, tmp_path)):
        assert "in only because units" in text and "near zero" in text


@pytest.mark.slow
def test_a_gap_to_least_squares_that_the_weights_make_is_explained():
    u, noise, chance = normals(3)
    fit = fitted(OWN, y=0.3 * noise + u * (0.3 + 3 * (chance > 0.97)), u=u)
    assert "weights are the cause" in str(fit)
