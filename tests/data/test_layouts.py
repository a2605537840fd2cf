"""Wide tables, joined tables, units in two columns, and other libraries' frames and files."""

import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from bayes_rded.data.new_rows import read_like
from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError

NAMES = {"unit": "site", "time": "day", "response": "level"}
DAYS = pd.date_range("2020-04-25", periods=14)


@pytest.fixture
def frame():
    keys = pd.MultiIndex.from_product([["01001", "NA", "York"], DAYS], names=["site", "day"])
    level, rain = np.random.default_rng(0).integers(1, 400, (2, 42)) / 4
    return keys.to_frame(index=False).assign(level=level, rain=rain)


def read(source, **options):
    reader = Panel.from_file if hasattr(source, "suffix") else Panel.from_frame
    return reader(source, **NAMES | options)


def assert_holds(panel, frame):
    assert panel.to_frame().to_numpy().tolist() == frame.to_numpy().tolist()


def widened(frame, name, spelling="%m/%d/%y"):
    table = frame.pivot(index="site", columns="day", values=name)
    return table.set_axis(table.columns.strftime(spelling), axis=1).reset_index()


FRAMES = {
    "polars": pl.from_pandas,
    "lazy": lambda f: pl.from_pandas(f).lazy(),
    "categories": lambda f: pl.from_pandas(f).cast({"site": pl.Categorical, "day": pl.Date}),
    "arrow": pa.Table.from_pandas,
    "batch": pa.RecordBatch.from_pandas,
}


@pytest.mark.parametrize("kind", FRAMES)
def test_other_libraries_frames_give_the_clean_result(frame, kind):
    assert_holds(read(FRAMES[kind](frame)), frame)
    assert_holds(read_like(read(frame), FRAMES[kind](frame), need_response=True), frame)


def test_what_is_no_table_is_named():
    with pytest.raises(InputError, match=r"not polars\.Series"):
        read(pl.Series([1]))


