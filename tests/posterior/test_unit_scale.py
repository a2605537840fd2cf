from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from bayes_rded.posterior import unit_scale
from bayes_rded.posterior.unit_scale import learnt_log_scale, of_units, unit_log_likelihood

FINE = np.linspace(-9, 9, 9001)


def slow_rows(design, draw, unit):
    """Log densities (u x time) of a unit without gaps, in the data's units, by scipy."""
    equation, rho = design.equation, draw.autocorrelation
    exponent = draw.log_scale + equation.basis.values @ draw.time_log_scale
    exponent = exponent + draw.level_power / 2 * design.level[:, unit] + FINE[:, None]
    scale = equation.growth_scale * (equation.scale_floor + np.exp(exponent))
    residual = equation.growth_scale * design.residual(draw)[:, unit]
    centre = np.pad(rho * scale[:, 1:] / scale[:, :-1] * residual[:-1], ((0, 0), (1, 0)))
    scale[:, 0] /= np.sqrt(1 - rho**2)
    return stats.t.logpdf(residual, draw.degrees_of_freedom, centre, scale)


@pytest.mark.parametrize(("stretch", "floor"), [(1, 0.001), (50, 0.001), (1, 0.3), (1, 3.0)])
def test_quadrature_matches_a_fine_sum(small_fit, stretch, floor):
    design, draws = small_fit.design, small_fit.draws.pooled(2)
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
    values, _ = unit_scale._integrate(density, 0.5, np.zeros(3))
    np.testing.assert_allclose(values, expected + np.log(1e-4), atol=0.01, rtol=0)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_a_new_units_scale_is_a_quantile_given_its_earlier_rows(small_fit, share):
    design, draw = of_units(small_fit.design, np.array([3])), small_fit.draws[0, 7]
    learnt = learnt_log_scale(design, draw, design.residual(draw), share)[:, 0]
    rows = slow_rows(design, draw, 0)
    for time in (0, 1, 5, len(learnt) - 1):
        joint = rows[:, :time].sum(axis=1) + stats.norm.logpdf(FINE, 0, draw.unit_spread)
        expected = FINE[np.exp(joint - logsumexp(joint)).cumsum().searchsorted(share)]
        assert learnt[time] == pytest.approx(expected, abs=0.05)
