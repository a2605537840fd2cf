"""The PyMC model's density, against a slow enumeration in the equation's own unknowns."""

from dataclasses import fields, replace
from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import stats
from scipy.special import logsumexp

from bayes_rded import Delay, DelayModel, Drift, Panel
from bayes_rded.inference.nuts.graph import Graph
from bayes_rded.inference.nuts.limit import _fixed
from bayes_rded.inference.nuts.pilot import run_pilot
from bayes_rded.inference.pymc_numpy import NUMPY
from bayes_rded.model import priors
from bayes_rded.model.derived_terms import Modifier
from bayes_rded.model.parts.noise import innovations
from bayes_rded.model.preparation import prepare
from bayes_rded.model.terms import CurvedDriver, Driver, SecondDelay

SMALL = {"max_lag": 1, "history": 2, "basis_size": 4, "lag_basis_size": 2}
PLAIN = Drift(**{part.name: False for part in fields(Drift) if part.name != "level_window"})
MODELS = {
    "hybrid": replace(
        DelayModel.from_toml("paper"),
        **SMALL,
        covariates={"b": Delay(min_lag=1, lag_prior=[3, 0, 1])},
    ),
    "every part": DelayModel(**SMALL, periods=[3], nonlinear=["b"], covariates={"b": Delay(lag=1)}),
    "horseshoe, own lag, distributed driver, plain drift": DelayModel(
        **SMALL,
        own_past="discrete",
        covariates={"b": Delay(kind="distributed")},
        sparsity="horseshoe",
        smooth="spline",
        periods=[3],
        drift=PLAIN,
    ),
    "a modifier, neighbours and a second delay": DelayModel(
        **SMALL,
        spread=False,
        rebound=False,
        nonlinear=["b"],
        modifier={"a": "side"},
        neighbours=[("p", "q"), ("q", "p"), ("r", "s"), ("s", "r")],
        drift=PLAIN,
    ),
    "counts": DelayModel(**SMALL, spread=False, rebound=False),
    "nothing to sum over": DelayModel(**SMALL, drivers="instant", sparsity="none"),
}


@pytest.fixture(autouse=True)
def no_compiling():
    with pytensor.config.change_flags(mode=NUMPY):
        yield


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(3)
    table = pd.DataFrame(list(product("pqrs", range(20))), columns=["unit", "time"])
    table[["a", "b"]] = rng.normal(size=(80, 2))
    table["x"] = (1 + rng.normal(size=80) + 0.4 * np.roll(table["a"], 2)).cumsum()
    table.loc[30, "x"] = np.nan
    table["side"] = table["unit"] < "r"
    return Panel.from_frame(table, unit="unit", time="time", response="x", group="side")


def graph_of(model, panel):
    design = _fixed(prepare(replace(model, rebound=False, free_surface=False), panel)[1])
    draws = run_pilot(design, np.random.SeedSequence(0), 1)
    return design, Graph(design, draws), draws[0, -1]


@pytest.fixture(scope="module")
def hybrid(panel):
    with pytensor.config.change_flags(mode=NUMPY):
        return graph_of(MODELS["hybrid"], panel)


