"""Neighbours, modifiers, and delays that depend on a driver's value, from the fit to forecasts."""

from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pandas as pd
import pytest

import bayes_rded as rded
from bayes_rded.cli.main import main
from bayes_rded.model.inputs import Inputs
from bayes_rded.model.least_squares import LeastSquares
from bayes_rded.model.preparation import prepare
from tests.simulators import dependent_truth

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
NAMES = {"unit": "unit", "time": "time", "response": "x", "response_kind": "amount"}
RUN = {"draws": 25, "cores": 1, "seed": 1, "progress": False, "robustness": False}
MODIFIERS = {"trait": "trait", "covariate": "u01", "text": "soil", "own level": "x"}
PLAIN = rded.Drift(wander=False, factors=0, unit_effects=False)


@cache
def fitted(world):
    table, truth = dependent_truth(1, world, side=5, times=60)
    offered, modifier = {"neighbours": truth["links"]}, []
    if world in MODIFIERS:
        offered = {"modifier": (modifier := [f"u00={MODIFIERS[world]}", "u00=u02"])}
    elif "low" in truth:
        offered = {"nonlinear": ["u00"]}
    panel = rded.Panel.from_frame(table, **NAMES, covariates=["u00"], modifier=modifier)
    model = rded.DelayModel(max_lag=8, history=2, drift=PLAIN, **offered)
    return model.fit(panel, **RUN), table, truth


def row(fit, name):
    return fit.drivers().set_index("covariate").loc[name]


def one_draw(fit):
    """With little noise, and curves that go on as they end."""
    draws = fit.draws[:1, :1].copy()
    draws.log_scale[:], draws.shock_scale[:] = -30, 1e-9
    return replace(fit, draws=draws, clustered=None)


def test_neighbours_are_found_at_their_lag_and_survive_saving(tmp_path):
    fit, _, truth = fitted("spillover")
    found = row(fit, "neighbours")
    assert found["probability"] > 0.99 and found["lag"] == truth["lag"]
    links = pd.crosstab(truth["links"]["unit"], truth["links"]["neighbour"], normalize="index")
    x, u = fit.panel.response.T, fit.panel.covariates[0].T
    lags = [(x @ links.to_numpy().T, truth["lag"]), (x, 1), (u, row(fit, "u00")["lag"])]
    columns = np.array([np.roll(values, lag, axis=0)[8:] for values, lag in lags])
    slopes, _ = LeastSquares(np.ones_like(x[8:]), np.arange(len(links))).together(x[8:], columns)
    assert found["mean"] == pytest.approx(slopes[0], abs=0.03)
    fit.save(tmp_path / "fit.nc")
    again = rded.load(tmp_path / "fit.nc")
    assert again.model == fit.model
    pd.testing.assert_frame_equal(again.forecast(3, draws=20), fit.forecast(3, draws=20))
    assert "given its neighbours" in " ".join(fit.loo(refit=False).warnings)


@pytest.mark.slow
@pytest.mark.study
def test_a_lasting_shock_that_neighbours_share_seldom_passes_for_them(monkeypatch):
    """The control is of the model's own posterior, where nothing else weakens the evidence."""

    def included(seed, clustered):
        table, truth = dependent_truth(seed, "lasting shock")
        links = truth["links"]
        model = rded.DelayModel(max_lag=8, history=4, neighbours=links, clustered=clustered)
        fit = model.fit(rded.Panel.from_frame(table, **NAMES), **RUN)
        shared = any("Neighbours share shocks" in warning for warning in fit.warnings)
        return row(fit, "neighbours")["probability"] > 0.5, shared

    for clustered in (True, False):
        found, shared = np.sum([included(seed, clustered) for seed in range(1, 6)], axis=0)
        assert found <= 1 and shared >= 4
    monkeypatch.setattr("bayes_rded.model.layout.shared_shock_terms", lambda *_: [])
    misled = (seed for seed in range(1, 6) if included(seed, clustered=False)[0])
    assert len(list(islice(misled, 3))) == 3


@pytest.mark.slow
def test_the_neighbours_response_holds_where_they_share_a_lasting_shock_too():
    """The own past then follows the noise, and would carry a fixed shape on too far."""
    held = 0
    for seed in range(5, 9):
        table, truth = dependent_truth(seed, "spillover and shocks")
        model = rded.DelayModel(max_lag=8, history=4, neighbours=truth["links"])
        fit = model.fit(rded.Panel.from_frame(table, **NAMES), **RUN | {"draws": 100})
        band = fit.response().set_index(["covariate", "step"]).loc["neighbours", truth["lag"]]
        assert row(fit, "neighbours")["probability"] > 0.5
        held += band["lower"] <= truth["size"] <= band["upper"]
    assert held >= 3


