"""The enumeration against one dense Gaussian over all observed rows."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import betaln, logsumexp

from bayes_rded.api.model import DelayModel
from bayes_rded.dynamics.simulation import simulate
from bayes_rded.inference.gibbs.enumeration import Enumeration, Menu, curve_priors
from bayes_rded.inference.gibbs.gram import BasisProducts, Gram
from bayes_rded.inference.gibbs.noise import draw_precision
from bayes_rded.inference.gibbs.shocks import Shocks
from bayes_rded.model.design import Design
from bayes_rded.model.layout import lay_out
from bayes_rded.model.prior import draw_parameters
from bayes_rded.model.spec import Delay, Drift

COVARIATES = {
    "weighted": Delay(min_lag=1, lag_prior=[1, 4, 2]),
    "spread": Delay(kind="distributed", min_lag=1),
    "plain": Delay(),
}


class Case:
    """A small panel with gaps, at one value of the drift, in fast and in dense form."""

    def __init__(self, shocks, own_past):
        self.model = model = DelayModel(
            own_past=own_past,
            history=1,
            max_lag=3,
            basis_size=4,
            lag_basis_size=2,
            prior_inclusion=0.2,
            covariates=COVARIATES,
            drift=Drift(shocks=shocks, student_t=False),
        )
        truth = simulate(model, units=4, times=12, covariates=3, active=1, noise=3, seed=1)
        response = truth.panel.response.copy()
        response[0, 8] = response[1, :6] = response[2, -2:] = np.nan
        self.panel = replace(truth.panel, response=response)
        self.equation = lay_out(model, self.panel, range(truth.start, truth.end + 1))
        self.design = design = Design.build(self.equation, self.panel)
        self.rng = rng = np.random.default_rng(2)
        self.draw = draw = draw_parameters(design, rng)
        draw.log_scale, draw.autocorrelation, draw.level_power = 0.1, 0.6, 0.5
        draw.shock_scale, draw.shock_autocorrelation = 0.7 * shocks, -0.4
        draw.amplitude[-3:] = 1, 2, -1
        self.fast = self.enumeration()

        self.time, self.unit = time, unit = np.nonzero(design.observed)
        self.growth = design.growth[time, unit]
        log_scale = draw.log_scale + draw.unit_log_scale[unit]
        log_scale += self.equation.basis.values[time] @ draw.time_log_scale
        scale = self.equation.scale_floor + np.exp(log_scale + 0.25 * design.level[time, unit])
        run = np.cumsum(~design.observed, axis=0)[time, unit]
        together = (unit[:, None] == unit) & (run[:, None] == run)
        apart = np.abs(time[:, None] - time)
        self.noise = together * np.outer(scale, scale) * 0.6**apart / (1 - 0.6**2)
        self.noise += draw.shock_scale**2 * (-0.4) ** apart

    def enumeration(self, menus=None):
        design, draw = self.design, self.draw
        bands = draw_precision(design, draw, design.residual(draw), self.rng)
        factor = Shocks(bands).cholesky(draw) if self.model.drift.shocks else None
        gram = Gram(design, BasisProducts(self.equation.basis.values), bands, factor)
        return Enumeration(gram, curve_priors(self.equation), draw, self.rng, menus)

    def columns(self, index, option):
        features = self.design.values(index, option)[self.time, :, self.unit]
        basis = self.equation.basis.values[self.time]
        return (features[:, :, None] * basis[:, None]).reshape(len(basis), -1)

    def priors(self, index):
        """The coefficients' prior covariance at each amplitude and shape."""
        term = self.equation.terms[index]
        shapes = [np.kron(np.eye(term.width), shape) for shape in self.equation.basis.covariances]
        return np.multiply.outer(term.amplitudes**2, shapes)

    def present(self, but=None):
        """The columns and the prior covariance of the present terms."""
        draw = self.draw
        kept = [index for index in np.flatnonzero(draw.amplitude >= 0) if index != but]
        columns = np.hstack([self.columns(index, draw.option[index]) for index in kept])
        return columns, block_diag(
            *(self.priors(i)[draw.amplitude[i], draw.shape[i]] for i in kept)
        )

    def log_marginal(self, covariance):
        """The normal log density of the growth, up to a constant, for a stack of covariances."""
        squares = np.linalg.solve(covariance, self.growth) @ self.growth
        return -(squares + np.linalg.slogdet(covariance)[1]) / 2

    def log_evidence(self, index, replacing=None):
        columns, prior = self.present(but=index if replacing is None else replacing)
        without, table = self.noise + columns @ prior @ columns.T, []
        for option in range(len(self.equation.terms[index].lags)):
            own = self.columns(index, option)
            table.append(self.log_marginal(without + own @ self.priors(index) @ own.T))
        return np.array(table) - self.log_marginal(without)

    def lag_table(self, index):
        """P(included, lag), with the beta-binomial prior on inclusion in closed form."""
        evidence, term = self.log_evidence(index), self.equation.terms[index]
        by_lag = logsumexp(evidence, axis=(1, 2)) + np.log(term.lag_prior / evidence[0].size)
        absent = -np.inf
        if term.selectable:
            drivers = self.equation.indices("driver")
            others = sum(self.draw.amplitude[i] >= 0 for i in drivers if i != index)
            rest = 1 / self.model.prior_inclusion - 1 + len(drivers) - 1 - others
            absent = betaln(1 + others, rest + 1) - betaln(2 + others, rest)
        return np.exp(by_lag - logsumexp([*by_lag, absent]))


