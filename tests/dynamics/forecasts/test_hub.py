"""The quantile table, against the rules in the FluSight hub's model-output/README.md."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import bayes_rded as rded
from bayes_rded.cli.main import main
from bayes_rded.dynamics.forecasts import outlook
from tests.dynamics.forecasts.worlds import fitted, long_table, said

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
STEPS = 30
COUNTS = np.random.default_rng(0).poisson(40, (3, STEPS))
COLUMNS = "reference_date target horizon target_end_date location output_type output_type_id value"
LEVELS = [0.01, 0.025, *np.round(np.arange(0.05, 0.96, 0.05), 2), 0.975, 0.99]
# The hub's own example: the round of 18 November 2023, which is MMWR and ISO week 46.
ROUND = {-1: "2023-11-11", 0: "2023-11-18", 1: "2023-11-25", 2: "2023-12-02", 3: "2023-12-09"}
MMWR = [f"2023{week}" for week in range(45 - STEPS, 45)]
ISO = [f"2023-W{week}" for week in range(45 - STEPS, 45)]


def until(last, step="7D", periods=STEPS):
    return pd.date_range(end=last, periods=periods, freq=step)


@pytest.fixture(scope="module")
def fit():
    return fitted(long_table(range(STEPS), y=COUNTS), "count")


def dated(fit, times, name="time", **options):
    """The fit, as if its rows had come with these times."""
    counts = np.repeat(COUNTS, len(times) // STEPS, axis=1)
    table = long_table(times, y=counts).rename(columns={"time": name})
    table["unit"] = table["unit"].str.replace("u", "0")
    names = {"unit": "unit", "time": name, "response": "y", "response_kind": "count"}
    return replace(fit, panel=rded.Panel.from_frame(table, **names, **options))


def submitted(fit, folder, flags):
    fit.save(folder / "posterior.nc")
    assert main(f"forecast {folder} --out {folder} --paths 50 --quantiles hub {flags}".split()) == 0
    return pd.read_csv(folder / "quantiles.csv", dtype={"location": str})


def targets(table):
    return dict(zip(table["horizon"], table["target_end_date"].astype(str), strict=True))


@pytest.mark.parametrize(
    ("times", "options", "flags"),
    [
        (until("2023-11-04", "D"), {}, "--horizon 35 --totals cdc-week"),
        (until("2023-11-08", "D"), {}, "--horizon 31 --totals cdc-week"),
        (until("2023-11-08", "B"), {}, "--horizon 22 --totals cdc-week"),
        (until("2023-11-04", "D"), {}, "--horizon 35 --totals 7"),
        (MMWR, {"name": "epiweek"}, "--horizon 5"),
        (MMWR, {"time_format": "cdc-week"}, "--horizon 5 --totals cdc-week"),
        (until("2023-11-04"), {}, "--horizon 5"),
        (until("2023-11-04"), {}, "--horizon 5 --totals week"),
        (until("2023-10-29"), {}, "--horizon 5"),
    ],
)
def test_the_file_keeps_the_hub_s_rules(fit, tmp_path, times, options, flags):
    table = submitted(
        dated(fit, times, **options), tmp_path, f"{flags} --reference-date {ROUND[0]}"
    )
    assert sorted(table) == sorted(COLUMNS.split()) and targets(table) == ROUND
    assert set(table["reference_date"]) == {ROUND[0]} and set(table["output_type"]) == {"quantile"}
    assert set(table["location"]) == {"00", "01", "02"}
    assert (table["value"] >= 0).all() and not (table["value"] % 1).any()
    for _, rows in table.groupby(["location", "horizon"]):
        assert rows["output_type_id"].tolist() == LEVELS and rows["value"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("times", "options", "totals", "reference"),
    [
        (until("2023-11-08", "D"), {}, "cdc-week", "2023-11-04"),
        (until("2023-11-08", "D"), {}, "week", "2023-11-05"),
        (until("2023-11-08 12:00", "12h"), {}, "cdc-week", "2023-11-04"),
        (until("2023-11-08", "D").tz_localize("US/Eastern"), {}, "cdc-week", "2023-11-04"),
        (MMWR, {"name": "epiweek"}, None, "2023-11-04"),
        (ISO, {}, None, "2023-11-05"),
        (ISO, {}, "week", "2023-11-05"),
        (until("2023-10-30"), {}, None, "2023-11-05"),
        (until("2023-11-05", "D", 7 * STEPS), {"every": "week"}, None, "2023-11-05"),
        (until("2023-10-29"), {"name": "week_start"}, None, "2023-11-04"),
        (until("2023-11-05"), {"name": "week_ending"}, None, "2023-11-05"),
        (until("2023-11-05"), {}, "week", "2023-11-05"),
    ],
)
def test_by_default_whole_weeks_count_from_the_last_that_ended(
    fit, times, options, totals, reference
):
    table = dated(fit, times, **options).forecast_quantiles(28, [0.5], totals=totals, draws=5)
    assert set(table["reference_date"].astype(str)) == {reference} and table["horizon"].min() == 1
    for horizon, end in targets(table).items():
        assert date.fromisoformat(end) == date.fromisoformat(reference) + timedelta(weeks=horizon)


def test_a_guess_at_what_a_sunday_stands_for_is_said(fit):
    sundays = dated(fit, until("2023-10-29"))
    table = sundays.forecast_quantiles(1, draws=5)
    assert targets(table) == {1: "2023-11-11"} and said(table, "Sunday in 'time' for the first day")
    table = sundays.forecast_quantiles(1, reference_date=date(2023, 11, 5), draws=5)
    assert targets(table) == {0: "2023-11-05"} and said(table, "for the last day")
    assert not said(sundays.forecast_quantiles(1, reference_date=ROUND[0], draws=5), "Took")


def test_months_and_numbered_steps_count_from_a_reference_too(fit):
    monthly = dated(fit, until("2023-12-01", "MS"))
    table = monthly.forecast_quantiles(2, reference_date="2024-01-31", draws=5)
    assert targets(table) == {0: "2024-01-31", 1: "2024-02-29"}
    table = monthly.forecast_quantiles(6, totals="quarter", draws=5)
    assert targets(table) == {1: "2024-03-31", 2: "2024-06-30"}
    table = fit.forecast_quantiles(4, totals=2, reference_date=31, draws=5)
    assert targets(table) == {0: "31", 1: "33"}


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (ISO, {"totals": "cdc-week"}, "end on Sunday, so they are not the CDC's"),
        (until("2023-10-30"), {"totals": "cdc-week"}, "end on Sunday"),
        (ISO, {"reference_date": ROUND[0]}, "Give 2023-11-12 or 2023-11-19"),
        (until("2023-11-04"), {"reference_date": "2023-11-15"}, "Give 2023-11-11 or 2023-11-18"),
        (until("2023-11-04"), {"reference_date": "2032-11-20"}, "far from.*2023-11-04"),
        (until("2023-11-04"), {"reference_date": "Saturday"}, "Cannot read 'Saturday'"),
    ],
)
def test_dates_that_cannot_keep_the_rules_are_refused(fit, times, options, message):
    with pytest.raises(rded.InputError, match=message):
        dated(fit, times).forecast_quantiles(2, **options)


def test_a_round_that_the_data_have_passed_is_pointed_out(fit):
    table = dated(fit, until("2023-11-25")).forecast_quantiles(2, reference_date=ROUND[0], draws=5)
    assert said(table, "from 2 to 3, since the data go past it")


def test_a_reference_date_needs_quantiles(tmp_path, capsys):
    line = f"forecast {tmp_path} --out {tmp_path} --horizon 1 --reference-date {ROUND[0]}"
    assert main(line.split()) == 2 and "--quantiles" in capsys.readouterr().err


def test_the_command_runs_its_paths_once_for_the_bands_and_the_quantiles(
    fit, tmp_path, monkeypatch
):
    runs, simulate = [], outlook.simulate_paths
    monkeypatch.setattr(
        outlook, "simulate_paths", lambda *a, **k: runs.append(1) or simulate(*a, **k)
    )
    table = submitted(fit, tmp_path, "--horizon 2").query("output_type_id == 0.5")
    assert len(runs) == 1
    assert table["value"].tolist() == pd.read_csv(tmp_path / "forecast.csv")["median"].tolist()
