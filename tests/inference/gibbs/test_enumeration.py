"""The enumeration against one dense Gaussian over all observed rows."""

from dataclasses import replace

import numpy as np
import pytest
from bayes_rded.inference.gibbs.curve_priors import curve_priors
from bayes_rded.inference.gibbs.enumeration import Enumeration, Menu
from scipy.linalg import block_diag
from scipy.special import betaln, logsumexp

from bayes_rded.api.model import DelayModel
from bayes_rded.dynamics.simulator.panels import simulate
from bayes_rded.model.design import Design
from bayes_rded.model.layout import lay_out
from bayes_rded.model.prior import draw_parameters
from bayes_rded.model.spec import Delay, Drift
from tests.inference.gibbs.collapsing import collapse

PAPER = DelayModel.from_toml("paper")
COVARIATES = {
    "weighted": Delay(min_lag=1, lag_prior=[1, 4, 2]),
    "spread": Delay(kind="distributed", min_lag=1),
    "plain": Delay(),
}


class Case:
    """A small panel with gaps, at one value of the drift, in fast and in dense form."""

    def __init__(self, shocks, own_past, rich=False):
        self.model = model = replace(
            PAPER,
            own_past=own_past,
            history=1,
            max_lag=3,
            basis_size=4,
            lag_basis_size=2,
            prior_inclusion=0.2,
            covariates=COVARIATES,
            drift=replace(Drift() if rich else PAPER.drift, shocks=shocks, student_t=False),
            **{"spread": True, "periods": [3], "nonlinear": ["plain"]} if rich else {},
        )
        truth = simulate(
            model, units=4, times=12, covariates=3, active=1, noise=3, groups=2, seed=1
        )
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
        if rich:
            self.set_unit_parts()
        self.collapse = collapse(design, draw)
        self.fast, self.rich = self.enumeration(), rich
        self.build_dense()

    def build_dense(self):
        design, draw = self.design, self.draw
        self.time, self.unit = time, unit = np.nonzero(design.observed)
        self.growth = design.growth[time, unit]
        log_scale = draw.log_scale + draw.unit_log_scale[unit]
        log_scale += self.equation.basis.values[time] @ draw.time_log_scale
        scale = self.equation.scale_floor + np.exp(log_scale + 0.25 * design.level[time, unit])
        run = np.cumsum(~design.observed, axis=0)[time, unit]
        together = (unit[:, None] == unit) & (run[:, None] == run)
        apart = np.abs(time[:, None] - time)
        self.noise = together * np.outer(scale, scale) * 0.6**apart / (1 - 0.6**2)
        if self.rich:
            self.add_unit_parts()
        else:
            self.noise += draw.shock_scale**2 * (-0.4) ** apart

    def set_unit_parts(self):
        draw = self.draw
        draw.group_scale, draw.group_autocorrelation, draw.reading_scale = 0.5, 0.3, 0.8
        draw.effect_spread[:], draw.unit_effect[:] = (0, 0.4, 0), 0
        draw.coefficient[self.equation.features[-1]] = 0

    def add_unit_parts(self):
        """Integrate the units' own parts out, and make the sheared series further data.

        Their values u + H f are normal about H f, with the series' own prior covariance.
        """
        design, draw, equation, time, unit = (
            self.design,
            self.draw,
            self.equation,
            self.time,
            self.unit,
        )
        functions = equation.functions(draw)[time]
        own = functions * draw.part_spread[equation.part_of_function]
        own = np.column_stack([own, 0.4 * design.values(equation.drivers[1], 0)[time, 0, unit]])
        apart = np.abs(time[:, None] - time)
        errors = 0.8**2 * (2.0 * (apart == 0) - (apart == 1))
        shared = np.einsum("rk,rkd->rd", functions, design.traits[unit])
        shared *= draw.trait_spread[equation.part_of_trait]
        self.noise += (unit[:, None] == unit) * (own @ own.T + errors) + shared @ shared.T
        steps = np.abs(np.subtract.outer(equation.window, equation.window))
        series = [0.7**2 * (-0.4) ** steps] * equation.drift.shocks + [0.5**2 * 0.3**steps] * 2
        self.noise = block_diag(self.noise, *series)
        self.growth = self.stacked(design.growth, self.collapse.held)

    def stacked(self, values, series):
        rows = np.concatenate(series).reshape(-1, len(values))
        left = values - rows[-2:].T[:, self.design.group_of] - rows[:-2].sum(axis=0)[:, None]
        return np.append(left[self.time, self.unit], rows)

    def enumeration(self, menus=None):
        gram, draw = self.collapse.now.gram, self.draw
        return Enumeration(gram, curve_priors(self.equation), draw, self.rng, menus)

    def columns(self, index, option):
        if self.rich:
            values, zero = self.design.values(index, option), self.equation.blank(4)
            whole = [
                f * b[:, None] for f in values.swapaxes(0, 1) for b in self.equation.basis.values.T
            ]
            return np.transpose([self.stacked(x, self.collapse.shear.held(zero, x)) for x in whole])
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
        for option in range(self.equation.terms[index].options):
            own = self.columns(index, option)
            table.append(self.log_marginal(without + own @ self.priors(index) @ own.T))
        return np.array(table) - self.log_marginal(without)

    def lag_table(self, index):
        """P(included, lag), with the beta-binomial prior on inclusion in closed form."""
        evidence, term = self.log_evidence(index), self.equation.terms[index]
        by_lag = logsumexp(evidence, axis=(1, 2)) + np.log(term.lag_prior / evidence[0].size)
        absent = -np.inf
        if term.selectable:
            drivers = self.equation.drivers
            others = sum(self.draw.amplitude[i] >= 0 for i in drivers if i != index)
            rest = 1 / self.model.prior_inclusion - 1 + len(drivers) - 1 - others
            absent = betaln(1 + others, rest + 1) - betaln(2 + others, rest)
        return np.exp(by_lag - logsumexp([*by_lag, absent]))