def test_the_candidate_is_the_weighted_mean_of_those_that_have_a_value():
    values = np.random.default_rng(0).normal(size=(4, 30))
    values[2, 10:20] = np.nan
    unit, time = np.indices(values.shape).reshape(2, -1)
    table = pd.DataFrame({"unit": np.array(list("abcd"))[unit], "time": time, "x": values.ravel()})
    links = [("a", "b", 1), ("a", "c", 3), ("b", "a", 2), ("c", "a", 1)]
    model = rded.DelayModel(max_lag=2, history=1, neighbours=links)
    panel, design, notes = prepare(model, rded.Panel.from_frame(table, **NAMES))
    [term] = (term for term in design.equation.terms if term.name == "neighbours")
    source = term.source(Inputs(panel, design.equation.family))
    expected = np.where(np.isnan(values[2]), values[1], (values[1] + 3 * values[2]) / 4)
    np.testing.assert_allclose(source[:2], [expected, values[0]])
    assert term.lags.tolist() == [1, 2] and any("no neighbours" in n and "'d'" in n for n in notes)


@pytest.mark.parametrize("late", [0, 2])
def test_a_change_in_one_unit_spreads_as_the_equation_says(late):
    """Also if another unit's series ends early, so that the units start at different times."""
    fit, table, truth = fitted("spillover")
    fit, start, first = one_draw(fit), 40, fit.panel.units[0]
    data = table.query("time <= @start or unit == ''")
    data = data.assign(
        x=data["x"].mask((data["unit"] == "unit0007") & (data["time"] > start - late))
    )
    change = rded.Change("u00", add=1, units=[first])
    found = fit.contrast(12, scenario=change, data=data, draws=2).pivot(
        index="time", columns="unit"
    )
    links = pd.crosstab(truth["links"]["unit"], truth["links"]["neighbour"], normalize="index")
    own = fit.history_surface().pivot(index="time", columns="lag", values="mean")
    effects = fit.effects().pivot(index="time", columns="term", values="mean")
    shares = {t.name: t for t in fit.equation.terms}
    options = dict(zip((t.name for t in fit.equation.terms), fit.draws.option[0, 0], strict=True))
    u, x = np.zeros((2, 60, len(links)))
    u[start + 1 :, 0] = 1
    for t in range(start + 1, start + 13):
        x[t] = own.loc[t].to_numpy() @ x[t - own.columns]
        for name, values in (("u00", u), ("neighbours", x @ links.to_numpy().T)):
            term = shares[name]
            x[t] += effects[name][t] * term.delay.profiles[options[name]] @ values[t - term.lags]
    np.testing.assert_allclose(found["mean"], x[start + 1 : start + 13], atol=2e-3)
    assert np.count_nonzero(np.abs(x[start + 12]) > 0.01) > 3


@pytest.mark.parametrize("world", ["spillover", "own level"])
def test_replicates_that_feed_back_are_as_spread_as_the_data(world):
    fit, *_ = fitted(world)
    paths, seen = (
        fit.posterior_predictive(draws=30, seed=0, past="simulated"),
        fit.design.outcomes(),
    )
    assert np.median(paths.std("time")) == pytest.approx(np.median(seen.std(axis=0)), rel=0.1)


@pytest.mark.parametrize("world", MODIFIERS)
def test_a_modifier_is_found_at_its_driver_s_lag_and_an_idle_one_is_not(world):
    fit, _, truth = fitted(world)
    name = f"u00:{MODIFIERS[world]}"
    assert row(fit, name)["probability"] > 0.9 and row(fit, "u00:u02")["probability"] < 0.5
    assert row(fit, name)["lag"] == row(fit, "u00")["lag"] == truth["lag"]
    rows = fit.modifiers().query("term == @name")
    values = rows["value"].map({"dry": -1, "damp": 0, "wet": 1}.get if world == "text" else float)
    assert np.polyfit(values, rows["mean"], 1)[0] == pytest.approx(truth["size"], rel=0.3)
    tied = [i for i, term in enumerate(fit.equation.terms) if term.name in ("u00", name)]
    both = (fit.draws.amplitude[..., tied] >= 0).all(axis=-1)
    assert not np.ptp(fit.draws.option[..., tied][both], axis=-1).any()


@pytest.mark.parametrize("world", MODIFIERS)
def test_a_scenario_acts_with_the_effect_at_the_modifier_s_value(world):
    fit, table, truth = fitted(world)
    change = rded.Change("u00", add=1, start=41, end=41)
    moved = fit.contrast(6, scenario=change, origin=40, draws=100)
    moved = moved[moved["time"] == 41 + truth["lag"]]
    by = table.query("time == 41 - (@world == 'own level')")[MODIFIERS[world]]
    by = by.map({"dry": -1, "damp": 0, "wet": 1}) if world == "text" else by
    assert np.polyfit(by, moved["mean"], 1)[0] == pytest.approx(truth["size"], rel=0.35)


