"""The COVID-19 study's panel, built from its sources. Nothing is filled or smoothed."""

from pathlib import Path

import pandas as pd

from bayes_rded.data.datasets import covid_sources
from bayes_rded.errors import InputError, suggest

LEVELS = ("state", "county")
_DATES = pd.date_range("2020-03-01", "2020-09-19", name="date")
_ECONOMY = ("Affinity", "Google Mobility", "Womply Merchants", "Womply Revenue")


def build(
    source: str | Path | None = None, *, level: str = "state", counts: bool = False
) -> pd.DataFrame:
    """The long table for states or counties; `attrs["note"]` says what is left out.

    `source` is a folder of the published files. Without it they are downloaded and cached. With
    `counts`, the columns `cases` and `population` replace `cases_per_million`, and counties keep
    their `state`.
    """
    if level not in LEVELS:
        raise InputError(f"Unknown level {level!r} (--level, level=). {suggest(level, LEVELS)}")
    folder = covid_sources.download() if source is None else Path(source)
    remedy = "Point --source (source=) at the files as published, or leave it out to download them."
    if absent := [name for name in covid_sources.FILES if not (folder / name).is_file()]:
        raise InputError(f"{folder} lacks {', '.join(map(repr, absent))}. {remedy}")
    try:
        states = pd.read_csv(folder / "GeoIDs - State.csv")
        states["statename"] = states["statename"].str.replace(" Of ", " of ")  # as Hopkins has it
        cases = pd.read_csv(folder / "time_series_covid19_confirmed_US.csv", index_col="UID")
        cases = cases[cases["Province_State"].isin(states["statename"])]
        totals = cases[[f"{day.month}/{day.day}/{day:%y}" for day in _DATES]]
        totals = totals.set_axis(_DATES, axis=1)
        if level == "state":
            table, note = _states(totals.groupby(cases["Province_State"]).sum(), states)
        else:
            table, note = _counties(totals, folder)
        table = table.merge(_covariates(folder, states), how="left", on=["state", "date"])
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"A file in {folder} is not laid out as expected ({str(error)[:200]}). {remedy}"
        ) from error
    if not counts:
        table.insert(2, "cases_per_million", table.pop("cases") / table.pop("population") * 1e6)
        table = table.drop(columns=["state"] if level == "county" else [])
    table = table.sort_values([level, "date"], ignore_index=True)
    table.attrs["note"] = note
    return table


def _long(counts: pd.DataFrame, population: pd.Series, level: str) -> pd.DataFrame:
    table = counts.rename_axis(level).stack().rename("cases").reset_index()
    return table.assign(population=table[level].map(population))


def _states(counts: pd.DataFrame, states: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    population = states.set_index("statename")["state_pop2019"]
    small = population.index[population < 1_000_000]
    note = f"Left out, with under a million people: {', '.join(small)}; and the territories."
    return _long(counts.drop(small), population, "state"), note


def _counties(counts: pd.DataFrame, folder: Path) -> tuple[pd.DataFrame, str]:
    places = pd.read_csv(folder / "time_series_covid19_deaths_US.csv", index_col="UID")
    places = places.loc[counts.index]
    is_county = places["FIPS"].notna() & (places["Population"] > 0)
    kept = is_county & (counts.iloc[:, -1] > 0)
    note = (
        f"Left out: {(~is_county).sum()} rows that are not counties (such as unassigned cases), "
        f"{(is_county & ~kept).sum()} counties whose total ends at zero, and the territories."
    )
    fips = pd.Index([f"{code:05.0f}" for code in places.loc[kept, "FIPS"]])
    places = places[kept].set_axis(fips)
    table = _long(counts[kept].set_axis(fips), places["Population"], "county")
    return table.assign(state=table["county"].map(places["Province_State"])), note


def _covariates(folder: Path, states: pd.DataFrame) -> pd.DataFrame:
    """A row for each state and date."""
    tests = pd.read_csv(folder / "all-states-history.csv", parse_dates=["date"])
    tests = tests.merge(states, left_on="state", right_on="stateabbrev")
    table = pd.DataFrame(
        {
            "statefips": tests["statefips"],
            "date": tests["date"],
            "positivity": tests["positive"] / (tests["positive"] + tests["negative"]),
            "positives_per_capita": tests["positive"] / tests["state_pop2019"],
            "hospitalized": tests["hospitalizedCurrently"],
        }
    )
    for name in _ECONOMY:
        series = pd.read_csv(folder / f"{name} - State - Daily.csv", na_values=".")
        calendar = ["year", "month", "day"]
        series = series.assign(date=pd.to_datetime(series[calendar])).drop(columns=calendar)
        table = table.merge(series, how="outer", on=["statefips", "date"], validate="1:1")
    table["state"] = table.pop("statefips").map(states.set_index("statefips")["statename"])
    return table
