import numpy as np
import pytest
from scipy.interpolate import BSpline

from bayes_rded.model.curves import TimeBasis, lag_basis
from bayes_rded.model.sparsity import horseshoe, spike_and_slab

SLAB = np.geomspace(0.1, 6.4, 7)


def test_the_reduced_rank_process_matches_the_dense_kernel():
    basis = TimeBasis.build("gp", 10, 50)
    distance = np.abs(np.subtract.outer(*[np.linspace(0, 1, 50)] * 2))
    for length, covariance in list(zip(basis.smoothness, basis.covariances, strict=True))[1:]:
        r = np.sqrt(5) * distance / length
        dense = 0.5 + 0.5 * (1 + r + r**2 / 3) * np.exp(-r)
        error = basis.values @ covariance @ basis.values.T - dense
        assert np.linalg.norm(error) < 0.005 * np.linalg.norm(dense)


@pytest.mark.parametrize("smooth", ["gp", "spline"])
def test_the_basis_spans_cubic_b_splines(smooth):
    splines = BSpline.design_matrix(np.linspace(0, 1, 60), np.arange(-3, 12) / 7, 3).toarray()
    values = TimeBasis.build(smooth, 10, 60).values
    np.testing.assert_allclose(values @ np.linalg.pinv(values) @ splines, splines, atol=1e-7)


@pytest.mark.parametrize("smooth", ["gp", "spline"])
def test_a_curve_continues_without_a_jump_and_with_growing_uncertainty(smooth):
    basis = TimeBasis.build(smooth, 10, 130)
    gain, root = basis.continuation(40, 2)
    coefficients = np.linalg.lstsq(basis.values, np.sin(np.linspace(0, 2, 130)))[0]
    assert (gain @ coefficients)[0] == pytest.approx(np.sin(2), abs=0.03)
    spread = np.linalg.norm(root, axis=1)
    assert np.all(np.diff(spread[3:]) > 0)
    assert spread[-1] > 10 * spread[0]


def test_lag_functions_are_orthonormal_and_only_the_first_sees_the_level():
    functions = lag_basis(15, 6)
    np.testing.assert_allclose(functions @ functions.T, np.eye(6), atol=1e-12)
    np.testing.assert_allclose(functions[1:].sum(axis=1), 0, atol=1e-12)


@pytest.mark.parametrize("included", [0, 3, 33])
def test_spike_and_slab_gives_the_beta_binomial_odds(included):
    cells = np.array([2] * included + [0] * (33 - included))
    prior = spike_and_slab(SLAB, 1 / 35, 34).given(cells)
    assert prior[1:].sum() == pytest.approx((1 + included) / (35 + 33))


def test_the_horseshoe_grid_matches_direct_simulation():
    selection, rng = horseshoe(SLAB, 0.2), np.random.default_rng(0)
    top, threshold = 6.4 * np.sqrt(2), 0.1 / np.sqrt(2)
    product = threshold * np.tan(0.1 * np.pi) * np.abs(rng.standard_cauchy((2, 400_000))).prod(0)
    amplitude = top * product / np.hypot(top, product)
    cells = np.searchsorted(selection.amplitudes / np.sqrt(2), amplitude)
    shares = np.bincount(cells) / len(cells)
    np.testing.assert_allclose(selection.sparsity_prior @ selection.weights, shares, atol=0.005)
