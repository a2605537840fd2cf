"""Files as statistical offices and statistics packages write them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bayes_rded.data.new_rows import read_like
from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError


@pytest.fixture
def read(tmp_path):
    def from_text(text, unit="area", time="year", response="y", **options):
        (tmp_path / "a.txt").write_text(text)
        return Panel.from_file(
            tmp_path / "a.txt", unit=unit, time=time, response=response, **options
        )

    return from_text


EUROSTAT = """\
freq,na_item,geo\\TIME_PERIOD\t2001 \t2002 \t2003 \t2004
A,GDP,FI\t1.5 \t2.5 b\t: c\t-4 ep
A,GDP,SE\t: \t6.25 bu\t7 \t: @C
"""
GDP = [[1.5, 2.5, np.nan, -4], [np.nan, 6.25, 7, np.nan]]


@pytest.mark.parametrize("unit", ["geo", "freq,na_item,geo\\TIME_PERIOD"])
def test_eurostats_flags_are_dropped_with_a_note(read, unit):
    panel = read(EUROSTAT, unit)
    assert_array_equal(panel.response, GDP)
    assert "flags '@c', 'b', 'bu', 'c', 'ep'" in " ".join(panel.notes)


def test_eurostats_first_column_may_name_several_measures(read):
    more = "A,TAX,FI\t1 \t5 p\t2 \t9\nA,TAX,SE\t3 \t1 \t8 \t2\n"
    panel = read(EUROSTAT + more, "geo", response="GDP")
    assert (panel.units, panel.covariate_names) == (("FI", "SE"), ("TAX",))
    assert panel.covariates.tolist() == [[[1, 5, 2, 9], [3, 1, 8, 2]]]


def test_flags_may_follow_decimal_commas_but_units_of_measure_are_no_flags(read):
    text = "area;year;y\nA;2001;1 234,5 e\nA;2002;2,5(p)\nA;2003;3\n"
    assert read(text).response.tolist() == [[1234.5, 2.5, 3]]
    for cell in ("3 k", "3 m", "3 eur"):
        with pytest.raises(InputError, match=cell):
            read(text.replace(";3\n", f";{cell}\n"))


TOTALS = {
    "each unit's": '"Total"\t"A"\t\t\t3',
    "each time's": '"Total"\t\t"2001"\t\t5',
    "over a third column": '"Total"\t"A"\t"2001"\t\t1',
    "in place of the time": '\t"A"\t"Subtotal"\t\t3',
    "after the time": '\t"A"\t"2001 Total"\t\t3',
}


@pytest.mark.parametrize("kind", TOTALS)
def test_subtotals_are_left_out_with_a_note(read, kind):
    lines = ["Notes\tarea\tyear\tsex\ty", "\tA\t2001\tF\t1", "\tA\t2002\tF\t2", TOTALS[kind]]
    lines += ["\tB\t2001\tF\t4", "\tB\t2002\tF\t8", '"Total"\t\t\t\t15', '"---"', '"Help: none"']
    for unit in ("area", "area,sex"):
        panel = read("\n".join(lines), unit)
        assert panel.response.tolist() == [[1, 2], [4, 8]]
        assert "Left out 2 rows of totals." in panel.notes


def test_a_row_without_a_time_is_no_total_for_a_word_that_all_rows_have(read):
    with pytest.raises(InputError, match="not a time"):
        read("area,year,sex,y\nA,2001,Total,1\nA,2002,Total,2\nA,,Total,3\n")


VALUES = np.random.default_rng(0).integers(1, 99, (2, 3, 10)) / 4
NAMES = {"unit": "REF_AREA", "time": "TIME_PERIOD"}


def by_measure(measure="MEASURE", value="OBS_VALUE"):
    keys = [["JOBS", "PRICES"], ["FI", "NO", "SE"], range(2001, 2011)]
    index = pd.MultiIndex.from_product(keys, names=[measure, *NAMES.values()])
    return index.to_frame(index=False).assign(**{value: VALUES.ravel()})


@pytest.mark.parametrize("headings", [(), ("SUBJECT", "Value"), ("what", "figure")])
def test_a_measure_is_the_response_and_the_others_are_candidates(headings):
    frame = by_measure(*headings).assign(UNIT=np.repeat(["persons", "index"], 30))
    frame["zone"] = np.where(frame.REF_AREA == "NO", "out", "in")
    frame = frame.drop(59).sample(frac=1, random_state=0)
    panel = Panel.from_frame(frame, response="jobs", group="zone", **NAMES)
    assert (panel.covariate_names, panel.groups) == (("PRICES",), ("in", "out", "in"))
    assert_array_equal(panel.response, VALUES[0])
    assert_array_equal(panel.covariates.ravel(), [*VALUES[1].ravel()[:-1], np.nan])
    assert "differs between measures: 'UNIT'" in " ".join(panel.notes)
    assert_array_equal(read_like(panel, frame, need_response=True).covariates, panel.covariates)


def test_a_joined_file_may_have_a_row_for_each_measure():
    main = by_measure()[:30].drop(columns="MEASURE").assign(OBS_VALUE=np.arange(30) ** 2)
    panel = Panel.from_frame(main, response="OBS_VALUE", join=by_measure(), **NAMES)
    assert panel.covariate_names == ("JOBS", "PRICES")
    assert_array_equal(panel.covariates, VALUES)


def test_a_measure_in_another_case_is_the_same_measure():
    frame = by_measure()
    frame.loc[0, "MEASURE"] = "jobs"
    panel = Panel.from_frame(frame, response="JOBS", **NAMES)
    assert_array_equal(panel.response, VALUES[0])
    assert "Read 'jobs' as 'JOBS' in 'MEASURE'." in panel.notes


def test_measures_are_never_pooled():
    frame = by_measure()
    with pytest.raises(InputError, match="--response 'JOBS'") as refusal:
        Panel.from_frame(frame, response="OBS_VALUE", **NAMES)
    assert "--unit" not in str(refusal.value)
    with pytest.raises(InputError, match="Did you mean 'JOBS'"):
        Panel.from_frame(frame, response="JOB", **NAMES)
    both = pd.concat([frame.assign(SEX="F"), frame.assign(SEX="M")])
    with pytest.raises(InputError, match=r"'JOBS' has several rows.*differ in 'SEX'"):
        Panel.from_frame(both, response="JOBS", **NAMES)


def test_an_observations_flag_is_no_driver():
    frame = by_measure()[:30].assign(OBS_FLAG=np.where(np.arange(30) % 7, "", "p"))
    assert Panel.from_frame(frame, response="OBS_VALUE", **NAMES).covariate_names == ()


@pytest.mark.parametrize("version", [114, 118])
def test_a_partly_labelled_stata_scale_holds_numbers(tmp_path, version):
    scale = np.random.default_rng(0).integers(1, 6, 30)
    frame = pd.DataFrame({"id": np.repeat([1, 2, 3], 10), "t": [*range(10)] * 3, "y": scale[::-1]})
    frame = frame.assign(mood=np.append(scale[:-1], 9), plan=scale % 2)
    ends = {1: "Low", 5: "High", 9: "Refused"}
    labels = {"id": {1: "Ayr"}, "y": ends, "mood": ends, "plan": {0: "basic", 1: "plus"}}
    frame.to_stata(
        path := tmp_path / "a.dta", write_index=False, value_labels=labels, version=version
    )
    names = {"unit": "id", "time": "t", "response": "y"}
    with pytest.raises(InputError, match="--missing='Refused'"):
        Panel.from_file(path, **names)
    panel = Panel.from_file(path, missing="Refused", **names).select_units(["Ayr", "2", "3"])
    assert_array_equal(panel.response.ravel(), scale[::-1])
    assert_array_equal(panel.covariates[0].ravel(), [*scale[:-1], np.nan])
    assert panel.levels == {"plan": ("basic", "plus")}
    assert "1 is 'Low', 5 is 'High'" in " ".join(panel.notes)


@pytest.mark.parametrize(
    ("spelling", "step"),
    [
        ("%d%b%Y:%H:%M:%S", "D"),
        ("%d%b%y:%H:%M:%S", "D"),
        ("%d%b%Y:%H:%M:%S.000", "MS"),
        ("%d%b%y:%H:%M", "h"),
        ("%d%b%Y", "D"),
    ],
)
def test_sas_times_are_read(read, spelling, step):
    times = pd.date_range("2020-04-01", periods=40, freq=step)
    lines = [f"A,{time.strftime(spelling).upper()},{n}" for n, time in enumerate(times)]
    panel = read("\n".join(["area,when,y", *lines, ""]).replace(",7\n", ",.A\n"), time="when")
    assert list(panel.grid.values()) == list(times)
    assert_array_equal(panel.response[0, 6:9], [6, np.nan, 8])
