import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bayes_rded.data.gaps import fill_gaps
from bayes_rded.data.new_rows import read_like
from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError
from bayes_rded.outputs import write_csv

NAMES = {"unit": "site", "time": "day", "response": "level"}


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    keys = [["01001", "NA", "Zürich"], pd.date_range("2020-04-05", periods=30)]
    table = pd.MultiIndex.from_product(keys, names=["site", "day"]).to_frame(index=False)
    return table.assign(level=rng.gamma(2, 300, 90).cumsum().round(2), rain=rng.normal(size=90))


def read(frame, **options):
    return Panel.from_frame(frame, **NAMES | options)


def text(frame, **options):
    return frame.to_csv(index=False, **options)


FILES = {
    "utf-16 tabs": lambda f: text(f, sep="\t").encode("utf-16"),
    "windows": lambda f: text(f, sep=";", decimal=",", lineterminator="\r\n").encode("cp1252"),
    "title and total": lambda f: f"\ufeffReport\n\n{text(f)}\nTotal,,5,5\nSource: x\n".encode(),
    "thousands": lambda f: text(f.assign(level=f.level.map("{:,}".format))).encode(),
    "shuffled gzip": lambda f: gzip.compress(text(f.sample(frac=1, random_state=0)).encode()),
    "parquet": lambda f: f.set_index(["day", "site"]).to_parquet(),
}


@pytest.mark.parametrize("kind", FILES)
def test_files_give_the_clean_result(frame, tmp_path, kind):
    (tmp_path / "data").write_bytes(FILES[kind](frame))
    panel = Panel.from_file(tmp_path / "data", **NAMES)
    assert panel.to_frame().to_numpy().tolist() == frame.to_numpy().tolist()


def test_merged_cells_and_xarray_give_the_clean_result(frame, tmp_path):
    indexed = frame.set_index(["site", "day"])
    indexed.to_excel(tmp_path / "a.xlsx", startrow=2)
    for panel in (
        Panel.from_file(tmp_path / "a.xlsx", **NAMES),
        Panel.from_xarray(indexed.to_xarray(), **NAMES),
    ):
        pd.testing.assert_frame_equal(panel.to_frame(), read(frame).to_frame())


def test_missing_rows_and_short_units_shift_nothing(frame):
    absent = [3, *range(32, 60)]
    expected = frame.level.mask(frame.index.isin(absent))
    assert_array_equal(read(frame.drop(absent)).response.ravel(), expected)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
def test_useless_columns_are_left_out_and_named_at_any_scale(frame, scale):
    frame["rain"] *= scale
    extra = {"flat": scale, "twin": 2 * frame.rain, "void": np.nan, "word": "a"}
    extra["shared"] = frame.day.dt.day * scale
    panel = read(frame.assign(**extra))
    assert panel.covariate_names == ("rain",)
    assert all(repr(name) in " ".join(panel.notes) for name in extra)


@pytest.mark.parametrize("cell", ["broken", np.inf])
def test_a_stray_cell_is_located_and_can_be_declared_missing(frame, cell):
    frame["rain"] = frame.rain.astype(object).mask(frame.index == 31, cell)
    with pytest.raises(InputError, match=r"'NA' at 2020-04-06.*--missing"):
        read(frame)
    assert np.flatnonzero(np.isnan(read(frame, missing=[cell]).covariates)).tolist() == [31]


def test_mistakes_are_named(frame):
    with pytest.raises(InputError, match=r"duplicate.*'NA' at 2020-04-06"):
        read(pd.concat([frame, frame[31:32]]))
    with pytest.raises(InputError, match="Did you mean 'level'"):
        read(frame, response="levle")
    with pytest.raises(InputError, match="--decimal"):
        read(frame[["site", "day"]].assign(level=[f"1,{n}" for n in range(100, 190)]))


def test_accumulating_takes_each_units_running_total(frame):
    rng = np.random.default_rng(1)
    counts = frame.assign(level=rng.poisson(20, 90))
    totals = read(counts, accumulate=True).response.ravel()
    assert_array_equal(totals, counts.groupby("site")["level"].cumsum())


def test_a_scenario_may_have_one_time_and_a_constant(frame):
    scenario = pd.DataFrame({"Site": ["NA"], "day": ["2020-05-06"], "RAIN": [0]})
    panel = read(frame)
    result = read_like(panel, scenario, need_response=False)
    assert (result.covariate_names, panel.grid.offset_of(result.grid)) == (("rain",), 31)


def test_awkward_names_stay_text_and_come_back(frame, tmp_path):
    frame["site"] = np.repeat(["'=2", "<script>", "=1+1"], 30)
    write_csv(frame.rename(columns={"rain": "@a"}), tmp_path / "a.csv")
    assert "\n'=1+1," in (tmp_path / "a.csv").read_text()
    panel = Panel.from_file(tmp_path / "a.csv", **NAMES)
    assert (panel.units, panel.covariate_names) == (("'=2", "<script>", "=1+1"), ("@a",))
    assert_array_equal(panel.covariates.ravel(), frame.rain)
    assert "<script>" not in panel._repr_html_()


def test_gaps_are_interpolated_held_or_borrowed_and_counted(frame):
    frame.loc[[0, 5, *range(30, 60)], "rain"] = np.nan
    frame.loc[8, "level"] = np.nan
    panel = read(frame)
    filled, rain = fill_gaps(panel, straight=True), frame.rain
    values = filled.covariates[0]
    assert values[0, [0, 5]] == pytest.approx([rain[1], (rain[4] + rain[6]) / 2])
    assert values[1] == pytest.approx(values[[0, 2]].mean(axis=0))
    assert np.isnan(filled.response[0, 8]) and "Filled 32 " in filled.notes[0]
    alone = fill_gaps(panel.select_units(["NA"]), donor=panel, straight=True)
    assert alone.covariates[0, 0] == pytest.approx(values[1])


def test_strict_policies_judge_only_the_times_that_are_read(frame):
    frame.loc[8, "level"] = np.nan
    panel = read(frame)
    assert fill_gaps(panel).covariates is panel.covariates
    assert fill_gaps(panel, "error", last=6) is panel
    assert fill_gaps(panel, "drop-unit", last=7).units == ("NA", "Zürich")
    with pytest.raises(InputError, match="'01001' at 2020-04-13"):
        fill_gaps(panel, "error")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'site,day,level,remark\na,1,2,"oops\na,2,3,\na,3,4,\n', "quote"),
        (b"site,day,level\na,1,2\na,2,3,5\n", "4 fields"),
        ("site,day,level\nМосква,1,2\n".encode("cp1251"), "--encoding"),  # noqa: RUF001
        (b"PAR1 and no more", "damaged"),
        (b"\x80\x04K\x01.", "pickle"),
        (b"site,day,level\n", "no rows"),
    ],
)
def test_broken_files_are_refused_with_the_cause(tmp_path, content, cause):
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        Panel.from_file(tmp_path / "data", **NAMES)
