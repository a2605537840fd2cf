import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso, LinearRegression
from sklearn.model_selection import LeaveOneOut, PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bayes_rded.replication import history, lasso, smoothing
from bayes_rded.replication.regression import regress


@pytest.fixture
def reference(shared):
    return lambda name: pd.read_csv(shared / f"reference/{name}.csv")


def test_smoothers_match_r(reference):
    table = reference("local_linear")
    for column, *kernel in (("gauss_1.5", "gaussian", 1.5), ("epan_20", "epanechnikov", 20)):
        assert_allclose(smoothing.local_linear(table.y.to_numpy(), *kernel), table[column], 1e-6)
    table = reference("derivative")
    for width in (7, 14):
        assert_allclose(
            smoothing.derivative(table.y.to_numpy(), width), table[f"tricube_{width}"], 1e-6
        )


def test_surface_smoother_matches_r(reference):
    table = reference("history_surface").pivot(index="t", columns="s")
    for widths in ((2, 0.3), (5, 1.5)):
        smooth = smoothing.smooth_surface(table["pointwise"].to_numpy(), *widths)
        assert_allclose(smooth, table["smoothed_{}_{}".format(*widths)], 1e-6)


def test_functional_regression_matches_r(reference, shared):
    panel = pd.read_csv(shared / "data/covid/panel.csv")
    cases = panel["cases_per_million"].to_numpy().reshape(44, -1)
    days = np.arange(35, 165)
    past = cases[:, days[:, None] - np.arange(15)].swapaxes(0, 1)
    surface = history.pointwise_surface(past, smoothing.derivative(cases, 7)[:, days].T)
    expected = reference("history_surface").pivot(index="t", columns="s")["pointwise"]
    assert_allclose(surface, expected, 1e-6)


def test_derivative_of_a_quadratic_is_exact_across_gaps():
    times = np.arange(40.0)
    times[[3, 17, 18]] = np.nan
    assert_allclose(smoothing.derivative(5 + times**2, 7), 2 * times, atol=1e-9)


def test_noisier_series_get_wider_bandwidths():
    wave, noise = np.sin(np.arange(200) / 6), np.random.default_rng(0).normal(size=(20, 200))
    assert smoothing.choose_half_width(wave + noise / 1e3) < smoothing.choose_half_width(
        wave + noise
    )


def test_lasso_path_matches_r(reference):
    day, expected = reference("lasso_input").to_numpy(), reference("lasso_path")
    penalties, slopes = lasso.lasso_path(day[:, 1:], day[:, 0])
    assert_allclose(penalties, expected["lambda"], 1e-6)
    errors = lasso.held_out_errors(day[:, 1:], day[:, 0], penalties)
    assert_allclose(errors, expected["loo_error"], 1e-4)
    spread = day[:, 1:].std(axis=0) / day[:, 0].std()
    assert_allclose(slopes * spread, expected.iloc[:, 3:] * spread, atol=1e-4)


@pytest.mark.parametrize(("units", "columns"), [(15, 4), (8, 14), (103, 3)])
def test_lasso_errors_equal_literal_refits(units, columns):
    rng = np.random.default_rng(units)
    x = rng.normal(size=(units, columns)) + rng.normal(size=(units, 1))
    x = np.column_stack([x, x[:, 0], np.ones(units)])
    y, penalties = x[:, 0] - x[:, 1] + rng.normal(size=units), np.array([0.8, 0.02])
    folds = PredefinedSplit(np.arange(units) % lasso.MAX_FOLDS)
    for penalty, error in zip(penalties, lasso.held_out_errors(x, y, penalties), strict=True):
        model = make_pipeline(StandardScaler(), Lasso(penalty, tol=1e-12, max_iter=10**6))
        assert error == pytest.approx(np.mean((y - cross_val_predict(model, x, y, cv=folds)) ** 2))


def test_loo_residuals_equal_literal_refits():
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(3, 9, 3)), rng.normal(size=(3, 9))
    x[0, :, 2], x[1, :, 1], y[2, 4] = np.arange(9) == 2, 0.1, np.nan
    for columns, target, residuals in zip(x, y, regress(x, y).loo_residuals, strict=True):
        seen = np.isfinite(target)
        refits = cross_val_predict(
            LinearRegression(), columns[seen], target[seen], cv=LeaveOneOut()
        )
        assert_allclose(residuals[seen], target[seen] - refits)
