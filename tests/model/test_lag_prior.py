import numpy as np
import pytest
from scipy.signal import lfilter

from bayes_rded import Delay, DelayModel
from bayes_rded.model.lag_prior import LagPrior, lag_kernels
from bayes_rded.model.preparation import prepare


def delay_of(panel, **options):
    model = DelayModel(max_lag=4, history=3, covariates={"u2": Delay(**options)})
    return prepare(model, panel)[1].equation.terms[-1].delay


def test_a_flat_lag_prior_is_the_default(small_panel):
    default, flat = delay_of(small_panel), delay_of(small_panel, lag_prior=[2] * 5)
    assert default.wide.any() and default.free.any()
    for part in ("prior", "profiles", "roots"):
        np.testing.assert_allclose(getattr(flat, part), getattr(default, part), atol=1e-12)


@pytest.mark.parametrize("smooth", ["gp", "spline"])
@pytest.mark.parametrize("span", [2, 3, 8, 22, 60])
def test_priors_and_shapes_add_up_to_one_and_no_shape_is_ruled_out(span, smooth):
    moves = np.random.default_rng(span).lognormal(size=(3, 7))
    delay = LagPrior.single(range(span)).with_spreads(smooth, free=True).with_growths(*moves)
    assert delay.prior.sum() == pytest.approx(1) and delay.prior.min() > 0
    np.testing.assert_allclose([*delay.profiles.sum(axis=1), *delay.gains.mean(axis=1)], 1)
    assert all(np.linalg.eigvalsh(kernel)[0] > 0 for kernel, _ in lag_kernels(span, smooth))


def test_the_own_past_makes_an_undone_push_into_its_shape(small_panel):
    delay, carried = delay_of(small_panel), np.array([0.6, -0.2, 0.3])
    options = np.flatnonzero(delay.undone)
    pushes = delay.pushes(delay.profiles[options, None], options, carried)[:, 0]
    felt = lfilter([1], np.append(1, -carried), pushes)
    np.testing.assert_allclose(felt, np.pad(delay.profiles[options], ((0, 0), (0, 3))), atol=1e-12)
