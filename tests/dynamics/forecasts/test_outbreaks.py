"""Counts that leap, or are set aside, near the origin."""

from dataclasses import replace

import numpy as np
import pytest

from bayes_rded import Panel
from bayes_rded.data.backlogs import read_reports
from tests.dynamics.forecasts.worlds import fitted, long_table, said

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")


def reports(counts, cumulative=False):
    values = np.cumsum(counts) if cumulative else np.array(counts)
    names = {"unit": "unit", "time": "time", "response": "y", "response_kind": "count"}
    table = long_table(y=1.0 * values[None])
    return read_reports(Panel.from_frame(table, **names, cumulative=cumulative, drop_backlogs=True))


@pytest.mark.parametrize(
    ("ending", "backlogs"),
    [
        ([59], []),
        ([60, 300, 1500], []),
        ([60, 300, 1500, 300], []),
        ([500, np.nan], []),
        ([500, 0, 0], []),
        ([500, 100], []),
        ([500, 12], [500]),
        ([500, 100, 12], [500]),
        ([500, 0, 0, 0], [500]),
    ],
)
def test_a_count_is_a_backlog_only_once_later_ones_have_fallen_back(ending, backlogs):
    counts = np.array([11, 12, 10, 11] * 3 + ending)
    found = reports(counts)
    assert counts[found.backlogs[0]].tolist() == backlogs
    np.testing.assert_array_equal(found.history[0], np.where(found.backlogs[0], 11, counts))


@pytest.mark.parametrize("unreported", [[0], [0, 0], [-5]])
def test_a_total_that_stalls_after_a_leap_is_read_at_the_leap(unreported):
    history = reports([30] * 12 + [900, *unreported], cumulative=True).history[0]
    assert (history[12:] == 900).all()


@pytest.fixture(scope="module")
def counts():
    """Each week's mean is the count before it, near enough."""
    rng, counts = np.random.default_rng(0), np.full((8, 40), 60.0)
    for t in range(1, 40):
        counts[:, t] = rng.poisson(0.95 * counts[:, t - 1] * rng.gamma(50, 0.02, 8) + 3)
    return counts


@pytest.fixture(scope="module")
def fit(counts):
    return fitted(long_table(y=counts), "count")


@pytest.mark.parametrize("last", [2_000, 200_000])
def test_a_forecast_starts_from_an_outbreak_in_newer_rows_however_high(fit, counts, last):
    """With one lag, the mean is proportional to the last count to the power of its weight."""
    newer = np.column_stack([counts, counts[:, -1]])
    calm = fit.forecast(1, data=long_table(y=newer))
    newer[0, -1] = last
    table = fit.forecast(1, data=long_table(y=newer))
    weight = np.log(table["median"][0] / calm["median"][0]) / np.log(last / counts[0, -1])
    assert weight == pytest.approx(np.median(fit.effect_draws("y")), abs=0.1)
    assert f"{last} for 'u0' at 2023-10-09" in said(table, "Kept 1 count")
    assert not said(calm, "Kept")


def test_a_fit_learns_from_an_outbreak_at_its_end(counts):
    counts = counts.copy()
    counts[0, -3:] = [600, 3_000, 15_000]
    fit = fitted(long_table(y=counts), "count")
    table = fit.forecast(1)
    usual = np.median(counts[0])
    carried = usual * (15_000 / usual) ** np.median(fit.effect_draws("y"))
    assert fit.design.observed.all() and table["median"][0] > max(carried / 3, 10 * usual)
    assert table["lower"][0] > 0  # though the fit takes much of the rise for noise


def test_a_forecast_repeats_what_was_set_aside_near_its_origin_only(fit, counts):
    counts = counts.copy()
    counts[1, -3] = counts[2, 10] = 9_000
    kept = said(fit.forecast(1, data=long_table(y=counts), draws=20), "drop_backlogs")
    assert "Kept 1 count" in kept and "read as" not in kept
    dropping = replace(fit, panel=replace(fit.panel, drop_backlogs=True))
    note = said(dropping.forecast(1, data=long_table(y=counts), draws=20), "Set aside")
    assert "1 count" in note and "9000 for 'u1' at 2023-09-18 (read as" in note


def test_so_it_does_for_a_running_total_that_falls_or_stands_still(counts):
    counts = counts + 20
    counts[0, -2], counts[1, -1] = -7, 0
    table = fitted(long_table(y=counts.cumsum(axis=1)), "count", cumulative=True).forecast(1)
    assert "-7 for 'u0'" in said(table, "falls") and "0 for 'u1'" in said(table, "backlog")