def test_the_groups_can_modify_an_effect():
    _, table, truth = fitted("trait")
    table = table.assign(side=np.where(table["trait"] > 5, "high", "low"))
    panel = rded.Panel.from_frame(table, **NAMES, covariates=["u00"], group="side")
    fit = rded.DelayModel(max_lag=4, history=2, modifier={"u00": "side"}).fit(panel, **RUN)
    gap = fit.modifiers().set_index("value")["mean"]
    means = table.groupby("side")["trait"].mean()
    expected = truth["size"] * (means["high"] - means["low"])
    assert gap["high"] - gap["low"] == pytest.approx(expected, rel=0.35)
    assert np.isfinite(fit.forecast(3, draws=20)["mean"]).all()


@pytest.mark.slow
def test_high_and_low_values_get_their_own_delays_only_where_they_differ(tmp_path):
    fit, _, truth = fitted("sides")
    surface = (
        fit.shapes_by_lag().query("abs(value) < 2").pivot(index="value", columns="lag")["mean"]
    )
    assert surface.iloc[-1].idxmax() == truth["lag"]
    assert abs(surface.iloc[0].idxmax() - truth["low"].argmax()) <= 1
    totals = fit.shapes().set_index("value")["mean"][surface.index]
    np.testing.assert_allclose(surface.sum(axis=1), totals, atol=1e-8)
    fit.write_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Its delay depends on its value" in page and "untested" not in page
    assert "depends on its value" not in str(fitted("one delay")[0])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,b,1\nb,z,1", "Row 3 .* names 'z', which is not a unit"),
        ("a,b,1\nb,a,1\nc,c,1", "Row 4 .* makes 'c' its own neighbour"),
        ("a,b,-1", "Row 2 .* has the weight '-1'"),
        ("a,b,1\nb,a,", "Row 3 .* has the weight"),
        ("a,b,1\na,b,2", "Row 3 .* repeats row 2"),
    ],
)
def test_a_bad_link_is_refused_by_its_row(tmp_path, rows, words):
    (tmp_path / "links.csv").write_text(f"unit,neighbour,weight\n{rows}\n")
    table = pd.DataFrame(
        {"unit": list("abc") * 9, "time": np.arange(27) // 3, "x": np.arange(27) ** 2 % 11}
    )
    with pytest.raises(rded.InputError, match=words):
        model = rded.DelayModel(neighbours=tmp_path / "links.csv")
        model.fit(rded.Panel.from_frame(table, **NAMES), **RUN)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"modifier": "u00"}, "takes DRIVER=COL"),
        ({"modifier": "u00=u00"}, "cannot modify itself"),
        ({"modifier": "u00=rain"}, "'rain' is not among"),
        ({"modifier": "soil=u00"}, "holds text"),
        ({"modifier": "u00=soil", "covariates": {"u00:soil": rded.Delay(lag=1)}}, "shares"),
    ],
)
def test_a_bad_modifier_is_refused(settings, words):
    with pytest.raises(rded.InputError, match=words):
        rded.DelayModel(**settings).fit(fitted("text")[0].panel, **RUN)


@pytest.mark.slow
def test_the_command_and_a_model_file_take_both(tmp_path):
    _, table, truth = fitted("trait")
    table.to_csv(tmp_path / "panel.csv", index=False)
    truth["links"].to_csv(tmp_path / "links.csv", index=False)
    (tmp_path / "model.toml").write_text('neighbours = "links.csv"\nmodifier = ["u00=trait"]\n')
    flags = "--unit unit --time time --response x --response-kind amount --covariates u00"
    flags += " --max-lag 3 --history 1 --draws 10 --chains 1 --cores 1 --quiet --seed 1"
    ways = {
        "flags": ["--neighbours", str(tmp_path / "links.csv"), "--modifier", "u00=trait"],
        "file": ["--model", str(tmp_path / "model.toml"), "--no-report"],
    }
    for name, way in ways.items():
        command = ["fit", str(tmp_path / "panel.csv"), "--out", str(tmp_path / name)]
        assert main([*command, *flags.split(), *way]) == 0
    first, second = (pd.read_csv(tmp_path / name / "drivers.csv") for name in ways)
    pd.testing.assert_frame_equal(first, second)
    assert {*first["covariate"]} == {"u00", "u00:trait", "neighbours"}
    assert "Effects that depend on something" in (tmp_path / "flags/report.html").read_text()
