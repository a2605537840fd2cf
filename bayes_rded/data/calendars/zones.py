"""Time zones, and the hour that is skipped or repeated when their clocks change."""

from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.errors import InputError, suggest

_CHANGING = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "America/Anchorage",
    "America/Halifax",
    "America/Mexico_City",
    "America/Santiago",
    "America/Sao_Paulo",
    "Australia/Sydney",
    "Australia/Adelaide",
    "Pacific/Auckland",
    "Asia/Jerusalem",
    "Africa/Cairo",
)
"""A zone for each of the usual offsets and dates of summer time."""


def check_zone(zone: str) -> str:
    """The zone's name as the tz database spells it."""
    known = {name.casefold(): name for name in available_timezones()}
    wanted = str(zone).strip().casefold().replace(" ", "_")
    if wanted in known:
        return known[wanted]
    cities = [name for key, name in known.items() if key.endswith(f"/{wanted}")]
    raise InputError(
        f"There is no time zone {str(zone)!r} (--time-zone, time_zone=). "
        + suggest(min(cities, default=str(zone)), [*_CHANGING, *known.values()])
    )


def clocks_of(times: pd.DatetimeIndex) -> Array:
    """The distinct local times of day, in microseconds."""
    local = times.tz_localize(None)
    return np.unique((local - local.normalize()).as_unit("us").asi8)


def from_utc(times: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """The times in `zone`. Those without an offset are taken as UTC."""
    return (times.tz_localize("UTC") if times.tz is None else times).tz_convert(ZoneInfo(zone))


def midnight_zone(times: pd.DatetimeIndex) -> str | None:
    """A zone in which all these times, at two hours of the day in UTC, are midnight."""
    if len(clocks_of(times)) != 2:
        return None
    return next((zone for zone in _CHANGING if not clocks_of(from_utc(times, zone)).any()), None)


def clock_change(times: pd.DatetimeIndex, *, back: bool) -> str | None:
    """A zone whose clocks go `back` over all these local times, or else forward over them."""
    for zone in _CHANGING:
        settled = np.ones(len(times), bool)
        local = times.tz_localize(
            zone,
            ambiguous="NaT" if back else settled,
            nonexistent="shift_forward" if back else "NaT",
        )
        if local.isna().all():
            return zone
    return None


def in_zone(times: pd.Index, zone: str, again: Array, name: str) -> pd.Index:
    """The times in `zone`. Where an hour comes twice, those marked `again` are in the second."""
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError(f"{name!r} holds numbers, not dates. Leave out --time-zone (time_zone=).")
    if times.tz is not None:
        return times.tz_convert(zone)
    if len(clocks_of(times)) == 1 and not again.any():
        return times  # days are days in any zone
    local = times.tz_localize(zone, ambiguous=~again, nonexistent="NaT")
    if local.hasnans:
        raise InputError(
            f"{times[local.isna()][0]} in {name!r} never happened in {zone}: the clocks went "
            "forward over it. Correct it, or name the zone that the times are written in with "
            "--time-zone (time_zone=)."
        )
    return local


def number_repeats(codes: Array, units: Array, cells: pd.Index) -> tuple[Array, pd.Index, Array]:
    """Give the later of a unit's two rows with one time a cell of its own, and mark those cells."""
    later = pd.DataFrame({"unit": units, "code": codes}).duplicated().to_numpy()
    repeated, copies = np.unique(codes[later], return_inverse=True)
    codes = codes.copy()
    codes[later] = len(cells) + copies
    again = np.arange(len(cells) + len(repeated)) >= len(cells)
    return codes, cells.append(cells[repeated]), again


def order_repeats(codes: Array, units: Array, times: pd.Index, again: Array, name: str) -> Array:
    """Swap the two passes of a repeated hour in units whose rows run backwards in time."""
    local = times.tz_localize(None)
    twins = pd.Series(np.arange(len(times))).groupby(local.to_numpy())
    twin = np.where(again, twins.transform("min"), twins.transform("max"))
    codes = codes.copy()
    for unit in np.unique(units[again[codes]]):
        own = np.flatnonzero(units == unit)
        steps = np.sign(np.diff(local.asi8[codes[own]]))
        forwards, backwards = (steps > 0).sum(), (steps < 0).sum()
        if min(forwards, backwards) > again[codes[own]].sum():
            raise InputError(
                f"{local[again][0]} comes twice in {name!r}, as the clocks go back, and the rows "
                "are in no order that tells which came first. Keep each unit's rows in the order "
                "of time, or write the times with their offsets."
            )
        if backwards > forwards:
            codes[own] = twin[codes[own]]
    return codes
