"""Files as people keep them, through the commands; and real panels, which must raise no alarm."""

import re

import numpy as np
import pandas as pd
import pytest

from bayes_rded import Panel
from bayes_rded.cli.main import main
from bayes_rded.data.last_period import unfinished_notes

QUICK = "--response-kind amount --max-lag 3 --history 2 --cores 1"


@pytest.fixture
def run(shared, tmp_path, capsys):
    def command(name, line, out):
        """The exit status, and all that was printed."""
        file, unit, time, response, *flags = line.split()
        columns = ["--unit", unit, "--time", time, "--response", response]
        path = str(shared / "data" / "awkward" / file)
        status = main([name, path, *columns, *QUICK.split(), *flags, "--out", str(tmp_path / out)])
        return status, "".join(capsys.readouterr())

    return command


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("sentinel.csv town week visits", "--missing=999.9"),
        ("partial_last.csv store week sales", r"2/7\) in every unit.*--end 2024-02-12"),
        ("fiscal_months.csv office fiscal_year,month claims", "2017-10-01 to 2022-09-01"),
        ("aggregate.csv location week admissions", "'US' is the sum of the others.*--drop-units"),
        ("aggregate.csv location week admissions --drop-units US", "8 in location"),
        ("renamed.csv country week cases", "'Cedar' ends just as 'Cedar Republic' begins"),
        ("short_years.csv agency fy outlay", "24 years in fy, 1992 to 2015"),
        ("week_year.csv clinic year,week cases", "60 weeks in year,week"),
        ("week53.csv store fiscal_year,fiscal_week sales", "105 weeks in"),
        ("year_spans.csv district school_year score", "24 years in school_year, 2000 to 2023"),
        ("annual_rows.csv area year,period employment", "(?s)60 months in.*Left out 35 rows"),
        ("vintages.csv location week admissions --latest as_of", "left out 234 earlier rows"),
        ("below_limit.csv region week visits", "Read '<1' as 0.5"),
        ("merged_header.xlsx store week sales", "2: tv, radio"),
    ],
)
def test_check_says_what_is_right(run, line, said):
    status, printed = run("check", line, "clean.csv")
    assert status == 0 and re.search(said, printed), printed


@pytest.mark.parametrize(
    ("line", "column", "measure", "right"),
    [
        ("dot_thousands.csv region week cases", "cases", lambda c: (c == 1315).any(), True),
        ("dash_zero.csv market week sales", "tv", np.sum, 1293764.27),
        ("currency_letters.csv loja semana vendas", "midia", np.sum, 536070.00),
    ],
)
def test_check_writes_the_right_amounts(run, tmp_path, line, column, measure, right):
    assert run("check", line, "clean.csv")[0] == 0
    values = pd.read_csv(tmp_path / "clean.csv")[column].to_numpy()
    assert measure(values) == pytest.approx(right, abs=0.001)


FIT = "--no-report --no-robustness --quiet --seed 1"


@pytest.mark.parametrize(
    ("line", "driver"),
    [
        ("sentinel.csv town week visits --missing 999.9", "temp"),
        ("fiscal_months.csv office fiscal_year,month claims", "layoffs"),
    ],
)
def test_the_hidden_effect_is_found(run, tmp_path, line, driver):
    assert run("fit", f"{line} {FIT}", "fit")[0] == 0
    found = pd.read_csv(tmp_path / "fit" / "drivers.csv", index_col="covariate").loc[driver]
    assert found["probability"] > 0.99 and found["lag"] == 2
    assert found["mean"] == pytest.approx(3, abs=0.2)


def test_an_unfinished_week_is_named_by_fit_and_forecast(run, shared, tmp_path, capsys):
    forecast = ["forecast", str(tmp_path / "fit"), "--horizon", "2", "--out", str(tmp_path / "f")]
    for flags in ("", "--end 2024-02-12"):
        fitted = run("fit", f"partial_last.csv store week sales {FIT} {flags}", "fit")[1]
        assert main([*forecast, "--paths", "200"]) == 0
        assert ["2/7" in text for text in (fitted, capsys.readouterr().err)] == [not flags] * 2
    sales = pd.read_csv(shared / "data" / "awkward" / "partial_last.csv").groupby("store")["sales"]
    ahead = pd.read_csv(tmp_path / "f" / "forecast.csv").groupby("unit")["mean"]
    assert (ahead.mean() / sales.median()).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "line",
    [
        "cigar state year log_sales",
        "cracker_nabisco household purchase bought",
        "democracy country year log_gdp_x100",
        "driving state year log_fatality_rate",
        "empluk firm year log_emp",
        "fatalities state year fatal",
        "flu district week cases",
        "grunfeld firm year inv",
        "korea_temperature city date deaths",
        "london_heat borough date deaths",
        "orange_juice store week units",
        "patents firm year patents",
        "rivers catchment date flow_mm",
        "wagepan_union person year union",
    ],
)
def test_a_real_panel_raises_no_alarm(shared, line):
    name, unit, time, response = line.split()
    path = shared / "data" / "panels" / f"{name}.csv"
    panel = Panel.from_file(path, unit=unit, time=time, response=response, response_kind="amount")
    assert not re.search("may stand|thousands|data twice|ends just as", " ".join(panel.notes))
    assert not unfinished_notes(panel, len(panel.grid) - 1)