CASES = {
    "shocks": (True, "distributed"),
    "no shocks": (False, "discrete"),
    "every part": (True, "distributed", True),
    "every part but shocks": (False, "discrete", True),
}


@pytest.fixture(params=CASES)
def case(request):
    return Case(*CASES[request.param])


def test_the_columns_are_the_lagged_centred_covariates():
    case = Case(*CASES["shocks"])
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
    weighted, _, plain = case.equation.drivers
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
    drivers, draw = case.equation.drivers, case.draw
    lag_changes = entries = 0
    for sweep in range(200):
        if sweep >= 12 and lag_changes and entries:
            break
        for index in np.flatnonzero(~case.equation.varied(draw))[1:]:
            before, expected = draw.copy(), case.lag_table(index)
            np.testing.assert_allclose(case.fast.update(index), expected, atol=1e-7)
            stayed = min(before.amplitude[index], draw.amplitude[index]) >= 0
            lag_changes += stayed and before.option[index] != draw.option[index]
            entries += before.amplitude[index] < 0 <= draw.amplitude[index]
        case.fast.swap(np.array(drivers))
        case.fast.rescale(0)
    assert lag_changes and entries


def test_coefficients_are_drawn_from_the_dense_posterior(case):
    for index in np.flatnonzero(~case.equation.varied(case.draw))[::-1]:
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


def test_the_collapsed_marginal_changes_with_the_noise_as_the_dense_one_does():
    """The shear stays that of the first, as it does in a move along the ridge."""
    first, second = (Case(*CASES["every part"]) for _ in range(2))
    trial = second.draw
    trial.part_spread, trial.trait_spread = 0.5 * trial.part_spread, 2 * trial.trait_spread
    trial.log_scale = 0.4
    second.collapse, before = first.collapse, first.collapse.now.log_marginal
    second.build_dense()
    dense = []
    for case in (first, second):
        columns, prior = case.present()
        dense.append(case.log_marginal(case.noise + columns @ prior @ columns.T))
    first.collapse._try(trial, 1e9)
    assert first.collapse.now.log_marginal - before == pytest.approx(dense[1] - dense[0], abs=1e-6)
    assert abs(dense[1] - dense[0]) > 0.1


def test_a_spread_delay_s_column_is_the_weighted_mean_of_its_lags_columns():
    case = Case(*CASES["every part"])
    index = case.equation.drivers[-1]
    term, single = case.equation.terms[index], [case.design.values(index, lag) for lag in range(4)]
    assert term.options > 4 and term.width > 1
    for option, shares in enumerate(term.profiles):
        assert shares.sum() == pytest.approx(1)
        expected = sum(share * values for share, values in zip(shares, single, strict=True))
        np.testing.assert_allclose(case.design.values(index, option), expected, atol=1e-12)
