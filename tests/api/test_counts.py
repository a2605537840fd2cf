"""A count, from the fit to forecasts, scores and the report."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayes_rded as rded
from bayes_rded.cli.main import main
from bayes_rded.posterior.predictive.new_unit import UnitRows
from tests.conftest import every
from tests.simulators import rough_truth

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
NAMES = {"unit": "unit", "time": "time", "response": "x"}
COUNT = {"response_kind": "count", "exposure": "size"}
MODEL = rded.DelayModel(max_lag=10, history=7)
QUICK = {"draws": 100, "tune": 60, "chains": 1, "seed": 1, "progress": False, "robustness": False}
TABLE, TRUTH = rough_truth(1, "counts", times=70, covariates=4)
END = TRUTH["end"] - 10


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(rded.Panel.from_frame(TABLE, **NAMES, **COUNT), end=END, **QUICK)


def test_the_drivers_their_rate_ratios_and_the_dispersion_are_found(fit):
    """Least squares gives one idle covariate t = 2.7. If that is found, a check must say so."""
    doubted = fit.checks().query("~passed")["covariate"].tolist()
    rows = fit.drivers().query("probability > 0.5 and covariate not in @doubted")
    rows = rows.set_index("covariate")
    assert rows["lag"].to_dict() == TRUTH["lags"] and doubted in ([], ["u02"])
    for name, beta in TRUTH["beta"].items():
        assert rows["rate_ratio"][name] == pytest.approx(np.exp(beta[:-10].mean()), rel=0.08)
    # The gamma noise has a shape of 10, which counts this small tell only roughly.
    assert 5 < fit.drift().set_index("parameter")["mean"]["dispersion"] < 20


def test_predictions_and_forecasts_are_whole_numbers_that_cover_what_followed(fit):
    ahead = fit.forecast(10, draws=400).merge(TABLE).rename(columns={"x": "observed"})
    strangers = TABLE.assign(unit="new " + TABLE["unit"]).query("unit < 'new unit0008'")
    for table in (ahead, fit.predict(draws=50), fit.predict(strangers, draws=50)):
        assert (table["lower"] >= 0).all() and not (table[["lower", "upper"]] % 1).any(axis=None)
        assert 0.86 < table["observed"].between(table["lower"], table["upper"]).mean() < 0.99
        assert np.corrcoef(table["median"], table["observed"])[0, 1] > 0.6


def test_a_forecast_follows_the_exposure_that_is_known_ahead(fit):
    later = TABLE["time"] > END
    doubled = TABLE.assign(x=TABLE["x"].mask(later), size=TABLE["size"] * (1 + later))
    means = [fit.forecast(1, data=data, draws=400)["mean"].sum() for data in (None, doubled)]
    assert means[1] / means[0] == pytest.approx(2, rel=0.03)


def test_a_contrast_of_counts_has_the_sign_of_the_effect_despite_the_noise(fit):
    name = max(TRUTH["beta"], key=lambda name: abs(TRUTH["beta"][name][-10]))
    lag = TRUTH["lags"][name]
    table = fit.contrast(lag + 1, scenario=rded.Change(name, add=2), draws=200, level=0.8)
    last = table[table["time"] == END + lag + 1][["lower", "upper"]] * np.sign(
        TRUTH["beta"][name][0]
    )
    assert (last >= 0).all(axis=None) and (last.max(axis=1) > 0).all()


@pytest.mark.parametrize("past", ["observed", "simulated"])
def test_replicates_look_like_the_counts(fit, past):
    replicates, seen = fit.posterior_predictive(draws=40, seed=0, past=past), fit.design.outcomes()
    assert not (replicates % 1).any()
    for statistic in (np.mean, lambda v: np.mean(v == 0), lambda v: np.quantile(v, 0.95)):
        each = [statistic(one) for one in replicates.to_numpy()]
        assert abs(np.mean(each) - statistic(seen)) < 4 * np.std(each)


def test_a_new_unit_s_probability_is_that_of_an_integral_over_its_parts(fit):
    design, draws = fit.design.of_units(np.arange(6)), fit.draws.pooled(1).of_units(np.arange(6))
    design = replace(design, observed=design.observed & (np.arange(len(fit.times)) < 12)[:, None])
    rows = UnitRows.of(design, draws, new=True)
    found = rows.filter(draws.unit_log_scale[:, None]).log_density[0].sum(axis=0)
    size, rng = fit.equation.growth_scale, np.random.default_rng(0)
    shapes = (size * design.noise_scale(draws[0])[:12]) ** -2
    for unit, counts in enumerate(design.seen[:12].T):
        columns = np.column_stack([rows.functions[0], rows.features[0, ..., unit].T])[:12]
        parts = rng.normal(0, rows.sds[0, unit], (40_000, columns.shape[1])) @ columns.T
        mean, shape = (
            (counts + 0.5) * np.exp(size * (parts - rows.residual[0, :12, unit])),
            shapes[:, unit],
        )
        each = stats.nbinom.logpmf(counts, shape, shape / (shape + mean)).sum(axis=1)
        assert found[unit] == pytest.approx(logsumexp(each) - np.log(len(each)), abs=0.05)


@pytest.mark.slow
def test_counts_compare_with_counts_and_not_with_amounts(fit):
    thin, brief = every(2, fit), QUICK | {"draws": 50, "tune": 20}
    unexposed = rded.Panel.from_frame(TABLE, **NAMES, response_kind="count", covariates=[])
    table = rded.compare(
        {"none": MODEL.fit(unexposed, end=END, **brief), "drivers": thin}, refit=False
    )
    assert table["model"][0] == "drivers" and table["elpd_diff"][1] < -3 * table["dse"][1]
    amount = MODEL.fit(replace(unexposed, response_kind="amount"), end=END, **brief)
    with pytest.raises(rded.InputError, match="probabilities and the other gives a density"):
        rded.compare({"count": fit, "amount": amount})


def test_a_saved_count_reports_and_forecasts_as_before(fit, tmp_path):
    fit.save(tmp_path / "posterior.nc")
    again = rded.load(tmp_path)
    pd.testing.assert_frame_equal(again.forecast(3, draws=50), fit.forecast(3, draws=50))
    again.write_report(tmp_path / "report.html")
    assert re.search(r"the rate of x \d+% (higher|lower)", (tmp_path / "report.html").read_text())


def test_the_commands_take_a_running_total_to_quantiles_of_its_sums(tmp_path):
    table = TABLE.assign(x=TABLE.groupby("unit")["x"].cumsum()).query("unit < 'unit0006'")
    table.to_csv(tmp_path / "panel.csv", index=False)
    flags = (
        "--unit unit --time time --response x --response-kind count --cumulative --exposure size"
    )
    flags += " --max-lag 2 --draws 20 --tune 20 --chains 1 --no-report --quiet"
    assert main(["fit", str(tmp_path / "panel.csv"), "--out", str(tmp_path), *flags.split()]) == 0
    flags = "--horizon 14 --totals 7 --quantiles 0.5,0.05 --paths 100"
    assert main(["forecast", str(tmp_path), "--out", str(tmp_path), *flags.split()]) == 0
    quantiles, bands = (pd.read_csv(tmp_path / f"{n}.csv") for n in ("quantiles", "forecast"))
    assert quantiles["value"].tolist() == bands[["lower", "median"]].to_numpy().ravel().tolist()
    paths = rded.load(tmp_path).forecast_draws(14, draws=100)
    assert (paths.diff("time") >= 0).all() and (
        paths[..., 0] >= table.groupby("unit")["x"].last().values
    ).all()


def test_promotions_of_one_step_keep_their_rate_ratio():
    rng, (unit, time) = np.random.default_rng(0), np.indices((10, 60))
    promotion = 1.0 * (time % 30 == 3 + 2 * unit)
    columns = {"unit": unit, "time": time, "x": rng.poisson(40 * 6**promotion), "sale": promotion}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    panel = rded.Panel.from_frame(table, **NAMES, response_kind="count")
    fit = rded.DelayModel(max_lag=2, history=2, periods=[]).fit(panel, **QUICK)
    assert fit.drivers()["rate_ratio"][0] == pytest.approx(6, rel=0.1)
    assert any("--drop-backlogs" in note or "drop_backlogs" in note for note in fit.warnings)
