"""A small panel with gaps, at one value of the drift, as one dense Gaussian over its rows."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from bayes_rded import Delay, DelayModel, Drift, simulate
from bayes_rded.inference.gaussian.curve_priors import Priors
from bayes_rded.inference.gaussian.gram import Gram
from bayes_rded.model.families import Level
from bayes_rded.model.families.likelihood import NormalRows
from bayes_rded.model.inputs import Inputs
from bayes_rded.model.layout import lay_out
from bayes_rded.model.prior_draws import draw_parameters

PAPER = DelayModel.from_toml("paper")
COVARIATES = {
    "weighted": Delay(min_lag=1, lag_prior=[1, 4, 2]),
    "spread": Delay(kind="distributed", min_lag=1),
    "plain": Delay(),
}
RICH = {"spread": True, "rebound": True, "steady": True, "periods": [3], "nonlinear": ["plain"]}
RICH |= {"free_surface": True, "history": 2, "lag_basis_size": 3}
CASES = {
    "shocks": (True, "distributed"),
    "no shocks": (False, "discrete"),
    "every part": (True, "distributed", True),
    "every part but shocks": (False, "discrete", True),
}


class Case:
    def __init__(self, shocks, own_past, rich=False, *, times=12, groups=True):
        drift = Drift(group_shocks=groups) if rich else PAPER.drift
        model = replace(
            PAPER,
            own_past=own_past,
            history=1,
            max_lag=3,
            basis_size=4,
            lag_basis_size=2,
            prior_inclusion=0.2,
            covariates=COVARIATES,
            drift=replace(drift, shocks=shocks, student_t=False),
        )
        self.model = model = replace(model, **RICH if rich else {})
        size = {"units": 4, "times": times, "covariates": 3, "groups": 2}
        truth = simulate(model, active=1, noise=3, seed=1, **size)
        response = truth.panel.response.copy()
        response[0, 8] = response[1, :6] = response[2, -2:] = np.nan
        self.panel = replace(truth.panel, response=response)
        self.design = design = lay_out(
            model, Inputs(self.panel, Level()), range(truth.start, truth.end + 1)
        )
        self.equation = design.equation
        self.rng = rng = np.random.default_rng(2)
        self.draw = draw = draw_parameters(design, rng)
        draw.log_scale, draw.autocorrelation, draw.level_power = 0.1, 0.6, 0.5
        draw.shock_scale, draw.shock_autocorrelation = 0.7 * shocks, -0.4
        draw.amplitude[-3:] = 1, 2, -1
        if rich:
            draw.group_scale, draw.group_autocorrelation = 0.5 * groups, 0.3
            draw.carried[:] = (0.5, -0.2)[: len(draw.carried)]
            draw.reading_scale, draw.effect_spread[:] = 0.8, (0, 0.4, 0)
        shape = design.growth.shape
        self.rows = NormalRows(rng.gamma(4, 0.25, shape), rng.normal(0, 0.3, shape))
        self.time, self.unit = np.nonzero(design.observed)

    def menu(self, index):
        """All delays, or an even spread of them that has every kind."""
        options = self.equation.terms[index].options
        return sorted({*range(0, options, 7 if options > 40 else 1), self.draw.option[index]})

    def gram(self):
        gram = Gram.at(self.design, Priors(self.equation), self.draw, self.rows)
        gram.add([(i, o) for i in range(len(self.equation.terms)) for o in self.menu(i)])
        return gram

    def noise(self):
        """Its mean and covariance, from the matrix that takes it to its innovations."""
        draw, time, unit, rho = self.draw, self.time, self.unit, self.draw.autocorrelation
        exponent = draw.log_scale + draw.unit_log_scale[unit]
        exponent += self.equation.basis.values[time] @ draw.time_log_scale
        exponent += draw.level_power / 2 * self.design.recent[time, unit]
        follows = (unit[:, None] == unit) & (time[:, None] == time + 1)
        gains = np.where(follows.any(axis=1), 1, np.sqrt(1 - rho**2))
        whitening = (np.diag(gains) - rho * follows) / (
            self.equation.scale_floor + np.exp(exponent)
        )
        colour = np.linalg.inv(whitening)
        return colour @ self.rows.offset[time, unit], colour / self.rows.weight[
            time, unit
        ] @ colour.T

    def latent(self):
        """The covariance of all but the noise and the terms."""
        design, draw, equation, time, unit = (
            self.design,
            self.draw,
            self.equation,
            self.time,
            self.unit,
        )
        functions, apart = equation.functions(draw)[time], np.abs(time[:, None] - time)
        own = functions * draw.part_spread[equation.part_of_function]
        for index, spread in zip(equation.varying, draw.effect_spread, strict=True):
            option, term = draw.option[index], equation.terms[index]
            weights = self.pushes(index, option, term.delay.profiles[option])
            usual = design.series[index][term.delay.further :, 0].mean(axis=0) * term.usual_share
            feature = self.features(index, weights)[:, 0] - weights.sum() * usual[unit]
            own = np.column_stack([own, spread * feature])
        errors = draw.reading_scale**2 * (2.0 * (apart == 0) - (apart == 1))
        traits = np.einsum("rk,rkd->rd", functions, design.mundlak[unit])
        traits *= draw.mundlak_spread[equation.part_of_mundlak]
        group = design.group_of[unit]
        total = (unit[:, None] == unit) * (own @ own.T + errors) + traits @ traits.T
        total += (group[:, None] == group) * draw.group_scale**2 * draw.group_autocorrelation**apart
        return total + draw.shock_scale**2 * draw.shock_autocorrelation**apart

    def growth(self):
        return self.design.growth[self.time, self.unit] - self.noise()[0]

    def pushes(self, index, option, shape):
        """The weights on the lags: the shape, less what the own past would carry of it."""
        undone = self.equation.terms[index].delay.undone[option]
        return np.convolve(shape, np.append(1, -self.draw.carried)) if undone else shape

    def features(self, index, weights):
        series, span = self.design.series[index], self.equation.terms[index].delay.span
        lagged = (series[self.time + span - 1 - lag, :, self.unit] for lag in range(span))
        return sum(weight * values for weight, values in zip(weights, lagged, strict=False))

    def columns(self, index, option):
        """The curves' coefficients, and then a free shape's weight on each lag."""
        delay, basis = self.equation.terms[index].delay, self.equation.basis.values[self.time]
        shapes = [delay.profiles[option], *(np.eye(len(delay.lags)) if delay.free[option] else ())]
        first, *others = (self.features(index, self.pushes(index, option, s)) for s in shapes)
        moving = (first[:, :, None] * basis[:, None]).reshape(len(basis), -1)
        gain = delay.gains[delay.growth[option]][self.unit, None] if delay.growth[option] else 1
        return gain * np.hstack([moving, *others])

    def priors(self, index, option):
        """The covariance of those at each amplitude and kernel."""
        term = self.equation.terms[index]
        delay, each = term.delay, np.eye(term.width)
        across = delay.covariances[option] if len(delay.covariances) else each
        roots = [delay.root(option)] if delay.free[option] else []
        departures = [np.kron(root @ root.T, each) for root in roots]
        kernels = self.equation.basis.covariances
        whole = [block_diag(np.kron(across, kernel), *departures) for kernel in kernels]
        return np.multiply.outer(term.amplitudes**2, whole)

    def present(self, but=None):
        """The columns and the prior covariance of the present terms."""
        draw = self.draw
        kept = [index for index in np.flatnonzero(draw.amplitude >= 0) if index != but]
        columns = np.hstack([self.columns(index, draw.option[index]) for index in kept])
        priors = (self.priors(i, draw.option[i])[draw.amplitude[i], draw.kernel[i]] for i in kept)
        return columns, block_diag(*priors)

    def covariance(self, but=None):
        columns, prior = self.present(but)
        return self.noise()[1] + self.latent() + columns @ prior @ columns.T

    def log_marginal(self, covariance):
        """For a stack of covariances, without the constant of the rows' weights."""
        growth = self.growth()
        squares = np.linalg.solve(covariance, growth) @ growth
        weights = np.log(self.rows.weight[self.time, self.unit]).sum()
        return -(squares + np.linalg.slogdet(covariance)[1] + weights) / 2

    def log_evidence(self, index, options, replacing=None):
        without, table = self.covariance(index if replacing is None else replacing), []
        for option in options:
            own = self.columns(index, option)
            table.append(self.log_marginal(without + own @ self.priors(index, option) @ own.T))
        return np.array(table) - self.log_marginal(without)
