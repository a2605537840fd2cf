from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from bayes_rded import DelayModel, Drift, simulate
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.parts.noise import innovations
from bayes_rded.model.preparation import prepare
from bayes_rded.model.prior_draws import draw_growth, draw_parameters
from bayes_rded.posterior.predictive import new_unit
from bayes_rded.posterior.predictive.new_unit import UnitRows, unit_log_likelihood

FINE = np.linspace(-9, 9, 9001)


def slow_rows(design, draw, unit):
    """Log densities (u x time) of a unit without gaps, in the data's units, by scipy."""
    equation, rho = design.equation, draw.autocorrelation
    exponent = draw.log_scale + equation.basis.values @ draw.time_log_scale
    exponent = exponent + draw.level_power / 2 * design.recent[:, unit] + FINE[:, None]
    scale = equation.growth_scale * (equation.scale_floor + np.exp(exponent))
    residual = equation.growth_scale * design.residual(draw)[:, unit]
    centre = np.pad(rho * scale[:, 1:] / scale[:, :-1] * residual[:-1], ((0, 0), (1, 0)))
    scale[:, 0] /= np.sqrt(1 - rho**2)
    return stats.t.logpdf(residual, draw.degrees_of_freedom, centre, scale)


@pytest.mark.parametrize(("stretch", "floor"), [(1, 0.001), (50, 0.001), (1, 0.3), (1, 3.0)])
def test_quadrature_matches_a_fine_sum(paper_fit, stretch, floor):
    design, draws = paper_fit.design, paper_fit.draws.pooled(2)
    equation = replace(design.equation, scale_floor=floor)
    design = replace(design, equation=equation, growth=design.growth * stretch)
    values = unit_log_likelihood(design, draws, np.array([5, 2]))
    for index, (column, unit) in zip((0, 1), enumerate((5, 2)), strict=True):
        draw = draws[index]
        joint = slow_rows(design, draw, unit).sum(axis=1)
        joint += stats.norm.logpdf(FINE, 0, draw.unit_spread)
        assert values[index, column] == pytest.approx(logsumexp(joint) + np.log(0.002), abs=0.01)


def test_quadrature_follows_the_narrow_integrand_of_a_long_series():
    squares = np.random.default_rng(0).normal(0, [0.05, 1, 20], (20_000, 3)) ** 2

    def density(log_scale):
        total = -len(squares) * log_scale - squares.sum(axis=0) * np.exp(-2 * log_scale) / 2
        return total[:, None]

    fine = np.linspace(-5, 5, 100_001)[:, None]
    expected = logsumexp(density(fine)[:, 0] + stats.norm.logpdf(fine, 0, 0.5), axis=0)
    values, _ = new_unit._integrate(density, 0.5, np.zeros(3))
    np.testing.assert_allclose(values, expected + np.log(1e-4), atol=0.01, rtol=0)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_a_new_units_scale_is_a_quantile_given_its_earlier_rows(paper_fit, share):
    design, draw = paper_fit.design.of_units(np.array([3])), paper_fit.draws[0, 7]
    learnt = UnitRows.of(design, paper_fit.draws[0, 7:8], new=True).learnt_log_scale([share])[
        0, :, 0
    ]
    rows = slow_rows(design, draw, 0)
    for time in (0, 1, 5, len(learnt) - 1):
        joint = rows[:, :time].sum(axis=1) + stats.norm.logpdf(FINE, 0, draw.unit_spread)
        expected = FINE[np.exp(joint - logsumexp(joint)).cumsum().searchsorted(share)]
        assert learnt[time] == pytest.approx(expected, abs=0.05)


def rich_unit(degrees, seed):
    """One unit with a gap, from a group that the draw knows nothing of; and its dense parts."""
    drift = Drift(unit_scale=False, student_t=np.isfinite(degrees).item())
    model = DelayModel(max_lag=2, history=1, periods=[4], sparsity="none", drift=drift)
    panel = simulate(model, units=6, times=25, covariates=2, groups=2, seed=0).panel
    panel.response[0, 12] = np.nan
    design, rng = prepare(model, panel)[1], np.random.default_rng(seed)
    equation, draw = design.equation, draw_parameters(design, rng)
    draw.log_scale, draw.level_power, draw.degrees_of_freedom, draw.autocorrelation = (
        0,
        0.3,
        degrees,
        0.5,
    )
    draw.part_spread[:], draw.effect_spread[:] = 0.6, (0.5, 0)
    draw.group_scale, draw.group_autocorrelation, draw.reading_scale = 0.4, 0.7, 0.5
    draw.unit_coefficient = design.mundlak @ draw.mundlak_coefficient
    draw.group_shock[:], draw.unit_effect[:], draw.reading = 0, 0, draw.reading[:0]
    design = replace(
        design, growth=draw_growth(design, draw, rng) + design.observed * rng.normal(size=(25, 6))
    )
    design, draw = design.of_units(np.array([0])), draw.of_units(np.array([0]))
    own = np.column_stack([0.6 * equation.functions(draw), 0.5 * design.varied_features(draw)[0]])
    apart = np.abs(np.subtract.outer(equation.window, equation.window))
    covariance = own @ own.T + 0.4**2 * 0.7**apart + 0.5**2 * (2.0 * (apart == 0) - (apart == 1))
    draws = Parameters.join([draw])
    found = unit_log_likelihood(design, draws, np.array([0]))[0, 0]
    return design, draw, covariance, found + design.observed.sum() * np.log(equation.growth_scale)


def dense_log_density(design, draw, covariance, weights):
    """Given the innovations' gamma weights (any x time), the unit's rows are jointly normal."""
    seen, identity = design.observed[:, 0], np.eye(len(covariance))[..., None]
    whiten = innovations(design, identity / design.noise_scale(draw), 0.5)
    colour = np.linalg.inv(whiten[seen][:, seen, 0].T)
    total = (colour / weights[:, None, seen]) @ colour.T + covariance[np.ix_(seen, seen)]
    residual = design.residual(draw)[seen, 0]
    squares = np.linalg.solve(total, residual) @ residual
    return -(squares + np.linalg.slogdet(2 * np.pi * total)[1]) / 2


@pytest.mark.parametrize("seed", range(3))
def test_with_normal_innovations_a_new_unit_s_score_is_the_dense_normal_density(seed):
    design, draw, covariance, found = rich_unit(np.inf, seed)
    assert found == pytest.approx(dense_log_density(design, draw, covariance, np.ones((1, 25)))[0])


@pytest.mark.parametrize("seed", range(3))
def test_with_heavy_tails_it_is_close_to_the_integral_over_the_gamma_weights(seed):
    design, draw, covariance, found = rich_unit(4.0, seed)
    weights = np.random.default_rng(0).gamma(2, 1 / 2, (20_000, 25))
    exact = logsumexp(dense_log_density(design, draw, covariance, weights)) - np.log(len(weights))
    assert found == pytest.approx(exact, abs=0.2)