def log_gaussian(rows, covariance):
    squares = np.sum(rows * np.linalg.solve(covariance, rows.T).T)
    return -(squares + len(rows) * np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2


def log_drift_prior(equation, v):
    parts, total = equation.error_model, stats.norm.logpdf(v["log_scale"], 0, priors.LOG_SCALE.sd)
    spread = stats.gamma(priors.SCALE_PRECISION.shape, scale=1 / priors.SCALE_PRECISION.rate)
    if parts.unit_scale:
        total += spread.logpdf(v["unit_precision"])
        total += stats.norm.logpdf(v["unit_log_scale"], 0, v["unit_precision"] ** -0.5).sum()
    if parts.time_scale:
        covariance = equation.basis.covariances[priors.TIME_SCALE_KERNEL] / v["time_precision"]
        total += spread.logpdf(v["time_precision"])
        total += log_gaussian(v["time_log_scale"][None], covariance)
    if parts.level_scale:
        total += stats.norm.logpdf(v["level_power"], 0, priors.LEVEL_POWER.sd)
    total += stats.norm.logpdf(v.get("doubt_power", []), 0, priors.DOUBT_POWER.sd).sum()
    if parts.autocorrelation:
        total -= np.log(2 * priors.AUTOCORRELATION.bound)
    if parts.student_t:
        tails = stats.gamma(
            priors.EXCESS_DEGREES.shape, priors.LEAST_DEGREES, 1 / priors.EXCESS_DEGREES.rate
        )
        total += tails.logpdf(v["degrees_of_freedom"])
    if parts.shocks:
        apart = np.abs(np.subtract.outer(equation.window, equation.window))
        covariance = v["shock_scale"] ** 2 * v["shock_autocorrelation"] ** apart
        total += log_gaussian(v["shock"][None], covariance)
        total += stats.halfcauchy.logpdf(v["shock_scale"], 0, priors.SHOCK_SCALE.median)
        total -= np.log(2 * priors.SERIES_AUTOCORRELATION.bound)
    return total


def with_unit_parts(design, draw, v):
    """The draw with the parts that the graph builds from standard normals, and their log prior."""
    equation, size = design.equation, stats.halfcauchy(scale=priors.PART_SPREAD.median)
    total = sum(stats.norm.logpdf(value).sum() for name, value in v.items() if "standard" in name)
    if not equation.parts:
        return draw, total
    apart, phi = (
        np.abs(np.subtract.outer(equation.window, equation.window)),
        v["factor_autocorrelation"],
    )
    factor = [
        np.linalg.cholesky(p**apart) @ z for p, z in zip(phi, v["factor_standard"], strict=True)
    ]
    shared = (
        v["trait_standard"]
        * v["trait_size"][np.unique(equation.part_of_mundlak, return_inverse=True)[1]]
    )
    spreads = size.ppf(2 * v["effect_quantile"] - 1), size.ppf(2 * v.get("reading_quantile", 1) - 1)
    draw = replace(
        draw,
        factor=np.array(factor),
        effect_spread=spreads[0],
        unit_effect=spreads[0][:, None] * v["unit_effect_standard"],
        reading=spreads[1] * v["reading_standard"] if "reading_standard" in v else draw.reading,
    )
    expected, spread = design.mundlak @ shared, v["part_spread"][equation.part_of_function]
    total += stats.norm.logpdf(v["unit_coefficient"], expected, spread).sum()
    total += log_gaussian(
        v["group_shock"], v["group_scale"] ** 2 * v["group_autocorrelation"] ** apart
    )
    total += size.logpdf([*v["part_spread"], *v["trait_size"], v["group_scale"]]).sum()
    return draw, total - (len(phi) + 1) * np.log(2 * priors.SERIES_AUTOCORRELATION.bound)


def log_likelihood(design, draw, weight):
    residual, scale = design.residual(draw), design.noise_scale(draw)
    if weight is None:
        return design.likelihood(draw, residual).log_density().sum()
    innovation = innovations(design, residual / scale, draw.autocorrelation)
    normal = design.likelihood(replace(draw, degrees_of_freedom=np.inf), residual).log_density()
    normal += design.observed * (np.log(weight) + (1 - weight) * innovation**2) / 2
    # A row that is not observed has a spare weight, as if its innovation were zero.
    shape = (draw.degrees_of_freedom + ~design.observed) / 2
    return np.sum(normal + stats.gamma.logpdf(weight, shape, scale=2 / draw.degrees_of_freedom))


def enumerate_densely(design, draw, weight, log_pseudo_ratio):
    """The log of the sum over all discrete unknowns, and the table of included lags."""
    equation, terms, sparsity = design.equation, design.equation.terms, design.equation.sparsity
    present, absent, included = [], [], []  # term x level
    for index, term in enumerate(terms):
        rows, shapes = (
            draw.coefficient[equation.features[index]],
            equation.basis_of(term).covariances,
        )
        cells = [[log_gaussian(rows, a**2 * s) for s in shapes] for a in term.amplitudes]
        cells = logsumexp(cells, axis=1, b=equation.basis.kernel_prior)
        weights = (
            sparsity.weights[:, 1:] if term.selectable else np.full(len(cells), 1 / len(cells))
        )
        weights = np.broadcast_to(weights, (len(sparsity.weights), len(cells)))
        cells = np.log(weights) + cells
        present.append(logsumexp(cells, axis=1))
        counted = equation.included(index, np.arange(len(term.amplitudes)))
        included.append(np.exp(logsumexp(cells[:, counted], axis=1) - present[-1]))
        slab = logsumexp(present[-1], b=sparsity.sparsity_prior)
        slab -= np.log(sparsity.sparsity_prior @ weights.sum(axis=1))
        absent.append(np.log(sparsity.weights[:, 0]) + slab + log_pseudo_ratio[index])
        if isinstance(term, SecondDelay):
            present[-1] += np.log(0.2)
            absent[-1] = np.log(0.8) + slab + log_pseudo_ratio[index]
    logs, tables = [], []
    for options in product(*[[-1] * t.optional + [*np.flatnonzero(t.delay.prior)] for t in terms]):
        chosen = {(type(t), t.name): option for t, option in zip(terms, options, strict=True)}
        driver, modifier = chosen.get((Driver, "a"), -1), chosen.get((Modifier, "a:side"), -1)
        tied = min(driver, modifier) >= 0
        second = chosen.get((SecondDelay, "b"), -1) >= 0
        if (tied and driver != modifier) or (second and chosen[CurvedDriver, "b"] < 0):
            continue
        state = replace(draw, option=np.array(options), amplitude=np.minimum(options, 0))
        state.unit_effect = draw.unit_effect * (state.amplitude[equation.varying, None] >= 0)
        by_sparsity = np.log(sparsity.sparsity_prior) + log_likelihood(design, state, weight)
        table = np.zeros((len(by_sparsity), len(terms), max(t.options for t in terms)))
        for index, option in enumerate(options):
            if option < 0:
                by_sparsity += absent[index]
            else:
                by_sparsity += present[index]
                if not (tied and isinstance(terms[index], Modifier)):
                    by_sparsity += np.log(terms[index].delay.prior[option])
                table[:, index, option] = included[index]
        logs.append(by_sparsity)
        tables.append(table)
    total = logsumexp(logs)
    return total, np.tensordot(np.exp(np.array(logs) - total), tables, 2)


def transformed(model, variable):
    transform = model.rvs_to_transforms[variable]
    return variable if transform is None else transform.forward(variable, *variable.owner.inputs)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_density_and_lag_tables_equal_a_dense_enumeration(panel, hybrid, name):
    if name == "counts":
        counts = np.rint(np.abs(np.diff(panel.response, prepend=0)) * 3)
        panel = replace(
            panel,
            response=counts,
            response_kind="count",
            exposure=1 + counts[:, :1] + 0 * np.nan_to_num(counts),
        )
    design, graph, draw = hybrid if name == "hybrid" else graph_of(MODELS[name], panel)
    model, rng = graph.model, np.random.default_rng(1)
    assert (design.observed[1:] & ~design.linked[1:]).any()  # the gap restarts the drift
    free = [variable.name for variable in model.free_RVs]
    renamed = {"mean_log_scale": "log_scale", "excess_degrees": "degrees_of_freedom"}
    natural = [renamed.get(name, name.removesuffix("_raw")) for name in free]
    to_natural = pytensor.function(model.free_RVs, [model[name] for name in natural])
    logp = model.compile_fn(model.logp(jacobian=False), inputs=model.value_vars, point_fn=False)
    to_values = pytensor.function(model.free_RVs, [transformed(model, v) for v in model.free_RVs])
    evaluate = pytensor.function(
        model.free_RVs,
        [model["zoom_prior"], graph.lags.tables, graph.curves.log_pseudo_ratio],
        on_unused_input="ignore",
    )
    start = graph.start(draw)
    start |= {n: rng.uniform(0.7, 0.95, np.shape(v)) for n, v in start.items() if "quantile" in n}
    point = [
        start[name] * rng.uniform(0.8, 1.0, np.shape(start[name]))
        if name in start and "raw" not in name
        else rng.normal(size=model.initial_point()[name].shape)
        for name in free
    ]
    ends = np.cumsum([np.size(value) for value in point])

    def flat_natural(flat):
        parts = [p.reshape(np.shape(v)) for p, v in zip(np.split(flat, ends), point, strict=False)]
        return np.concatenate([value.ravel() for value in to_natural(*parts)])

    flat = np.concatenate([np.ravel(value) for value in point])
    slopes = [
        (flat_natural(flat + h) - flat_natural(flat - h)) / 2e-5 for h in 1e-5 * np.eye(len(flat))
    ]
    values = dict(zip(natural, to_natural(*point), strict=True))
    draw = replace(draw, **{k: v for k, v in values.items() if hasattr(draw, k)})
    zoom_prior, tables, log_pseudo_ratio = evaluate(*point)
    draw, log_parts = with_unit_parts(design, draw, values)
    total, expected = enumerate_densely(design, draw, values.get("weight"), log_pseudo_ratio)
    total += log_parts + log_drift_prior(design.equation, values) + np.linalg.slogdet(slopes)[1]
    assert logp(*to_values(*point)) - zoom_prior == pytest.approx(total, abs=1e-4)
    np.testing.assert_allclose(tables, expected, atol=1e-7)


def test_the_pseudo_prior_of_an_absent_term_integrates_to_one(hybrid):
    design, graph, draw = hybrid
    equation, model, rng = design.equation, graph.model, np.random.default_rng(2)
    evaluate = pytensor.function(
        [model["coefficient_raw"], model["zoom"]],
        [graph.curves.coefficient, graph.curves.log_pseudo_ratio],
    )
    roots, ratios, draw = np.linalg.cholesky(equation.basis.covariances), [], draw.copy()
    for _ in range(2000):  # draws of the last term from the slab
        draw.amplitude[-1] = rng.integers(len(equation.terms[-1].amplitudes))
        draw.kernel[-1] = rng.integers(len(roots))
        curve = roots[draw.kernel[-1]] @ rng.normal(size=equation.basis.size)
        draw.coefficient[-1] = equation.terms[-1].amplitudes[draw.amplitude[-1]] * curve
        start = graph.mixture.start(draw)
        coefficient, log_ratio = evaluate(start["coefficient_raw"], start["zoom"])
        ratios.append(np.exp(log_ratio[-1]))
    np.testing.assert_allclose(coefficient[-1], draw.coefficient[-1], atol=1e-9)
    assert abs(np.mean(ratios) - 1) < 4 * stats.sem(ratios) < 0.2


def test_extra_growth_is_taken_from_the_growth_in_its_own_units(hybrid):
    design, graph, draw = hybrid
    with graph.model.copy() as copy:
        bonus = pm.Normal("bonus")
    pattern = np.random.default_rng(4).normal(size=design.growth.shape) * design.observed
    extended = pm.do(copy, {"extra_growth": bonus * pattern})
    point = extended.initial_point() | {"bonus": np.array(0.7)}
    outputs = extended.replace_rvs_by_values(
        [extended[name] for name in ("coefficient", "shock", "weight", "lag_probability")]
    )
    evaluate = extended.compile_fn(outputs, inputs=extended.value_vars, on_unused_input="ignore")
    coefficient, shock, weight, lags = evaluate(point)
    # The initial point has every part of the scale at zero, and no autocorrelation.
    state = replace(draw.map(np.zeros_like), coefficient=coefficient, shock=shock)
    state.degrees_of_freedom = 22.0
    shifted = replace(design, growth=design.growth - 0.7 * pattern / design.equation.growth_scale)
    model = graph.model
    ratio = graph.curves.log_pseudo_ratio.eval(
        {model[n]: point[n] for n in ("zoom", "coefficient_raw")}
    )
    tables = enumerate_densely(shifted, state, weight, ratio)[1]
    assert extended.coords["delay"] == ("a", "b")
    np.testing.assert_allclose(lags, [[*tables[-2], 0], [0, *tables[-1]]], atol=1e-7)
