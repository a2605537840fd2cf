"""A fit handed to PyMC."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayes_rded as rded
from bayes_rded.posterior.pymc.linear import Linear

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RUN = {"cores": 1, "seed": 1, "progress": False, "robustness": False}


def evaluated(model, names, point=None):
    outputs = model.replace_rvs_by_values([model[name] for name in names])
    function = model.compile_fn(
        outputs, inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )
    return function(point or {v.name: np.zeros(v.type.shape) for v in model.value_vars})


def fit_of(kind):
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=(30, 25)), np.zeros((30, 25))
    for t in range(1, 25):
        push = 0.6 * x[:, t - 1]
        if kind == "amount":
            y[:, t] = 0.5 * y[:, t - 1] + push + rng.normal(size=30)
        elif kind == "count":
            y[:, t] = rng.poisson(np.exp(1 + 0.4 * np.log(y[:, t - 1] + 0.5) + push / 2))
        else:
            y[:, t] = rng.random(30) < expit(y[:, t - 1] - 0.5 + 2 * push)
    unit, time = np.indices(x.shape).reshape(2, -1)
    frame = pd.DataFrame({"unit": unit, "time": time, "x": x.ravel(), "y": y.ravel()})
    panel = rded.Panel.from_frame(frame, unit="unit", time="time", response="y", response_kind=kind)
    return rded.DelayModel(max_lag=3, history=2).fit(panel, **RUN)


def test_the_columns_are_the_terms_of_the_equation(small_fit):
    linear = Linear(small_fit)
    for term in linear.terms:
        each = [linear.design.term(term.number, term.draws[n]) for n in range(len(term.draws))]
        np.testing.assert_allclose(np.dstack(each) @ term.mix, term.columns, atol=1e-8)
        assert term.kept >= 0.95


def test_it_says_what_it_kept_and_starts_at_the_fit(small_fit):
    with pytest.warns(rded.FitWarning, match=r"keeps delays that hold (9[5-9]|100)% for 'u0'"):
        model = small_fit.to_pymc()
    names = ["response", "mean_effect"]
    for name, value in zip(names, evaluated(model, names), strict=True):
        ours = small_fit.idata.posterior[name]
        assert model.named_vars_to_dims[name] == ours.dims[2:] and value.shape == ours.shape[2:]
        ours = ours.sel(covariate="u0")
        gap = np.abs(value[0] - ours.mean(["chain", "draw"]))
        assert (gap <= ours.std(["chain", "draw"]) + 1e-9).all()


@pytest.mark.parametrize("kind", ["amount", "count", "binary"])
def test_each_family_has_its_response_and_its_likelihood(kind):
    fit = fit_of(kind)
    model, ours = fit.to_pymc(), fit.idata.posterior["response"].sel(covariate="x")
    [[response]] = evaluated(model, ["response"])
    assert (
        abs(response - ours.mean(["chain", "draw"])) <= ours.std(["chain", "draw"]) + 0.01
    ).all()
    raw, point = model["coefficient_raw"], model.initial_point()
    slope = model.compile_fn(model.dlogp([raw]), inputs=model.value_vars, mode="FAST_COMPILE")
    assert np.sqrt(np.mean(slope(point) ** 2)) < 0.3  # and 1 at a posterior draw


@pytest.mark.slow
@pytest.mark.new_pymc
def test_a_term_and_a_likelihood_of_the_user_s_own_can_be_sampled(small_fit):
    import pymc as pm

    base, first = small_fit.to_pymc(likelihood=False), np.zeros(small_fit.design.growth.shape)
    first[::2, ::2] = 1
    with base:
        lift = pm.Normal("lift", 0, 1)
        pm.StudentT("y", nu=10, mu=base["mean"], sigma=base["scale"], observed=base["observed"])
    with pm.do(base, {"extra_growth": lift * first}):
        trace = pm.sample(200, tune=300, chains=1, random_seed=1, progressbar=False)
    assert not trace.sample_stats["diverging"].any()
    assert abs(trace.posterior["lift"].mean()) < 3 * trace.posterior["lift"].std() < 0.6
    theirs, ours = (
        each.posterior["response"].sel(covariate="u0", step=2) for each in (trace, small_fit.idata)
    )
    assert abs(theirs.mean() - ours.mean()) < ours.std()
    assert 0.6 < theirs.std() / ours.std() < 1.4