def zipped(frame, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("export/data.csv", frame.to_csv(index=False))
        archive.writestr("Metadata_Country.csv", "a,b\n1,2\n")


WRITERS = {
    "feather": lambda f, path: f.to_feather(path),
    "polars feather": lambda f, path: FRAMES["categories"](f).write_ipc(path),
    "polars parquet": lambda f, path: FRAMES["categories"](f).write_parquet(path),
    "stata 10": lambda f, path: f.to_stata(path, write_index=False, convert_dates={"day": "td"}),
    "stata 14": lambda f, path: f.to_stata(path, write_index=False, version=118),
    "zip": zipped,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_typed_and_zipped_files_give_the_clean_result(frame, tmp_path, kind):
    WRITERS[kind](frame, tmp_path / "data")
    assert_holds(read(tmp_path / "data"), frame)


@pytest.mark.parametrize("spelling", ["%m/%d/%y", "%Y-%m-%d", "%Y%m%d", "X%m.%d.%y", "%d %b %Y"])
def test_a_column_for_each_date_is_read(frame, tmp_path, spelling):
    wide = widened(frame, "level", spelling).assign(Lat=[1.5, 2.5, 4])
    wide.to_csv(tmp_path / "a.csv", index=False)
    for source in (wide, tmp_path / "a.csv"):
        assert_holds(read(source), frame.drop(columns="rain"))
    assert read(wide, covariates=["Lat"]).covariates[0, :, 5].tolist() == [1.5, 2.5, 4]


def test_a_sheet_headed_by_dates_is_read(frame, tmp_path):
    frame.pivot(index="site", columns="day", values="level").to_excel(tmp_path / "a.xlsx")
    assert_holds(read(tmp_path / "a.xlsx"), frame.drop(columns="rain"))


WORLD_BANK = """\
"Data Source","World Development Indicators",

"Last Updated Date","2024-06-28",

"Country Name","Country Code","Indicator Name","Indicator Code","2019","2020","2021",
"Chad","TCD","GDP","NY.GDP","1","2","4",
"Chad","TCD","Population, total","SP.POP","7","","9",
"Korea, Rep.","KOR","Population, total","SP.POP","5","3","8",
"Korea, Rep.","KOR","GDP","NY.GDP","10","30","35",
"Not classified","INX","GDP","NY.GDP","","","",
"""
DATABANK = """\
Series Name,Country Name,2019 [YR2019],2020 [YR2020],2021 [YR2021]
GDP,Chad,1,2,4
GDP,"Korea, Rep.",10,30,35
"Population, total",Chad,7,..,9
"Population, total","Korea, Rep.",5,3,8
,,,,
Last Updated: 06/28/2024,,,,
"""
STEMS = """\
Country Name,GDP2019,GDP2020,GDP2021,pop_2019,pop_2020,pop_2021
Chad,1,2,4,7,,9
"Korea, Rep.",10,30,35,5,3,8
"""


@pytest.mark.parametrize("text", [WORLD_BANK, DATABANK, STEMS])
def test_a_wide_table_of_several_variables_gives_drivers_too(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    names = {"unit": "Country Name", "time": "year"}
    panel = read(tmp_path / "a.csv", response="GDP", **names)
    assert (panel.units, panel.grid.labels([0])) == (("Chad", "Korea, Rep."), ["2019"])
    assert panel.response.tolist() == [[1, 2, 4], [10, 30, 35]]
    assert_array_equal(panel.covariates, [[[7, np.nan, 9], [5, 3, 8]]])
    with pytest.raises(InputError, match="Did you mean 'GDP'"):
        read(tmp_path / "a.csv", response="GDPs", **names)


def test_a_long_table_with_numbered_drivers_is_not_taken_for_wide(frame):
    frame = frame.assign(u1=1, u2=2, u3=3)
    with pytest.raises(InputError, match="no column 'dya'"):
        read(frame, time="dya", response="levle")


def test_the_johns_hopkins_file_is_read_as_published(shared):
    path = shared / "data/covid/sources/time_series_covid19_confirmed_US.csv"
    given = pd.read_csv(path).query("Province_State == 'Delaware'")
    panel = read(given, unit="Province_State,Admin2", group="Province_State")
    kent = given.query("Admin2 == 'Kent'").loc[:, "1/22/20":].to_numpy()[0]
    assert_array_equal(panel.response[panel.units.index("Delaware / Kent")], kent)
    assert (panel.grid.labels([0]), panel.covariate_names) == (["2020-01-22"], ())


def test_two_columns_name_a_unit_in_plain_and_merged_cells(frame, tmp_path):
    both = pd.concat([frame.assign(region=1), frame.assign(region=2, level=-frame.level)])
    with pytest.raises(InputError, match="--unit region,site"):
        read(both)
    both.set_index(["region", "site", "day"]).to_excel(tmp_path / "a.xlsx")
    for panel in (
        read(both, unit=["region", "site"]),
        read(tmp_path / "a.xlsx", unit="region,site"),
    ):
        assert (panel.units[3], panel.covariate_names) == ("2 / 01001", ("rain",))
        assert_array_equal(panel.response.ravel(), both.level)
    assert read_like(panel, both, need_response=True).units == panel.units
    assert read(panel.to_frame(), unit="region,site").units == panel.units


@pytest.mark.parametrize(
    ("names", "noted"),
    [
        (["St. Louis", "St Louis", "York"], True),
        (["\uff21\uff11", "A1", "York"], True),
        (["Côte d'Ivoire", "Cote d\u2019Ivoire", "York"], True),
        (["1-11", "11-1", "111"], False),
    ],
)
def test_names_that_look_alike_stay_apart_with_a_note(frame, names, noted):
    panel = read(frame.assign(site=np.repeat(names, 14)))
    assert set(panel.units) == set(names)
    assert any(repr(names[0]) in note and "punctuation" in note for note in panel.notes) == noted


def test_drivers_are_joined_from_a_file_with_its_own_spelling(frame, tmp_path):
    other = frame.drop(columns="level").sample(frac=1, random_state=0)
    other = other.assign(day=other.day.dt.strftime("%d.%m.%Y"), site=other.site.str.upper())
    other.rename(columns={"site": "place"}).to_csv(
        tmp_path / "b.csv", sep=";", decimal=",", index=False
    )
    main = widened(frame, "level")
    panel = read(main, join=tmp_path / "b.csv")
    assert_holds(panel, frame)
    assert_holds(read_like(panel, main, need_response=True, join=tmp_path / "b.csv"), frame)


def test_a_joined_wide_file_is_named_by_the_user_or_after_itself(frame, tmp_path):
    widened(frame, "rain").to_csv(path := tmp_path / "wet.csv", index=False)
    main = frame.drop(columns="rain")
    assert read(main, join=path).covariate_names == ("wet",)
    for join in (f"rain={path}", {"rain": path}):
        panel = read(main, join=join)
        assert_holds(panel, frame)
        assert panel.covariate_names == ("rain",)


def test_a_join_keeps_drivers_where_the_response_has_no_row_and_says_what_it_ignores(frame):
    other = pd.concat([frame[:28], frame[:1].assign(site="Hull")]).drop(columns="level")
    panel = read(frame.drop(columns="rain").drop([0, 5, 14, 28]), join=other, fill="rain")
    assert_array_equal(panel.covariates[0, 0], frame.rain[1:14])
    notes = " ".join(panel.notes)
    assert all(text in notes for text in ("no rows for 'York'", "Ignored 'Hull'", "3 rows outside"))


def test_a_joined_table_may_hold_for_all_times_all_units_or_a_group(frame):
    sites = pd.DataFrame({"site": ["York", "NA", "01001"], "size": [3, 2, 1], "area": list("ABB")})
    days = pd.DataFrame({"day": DAYS, "oil": np.arange(14) ** 2})
    panel = read(frame, join=[sites, days], group="area", shared=["oil"])
    assert (panel.covariate_names, panel.groups) == (("rain", "size", "oil"), ("B", "B", "A"))
    assert panel.covariates[1:, :, 3].tolist() == [[1, 2, 3], [9, 9, 9]]
    areas = pd.concat([days.assign(area="A"), days.assign(area="B", oil=-days.oil)])
    panel = read(frame.merge(sites[["site", "area"]]), join=areas, group="area")
    assert panel.covariates[1, :, 3].tolist() == [-9, -9, 9]


def test_daily_drivers_join_a_weekly_response_by_their_means(frame):
    weekly, daily = frame[::7].drop(columns="rain"), frame.drop(columns="level")
    with pytest.raises(InputError, match="--every"):
        read(weekly, join=daily)
    panel = read(weekly, join=daily, every="week")
    assert_array_equal(panel.response.ravel(), weekly.level)
    assert panel.covariates.ravel() == pytest.approx(frame.rain.to_numpy().reshape(6, 7).mean(1))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda f: pd.concat([f, f[:1]]), "duplicate"),
        (lambda f: f.assign(site=f.site + "x"), "None of its names"),
        (lambda f: f.assign(day=f.day + pd.Timedelta(days=99)), "miss the main table's"),
        (lambda f: f.assign(day=f.index % 14), "both dates, or both numbers"),
        (lambda f: f.rename(columns={"day": "when"}), "time's column the same name"),
        (lambda f: f.assign(key=f.site + "x").drop(columns="site"), "unit's column the same name"),
    ],
)
def test_a_join_that_cannot_match_is_refused(frame, spoil, cause):
    with pytest.raises(InputError, match=f"--join.*{cause}"):
        read(frame.drop(columns="rain"), join=spoil(frame.drop(columns="level")))
