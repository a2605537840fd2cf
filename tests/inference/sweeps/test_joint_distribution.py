"""A sweep must leave the joint distribution of parameters and data unchanged.

Parameters drawn from the prior are an exact posterior draw for the data drawn from them, and stay
one after any number of correct sweeps. So any statistic of the two has a mean change of zero, and
independent replicates give a z-score that needs no allowance for slow mixing.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from bayes_rded.api.model import DelayModel
from bayes_rded.dynamics.simulator.panels import simulate
from bayes_rded.inference.gaussian import enumeration
from bayes_rded.inference.gaussian.enumeration import Enumeration
from bayes_rded.inference.modes.hyperparameters import Hyperparameters
from bayes_rded.inference.modes.mode import Guide
from bayes_rded.inference.scales import Scales
from bayes_rded.inference.sweeps import noise
from bayes_rded.inference.sweeps.chain import Chain, Sampler
from bayes_rded.model import priors
from bayes_rded.model.distributions import Gamma, HalfCauchy, Normal
from bayes_rded.model.families import family_of
from bayes_rded.model.inputs import Inputs
from bayes_rded.model.layout import lay_out
from bayes_rded.model.parts import noise as noise_part
from bayes_rded.model.prior_draws import draw_growth, draw_parameters
from bayes_rded.model.spec import SWITCHES, Delay, Drift

LIMIT = 4.2  # a correct sampler passes it on each statistic 99,997 times in 100,000
REPLICATES = 800  # enough to show twice the prior odds of a driver
PAPER = DelayModel.from_toml("paper")
SPIKE_AND_SLAB = replace(
    PAPER,
    own_past="discrete",
    history=1,
    max_lag=2,
    basis_size=4,
    lag_basis_size=2,
    prior_inclusion=0.4,
    covariates={"weighted": Delay(lag_prior=[6, 1, 3]), "spread": Delay(kind="distributed")},
)
HORSESHOE = replace(SPIKE_AND_SLAB, sparsity="horseshoe", smooth="spline", own_past="distributed")
EVERY_PART = replace(
    SPIKE_AND_SLAB, drift=Drift(), periods=[3], nonlinear=["u2"], **dict.fromkeys(SWITCHES, True)
)
MODELS = {"spike-and-slab": SPIKE_AND_SLAB, "horseshoe": HORSESHOE, "every part": EVERY_PART}
MODELS["counts"] = COUNTS = replace(EVERY_PART, own_past="distributed", history=2, nonlinear=[])

MODELS["dependence"] = replace(
    EVERY_PART,
    periods=[],
    prior_inclusion=0.6,
    modifier=["weighted=u2", "weighted=u1"],
    drift=Drift(wander=False, factors=0, reading_error=False),
)


def tiny_design(model):
    units = 4 if model.drift.group_shocks else 3
    truth = simulate(
        replace(model, modifier=()), units=units, times=8, covariates=4, active=0, groups=2, seed=0
    )
    truth.panel.response[0, 6] = np.nan
    truth.panel.covariates[3] = truth.panel.covariates[2] + 0.2 * truth.panel.covariates[3]
    panel = truth.panel
    if model is COUNTS:
        exposure = np.geomspace(0.3, 300, units)[:, None] * np.ones_like(panel.response)
        counts = np.random.default_rng(0).poisson(exposure) + 0 * panel.response
        panel = replace(panel, response=counts, response_kind="count", exposure=exposure)
    return lay_out(model, Inputs(panel, family_of(panel)), range(truth.start, truth.end + 1))


def unit_statistics(design, draw):
    """Each spread, and the size of what it spreads."""
    equation, values = design.equation, {}
    apart = draw.unit_coefficient - design.mundlak @ draw.mundlak_coefficient
    for number, part in enumerate(equation.parts):
        own, spread = apart[:, equation.part_of_function == number], draw.part_spread[number]
        values[f"{part.name} spread"] = np.log(spread)
        values[f"{part.name} size"] = np.abs(own / spread).sum()
        values[f"{part.name} mean"] = np.abs(own.mean(axis=0) / spread).sum()
        if part.mundlak:
            shared = draw.mundlak_coefficient[equation.part_of_mundlak == number]
            values[f"{part.name} trait spread"] = np.log(draw.mundlak_spread[number])
            values[f"{part.name} traits"] = np.abs(shared / draw.mundlak_spread[number]).sum()
    for name, spread, scattered in (
        ("groups", draw.group_scale, draw.group_shock),
        ("reading", draw.reading_scale, draw.reading),
        *zip(equation.varying, draw.effect_spread, draw.unit_effect, strict=True),
    ):
        values[f"{name} varies"], values[f"{name} spread"] = spread > 0, np.arctan(4 * spread)
        values[f"{name} size"] = np.sum(np.abs(scattered / spread) - 0.8) if spread else 0
    values["factors"] = np.abs(draw.factor).sum()
    values["factor autocorrelation"] = np.abs(draw.factor_autocorrelation).sum()
    return values | {"group autocorrelation": abs(draw.group_autocorrelation)}


def statistics(design, draw):
    equation = design.equation
    scale, residual = design.noise_scale(draw), design.residual(draw)
    innovations = noise_part.innovations(design, residual / scale, draw.autocorrelation)
    present = draw.amplitude >= 0
    centred = {
        "log_scale": draw.log_scale / 1.5,
        "level_power": draw.level_power,
        "autocorrelation": draw.autocorrelation,
        "shock_autocorrelation": draw.shock_autocorrelation,
        "log shock_scale": np.log(draw.shock_scale),
        "log tails": np.log((min(draw.degrees_of_freedom, 1e9) - 2) / 17),
        "log unit_spread": np.log(draw.unit_spread / 0.17),
        "log time_spread": np.log(draw.time_spread / 0.17),
    }
    values = centred | {f"|{name}|": abs(value) for name, value in centred.items()}
    values |= {
        "log likelihood": design.likelihood(draw, residual).log_density().sum(),
        "innovations": np.log1p(innovations**2).sum(),
        "unit scales": np.abs(draw.unit_log_scale / draw.unit_spread).sum(),
        "time scale": np.abs(draw.time_log_scale / draw.time_spread).sum(),
        "shocks": np.abs(draw.shock / draw.shock_scale).sum(),
        "present": present.sum(),
        "present squared": (present[-4:].sum() - 1.6) ** 2,
        "amplitudes": draw.amplitude.sum(),
    }
    for index, term in enumerate(equation.terms):
        size = np.abs(draw.coefficient[equation.features[index]]).sum()
        values |= {
            f"{index} present": present[index],
            f"{index} amplitude": draw.amplitude[index],
            f"{index} lag 0": draw.option[index] == 0,
            f"{index} spread out": draw.option[index] >= len(term.lags),
            f"{index} shape": present[index] * (draw.kernel[index] - 2.5),
            f"{index} coefficients": size / term.amplitudes[draw.amplitude[index]],
        }
    return values | unit_statistics(design, draw)


def arbitrary_guide(equation, draw, rng):
    """A made-up mode, and short menus that are offered with lopsided chances."""
    every = replace(draw, reading_scale=rng.integers(2) * equation.error_model.reading_error)
    spreads = Hyperparameters.of(equation, replace(every, effect_spread=1 + draw.effect_spread))
    size, terms = len(spreads.keys), equation.terms
    root = rng.normal(0, 0.3 / np.sqrt(size), (size, size)) + 0.3 * np.eye(size)
    chances = np.zeros((len(terms), max(term.options for term in terms)))
    for row, term in zip(chances, terms, strict=True):
        row[: term.options] = (2 * rng.dirichlet(np.full(term.options, 3))).clip(max=1)
    chances = chances[equation.leader]
    entrances = rng.random(chances.shape) * (chances > 0)
    entrances *= np.isin(np.arange(len(terms)), equation.varying)[:, None] / entrances.sum()
    offered = np.exp(rng.normal(-1, 0.5, chances.shape))
    centre = rng.normal(-0.3, 0.3, size)
    return Guide(spreads, centre, root @ root.T, chances, entrances, offered)


def z_scores(model, replicates, *, sweeps=4, believed=None):
    """The changes' z-scores. `believed` alters the equation that the sampler is given."""
    design, changes = tiny_design(model), []
    equation = believed(design.equation) if believed else design.equation
    for seed in np.random.SeedSequence(1).spawn(replicates):
        rng = np.random.default_rng(seed.spawn(1)[0])
        truth = draw_parameters(design, rng)
        data = replace(design, growth=draw_growth(design, truth, rng))
        if not data.equation.family.additive and data.seen.max() > 1e9:
            continue  # a choice by the data leaves each posterior as it is
        sampler = Sampler(replace(data, equation=equation))
        chain = Chain(truth.copy(), arbitrary_guide(equation, truth, rng), rng, sweeps=100)
        tables = np.mean([sampler.sweep(chain)[1] for _ in range(sweeps)], axis=0)
        before, after = statistics(data, truth), statistics(data, chain.draw)
        for index in equation.drivers:  # the tables, which are what a fit reports
            included = equation.included(index, truth.amplitude[index])
            before[f"{index} table"], after[f"{index} table"] = included, tables[index].sum()
            before[f"{index} table at lag 0"] = included and truth.option[index] == 0
            after[f"{index} table at lag 0"] = tables[index, 0]
        changes.append([float(after[name]) - float(before[name]) for name in before])
    size = np.sqrt(np.square(changes).sum(axis=0))
    return dict(zip(before, np.sum(changes, axis=0) / np.where(size, size, 1), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n == "every part" else pytest.mark.study) for n in MODELS]
)
def test_sweeps_keep_the_joint_distribution(name, monkeypatch):
    swap, swapped = Enumeration.swap, []

    def counted(self, group):
        before = self.draw.amplitude >= 0
        swap(self, group)
        swapped.append((before != (self.draw.amplitude >= 0)).any())

    monkeypatch.setattr(Enumeration, "swap", counted)
    scores = z_scores(MODELS[name], REPLICATES)
    assert not {name: score for name, score in scores.items() if not abs(score) < LIMIT}
    assert sum(swapped) > 60


