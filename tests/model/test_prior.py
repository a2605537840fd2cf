import numpy as np
import pytest
from scipy import stats

from bayes_rded.api.model import DelayModel
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.parts.noise import innovations
from bayes_rded.model.preparation import prepare
from bayes_rded.model.prior_draws import draw_growth, draw_parameters
from bayes_rded.model.spec import Delay, Drift


def design_of(panel, **settings):
    model = DelayModel(max_lag=2, history=1, prior_inclusion=0.2, **settings)
    return prepare(model, panel, start=None, end=None, gaps="fill")[1]


def test_draws_follow_the_stated_priors(small_panel):
    design = design_of(small_panel, covariates={"u2": Delay(lag_prior=[1, 0, 3])})
    rng = np.random.default_rng(0)
    draws = Parameters.join([draw_parameters(design, rng).kept() for _ in range(1500)])
    basis, intercept = design.equation.basis, design.equation.terms[0]
    curve = draws.coefficient[:, 0] @ basis.values[20]
    curve /= intercept.amplitudes[draws.amplitude[:, 0]]
    curve /= np.sqrt(basis.values[20] @ basis.covariances @ basis.values[20])[draws.kernel[:, 0]]
    loading = draws.unit_coefficient[:, 0, -1] - draws.mundlak_coefficient @ design.mundlak[0, -1]
    for values, law in [
        (curve, stats.norm()),
        (draws.log_scale, stats.norm(0, 1.5)),
        (draws.unit_spread**-2, stats.gamma(2, scale=20)),
        (draws.unit_log_scale[:, 0] / draws.unit_spread, stats.norm()),
        (draws.degrees_of_freedom, stats.gamma(2, loc=2, scale=10)),
        (draws.shock_scale, stats.halfcauchy()),
        (draws.shock[:, 0] / draws.shock_scale, stats.norm()),
        (draws.shock[:, -1] / draws.shock_scale, stats.norm()),
        (draws.part_spread[:, 0], stats.halfcauchy(scale=0.25)),
        (draws.reading_scale[draws.reading_scale > 0], stats.halfcauchy(scale=0.25)),
        (draws.factor[:, 0, -1], stats.norm()),
        (loading / draws.part_spread[:, -1], stats.norm()),
    ]:
        assert stats.kstest(values, law.cdf).pvalue > 0.001
    included = np.bincount((draws.amplitude[:, -3:] >= 0).sum(axis=1))
    assert stats.chisquare(included, 1500 * stats.betabinom(3, 1, 4).pmf(range(4))).pvalue > 0.001
    delay, options = design.equation.terms[-1].delay, draws.option[:, -1]
    single = options[delay.profiles[options].max(axis=1) == 1]
    single = delay.peaks[single[~delay.free[single]]]
    assert np.bincount(single) / len(single) == pytest.approx([0.25, 0, 0.75], abs=0.04)
    assert not delay.profiles[options, 1].any() and not draws.departure[:, -1, 1].round(8).any()
    shares = delay.undone[options].mean(), np.mean(delay.growth[options] > 0)
    assert shares == pytest.approx([0.5, 0.5], abs=0.04)


def test_parts_that_are_off_are_not_drawn(small_panel):
    parts = Drift(**{name: False for name, value in vars(Drift()).items() if value is True})
    design = design_of(small_panel, drift=parts)
    draw = draw_parameters(design, np.random.default_rng(0))
    assert np.ptp(design.noise_scale(draw)) == 0 and not draw.shock.any()
    assert (draw.autocorrelation, draw.degrees_of_freedom) == (0, np.inf)


def test_drawn_growth_has_the_innovations_that_the_likelihood_expects(small_panel):
    design, rng = design_of(small_panel), np.random.default_rng(1)
    draw = draw_parameters(design, rng)
    draw.autocorrelation, draw.degrees_of_freedom = 0.8, 4.0
    growth = np.array([draw_growth(design, draw, rng) for _ in range(100)])
    scaled = (growth - design.fitted(draw) - design.latent(draw)) / design.noise_scale(draw)
    each = innovations(design, scaled, 0.8)
    for rows in (each[:, 0], each[:, 1:]):
        assert stats.kstest(rows.ravel(), stats.t(4).cdf).pvalue > 0.001