@pytest.fixture(params=[(True, "distributed"), (False, "discrete")], ids=["shocks", "no shocks"])
def case(request):
    return Case(*request.param)


def test_the_columns_are_the_lagged_centred_covariates(case):
    index = len(case.equation.terms) - 3
    series = case.panel.covariates[0] - case.panel.covariates[0].mean(axis=0)
    for option, lag in enumerate([1, 2, 3]):
        lagged = series[case.unit, case.time + case.equation.first - lag]
        expected = lagged[:, None] * case.equation.basis.values[case.time]
        scale = case.equation.terms[index].filters[0, 0]
        np.testing.assert_allclose(case.columns(index, option), scale * expected, atol=1e-12)


def test_evidence_equals_the_dense_marginal_likelihood(case):
    assert (case.design.observed & ~case.design.linked)[1:].sum() >= 2
    for index in range(len(case.equation.terms)):
        fast = case.fast.log_evidence(index)
        np.testing.assert_allclose(fast, case.log_evidence(index), atol=1e-6)


def test_evidence_for_a_replacement_equals_the_dense_one(case):
    last = len(case.equation.terms) - 1
    for leaving in (last - 1, last - 2):
        fast = case.fast.log_evidence(last, leaving)
        np.testing.assert_allclose(fast, case.log_evidence(last, leaving), atol=1e-6)


def test_evidence_on_menus_equals_the_dense_one_at_those_lags(case):
    weighted, _, plain = case.equation.indices("driver")
    case.draw.option[weighted] = 2
    menus = {
        weighted: Menu(np.array([0, 2]), np.ones(2)),
        plain: Menu(np.array([1, 3]), np.ones(2)),
    }
    fast = case.enumeration(menus)
    for index in [plain, weighted] * 4:
        dense = case.log_evidence(index)[menus[index].options]
        np.testing.assert_allclose(fast.log_evidence(index), dense, atol=1e-6)
        fast.update(index)


def test_tables_stay_exact_while_terms_enter_leave_and_change_lag(case):
    drivers, draw = case.equation.indices("driver"), case.draw
    lag_changes = entries = 0
    for _ in range(12):
        for index in range(1, len(case.equation.terms)):
            before, expected = draw.copy(), case.lag_table(index)
            np.testing.assert_allclose(case.fast.update(index), expected, atol=1e-7)
            stayed = min(before.amplitude[index], draw.amplitude[index]) >= 0
            lag_changes += stayed and before.option[index] != draw.option[index]
            entries += before.amplitude[index] < 0 <= draw.amplitude[index]
        case.fast.swap(np.array(drivers))
        case.fast.rescale(0)
    assert lag_changes and entries


def test_coefficients_are_drawn_from_the_dense_posterior(case):
    for index in range(len(case.equation.terms) - 1, -1, -1):
        case.fast.update(index)
    columns, prior = case.present()
    weighted = np.linalg.solve(case.noise, columns)
    precision = columns.T @ weighted + np.linalg.inv(prior)
    mean = np.linalg.solve(precision, weighted.T @ case.growth)
    rows = np.repeat(case.draw.amplitude >= 0, [term.width for term in case.equation.terms])
    draws = np.empty((2000, len(mean)))
    for values in draws:
        case.fast.draw_coefficients()
        values[:] = case.draw.coefficient[rows].ravel()
    assert not case.draw.coefficient[~rows].any()
    standard = (draws - mean) @ np.linalg.cholesky(precision)
    error = 1 / np.sqrt(len(draws))
    assert np.abs(standard.mean(axis=0)).max() < 4.5 * error
    assert np.abs(np.cov(standard.T) - np.eye(len(mean))).max() < 6 * error