@pytest.mark.slow
@pytest.mark.study
def test_wrong_priors_are_caught(monkeypatch):
    def believed(equation):
        terms, delay = list(equation.terms), equation.terms[2].delay
        terms[2] = replace(terms[2], delay=replace(delay, shape_prior=delay.prior[[1, 0, 2]]))
        eager = tiny_design(replace(SPIKE_AND_SLAB, prior_inclusion=0.7)).equation.sparsity
        return replace(equation, terms=tuple(terms), sparsity=eager)

    update_spreads = noise.update_scale_sds

    def with_wrong_rate(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(priors, "SCALE_PRECISION", Gamma(2.0, 3 * priors.SCALE_PRECISION.rate))
            update_spreads(*arguments)

    def with_a_narrow_power(*arguments, update=Scales.update):
        with monkeypatch.context() as patch:
            patch.setattr(priors, "LEVEL_POWER", Normal(0.3))
            return update(*arguments)

    monkeypatch.setattr(noise, "update_scale_sds", with_wrong_rate)
    monkeypatch.setattr(Scales, "update", with_a_narrow_power)
    scores = z_scores(SPIKE_AND_SLAB, 150, believed=believed)
    for name in ("2 lag 0", "present", "log unit_spread", "|level_power|"):
        assert abs(scores[name]) > LIMIT, name


@pytest.mark.slow
@pytest.mark.study
def test_wrong_priors_of_the_unit_parts_are_caught(monkeypatch):
    right = HalfCauchy.log_density
    monkeypatch.setattr(HalfCauchy, "log_density", lambda prior, sd: right(prior, sd / 5))
    rare = replace(priors.EFFECT_SPREAD, presence=0.01)
    monkeypatch.setattr(
        enumeration, "priors", SimpleNamespace(**vars(priors) | {"EFFECT_SPREAD": rare})
    )
    scores = z_scores(EVERY_PART, REPLICATES)
    for name in ("baseline spread", "wander spread", "groups spread", "present"):
        assert abs(scores[name]) > LIMIT, name
