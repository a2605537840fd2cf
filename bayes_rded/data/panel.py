"""Units followed over time: one response and its candidate drivers, on one regular grid."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars import seasons
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.columns.categories import places
from bayes_rded.data.conventions import Conventions
from bayes_rded.data.files.table import as_pandas
from bayes_rded.data.long_table import Assembly, assemble
from bayes_rded.data.names import find_column
from bayes_rded.data.phrases import count, quoted, some
from bayes_rded.data.request import Request
from bayes_rded.data.tables.keys import Key
from bayes_rded.data.tables.sources import Sources, open_sources
from bayes_rded.errors import InputError, suggest

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """A response and its candidate drivers, for several units on one grid of times.

    Make one with `from_frame`, `from_file` or `from_xarray`. `response` is (unit, time) and
    `covariates` is (covariate, unit, time), both NaN where a value or a whole row is missing.
    `notes` says what was left out, retyped or doubtful. `accumulated` is true if the response is
    the running total of the column that was read. Otherwise the arrays hold the columns as they
    were given; `response_kind`, `cumulative` and `logged` say how a model is to read them.
    `groups` names each unit's group, if `group_name` is set. A covariate in `levels` holds text,
    as each value's place among its categories. A count's `exposure` is (unit, time), with no gaps.
    `conventions` records what blanks and closed days were taken for, to read further rows alike.
    The covariates in `between` are constant within units. Where visits are uneven, `offsets` (unit,
    time) says by how many steps each response was read after its time on the grid.

    Examples
    --------
    >>> panel.response.shape, panel.covariate_names
    ((10, 44), ('price', 'rain'))
    """

    units: tuple[str, ...]
    grid: TimeGrid
    response: Array
    covariates: Array
    covariate_names: tuple[str, ...] = ()
    unit_name: str = "unit"
    time_name: str = "time"
    response_name: str = "response"
    notes: tuple[str, ...] = ()
    accumulated: bool = False
    response_kind: str = "level"
    cumulative: bool = False
    logged: tuple[str, ...] = ()
    group_name: str | None = None
    groups: tuple[str, ...] = ()
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    exposure_name: str | None = None
    exposure: Array | None = None
    keep_backlogs: bool = False
    conventions: Conventions = field(default_factory=Conventions)
    drop_backlogs: bool = False
    between: tuple[str, ...] = ()
    offsets: Array | None = None

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        unit: Key | None = None,
        time: Key,
        response: str,
        covariates: Sequence[str] | None = None,
        accumulate: bool = False,
        response_kind: str = "level",
        cumulative: bool = False,
        exposure: str | None = None,
        drop_backlogs: bool = False,
        keep_backlogs: bool = False,
        log: Sequence[str] = (),
        group: str | None = None,
        shared: Sequence[str] = (),
        modifier: Sequence[str] | Mapping[str, str] = (),
        missing: Iterable[object] = (),
        decimal: str | None = None,
        date_order: str | None = None,
        time_format: str | None = None,
        time_zone: str | None = None,
        every: str | int | None = None,
        join: Any = (),
        blank: Mapping[str, object] | Sequence[str] | str = (),
        fill: Sequence[str] = (),
        week_start: str | None = None,
        date_marks: str | None = None,
        closed: Sequence[object] | str = (),
        drop_units: Sequence[str] | str = (),
        latest: str | None = None,
        step: float | None = None,
        average: bool = False,
        between: Sequence[str] = (),
    ) -> "Panel":
        """Read a table of pandas, polars or pyarrow, one row for each unit and time, in any order.

        A wide table, with a column for each time, is read too: `time` and `response` then give
        names to its headings and its values.

        Parameters
        ----------
        frame
            The table.
        unit, time, response
            Names of columns or of index levels. Letter case and spacing need not match. The unit
            and the time may take several: `["region", "store"]`, `["year", "week"]`. Without
            a unit, the table is one series.
        covariates
            The candidate drivers; by default every other numeric column, and every one that moves
            among a few words. One that is constant, empty, a duplicate or equal for all units is
            left out, with a note. So is a copy of the response, unless it is named here.
        accumulate
            Use each unit's running total of the response as a level.
        response_kind
            "level" explains the response's growth from each time to the next. "amount" explains
            the value itself: sales, a flow, a rate. "count" explains the log rate of whole numbers
            of events. "binary" explains the log odds of yes: 0 or 1, yes or no, true or false.
        cumulative
            The column is the running total of that amount or count.
        exposure
            The column that a count is in proportion to, such as the population; or a binary
            response's number of trials.
        drop_backlogs
            Leave out counts that look like backlogs of late reports. Otherwise a note names them.
        keep_backlogs
            Those counts are real, so no note is needed.
        log
            Columns to take logarithms of. For a cumulative response, that of its amounts.
        group
            The column with each unit's group. Units of a group share shocks.
        shared
            Covariates to keep although they are equal in all units, for `DelayModel(shared=...)`.
        modifier
            That of `DelayModel`. Its columns are read, even those that could be no drivers.
        missing
            More words or numbers that mean "no value", such as `["suppressed", -999]`.
        decimal
            "." or ",", where numbers written as text leave it open.
        date_order
            "dmy", "mdy" or "ymd", where dates like 04/05/20 leave it open.
        time_format
            A `strptime` pattern, "excel" for serial dates, "iso-week", "cdc-week", "stata-week",
            "year", "number", or the first month of a fiscal year, as in "fiscal-october".
        time_zone
            The zone, such as "Europe/Paris", that times are written in or are to be converted to.
        every
            Longer steps to gather the rows into: "hour", "day", "week", "month", "quarter", "year"
            or a number of the table's steps. Drivers are averaged, and amounts summed.
        join
            A further table or file of drivers, or a list of them, matched by unit and time. A
            dictionary's keys name the values of wide ones.
        blank
            What a column's blank cells stand for, as in `{"spend": 0, "price": "previous"}`: a
            number, a category, "none" or "previous". The key "all" names every driver.
        fill
            Drivers, or "all", whose blanks are unknown values, to be filled however many they are.
            A fit refuses to fill more than a quarter of any other.
        week_start
            The day on which the weeks of `every` begin, such as "sunday".
        date_marks
            "start" or "end": which end of its period a date stands for, under `every`.
        closed
            Weekdays and dates without which a period of `every` is whole, or "absent" for all
            times without a value. Weekdays and hours that a unit usually skips need no naming.
        drop_units
            Units to leave out, such as a national total.
        latest
            Where a row comes in several versions, the column of their dates or numbers. The
            latest of each row is kept.
        step
            For uneven visits, the length of one step: in the time column's units, or in days. By
            default the usual gap between visits.
        average
            Take the mean of rows that have the same unit and time, instead of refusing them.
        between
            Columns that are constant within units, such as a treatment arm. One row of each unit
            may give them. A model keeps them in, and judges them by comparing units.

        Returns
        -------
        Panel
            Its `notes` say what was left out, retyped or doubtful.

        Examples
        --------
        >>> read = rded.Panel.from_frame(table, unit="unit", time="time", response="response")
        >>> read.covariate_names
        ('price', 'rain')
        """
        request = Request(
            response=response,
            covariates=covariates,
            accumulate=accumulate,
            response_kind=response_kind,
            cumulative=cumulative,
            exposure=exposure,
            drop_backlogs=drop_backlogs,
            keep_backlogs=keep_backlogs,
            log=log,
            group=group,
            shared=shared,
            modifier=modifier,
            missing=missing,
            decimal=decimal,
            date_order=date_order,
            time_format=time_format,
            time_zone=time_zone,
            every=every,
            blank=blank,
            fill=fill,
            week_start=week_start,
            date_marks=date_marks,
            closed=closed,
            drop_units=drop_units,
            latest=latest,
            step=step,
            average=average,
            between=between,
        )
        sources = open_sources(
            as_pandas(frame), unit=unit, time=time, response=response, group=group, join=join
        )
        return cls(**assemble(sources, request).fields)

    @classmethod
    def from_file(
        cls, path: str | Path, *, unit: Key | None = None, time: Key, response: str, **options: Any
    ) -> "Panel":
        """Read a table from a CSV, TSV, Excel, Parquet, Feather or Stata file.

        Parameters
        ----------
        path
            The file.
        unit, time, response
            As for `from_frame`.
        **options
            Those of `from_frame`, and `encoding`, `separator` and `sheet`, which are detected
            unless they are given.

        Returns
        -------
        Panel
            Its `notes` say what was left out, retyped or doubtful.

        Examples
        --------
        >>> table.to_csv("data.csv", index=False)
        >>> read = rded.Panel.from_file("data.csv", unit="unit", time="time", response="response")
        """
        return cls(**assemble_file(path, unit=unit, time=time, response=response, **options).fields)

    @classmethod
    def from_xarray(
        cls,
        data: "xr.Dataset | xr.DataArray",
        *,
        unit: str | None = None,
        time: str,
        response: str,
        **options: Any,
    ) -> "Panel":
        """Read xarray variables that lie over units and times.

        Parameters
        ----------
        data
            A dataset, or one array for the response.
        unit, time, response
            The names of the two dimensions, and of the variable to explain.
        **options
            Those of `from_frame`.

        Returns
        -------
        Panel
            Variables with further dimensions are left out, with a note.

        Examples
        --------
        >>> cube = table.set_index(["unit", "time"]).to_xarray()
        >>> read = rded.Panel.from_xarray(cube, unit="unit", time="time", response="response")
        """
        if not hasattr(data, "data_vars"):
            data = data.to_dataset(name=response)
        names = [str(name) for name in (*data.dims, *data.variables)]
        keys = [
            find_column(name, dict.fromkeys(names), role)
            for name, role in ((unit, "unit"), (time, "time"))
            if name is not None
        ]
        axes = {axis for key in keys for axis in data[key].dims}
        data = data.squeeze([d for d, size in data.sizes.items() if size == 1 and d not in axes])
        other = [name for name in data.data_vars if not axes.issuperset(data[name].dims)]
        reason = f"more dimensions than {unit!r} and {time!r}"
        if response in other:
            raise InputError(f"{response!r} has {reason}. Select or average over the others.")
        data = data.drop_dims(set(data.dims) - axes)
        labels = [name for name in data.coords if name not in keys and name not in axes]
        frame = data.drop_vars(labels).to_dataframe()
        frame = frame.reset_index([key for key in keys if key in frame.index.names])
        frame = frame.reset_index(drop=True)
        panel = cls.from_frame(frame, unit=unit, time=time, response=response, **options)
        note = (f"Left out {quoted(other)}: {reason}.",) if other else ()
        return replace(panel, notes=(*panel.notes, *note))

    @property
    def is_amount(self) -> bool:
        """Whether a model explains the response's value at each step, rather than its growth."""
        return self.response_kind != "level"

    def exposures(self, positions: Iterable[int]) -> Array:
        """The exposure (unit x position), held beyond its ends; 1 if there is none."""
        sizes = np.ones((len(self.units), 1)) if self.exposure is None else self.exposure
        return sizes.take(np.fromiter(positions, int), axis=1, mode="clip")

    def label(self, name: str) -> str:
        """What to call a column as a model reads it."""
        return f"log {name}" if name in self.logged else name

    def describe(self) -> dict[str, str]:
        """The panel in a few lines of text, by heading.

        Returns
        -------
        dict
            What printing the panel shows.

        Examples
        --------
        >>> panel.describe()["gaps"]
        'none'
        """
        grid = self.grid
        span = " to ".join(grid.labels([0, len(grid) - 1]))
        spacing = f" of {grid.step:g}" if grid.step_name == "step" and grid.step != 1 else ""
        active = ~grid.resting()
        size = len(self.units) * active.sum()
        span += f", in {seasons.describe(grid)}" if len(grid.seasons()) > 1 else ""
        span += ", with uneven visits" if grid.uneven else ""
        gaps = [
            f"{name} {missing:,}"
            for name, values in zip(
                (self.response_name, *self.covariate_names),
                (self.response, *self.covariates),
                strict=True,
            )
            if (missing := np.isnan(values[:, active]).sum())
        ]
        named = list(dict.fromkeys(self.groups))
        groups = {"groups": f"{len(named):,} in {self.group_name}: {some(named)}"} if named else {}
        kind = {"count": "a count", "binary": "yes or no"}.get(self.response_kind, "an amount")
        reading = {
            "accumulated": self.accumulated,
            f"the running total of {kind}" if self.cumulative else kind: self.is_amount,
            "in logarithms": self.response_name in self.logged,
        }
        covariates = [self.label(name) for name in self.covariate_names]
        return {
            "units": f"{len(self.units):,} in {self.unit_name}: {some(self.units)}",
            "times": f"{count(len(grid), grid.step_name)}{spacing} in {self.time_name}, {span}",
            **groups,
            "response": self.response_name + "".join(f", {how}" for how in reading if reading[how]),
            **({"exposure": self.exposure_name} if self.exposure_name else {}),
            "covariates": f"{len(self.covariate_names)}: {some(covariates, 8)}"
            if self.covariate_names
            else "none",
            "gaps": f"{some(gaps)} (of {size:,} values each)" if gaps else "none",
        }

    def _lines(self) -> list[tuple[str, str]]:
        return [*self.describe().items(), *(("note", note) for note in self.notes)]

    def __repr__(self) -> str:
        return "\n".join(["Panel", *(f"  {key:<11}{text}" for key, text in self._lines())])

    def _repr_html_(self) -> str:
        # The classes keep a notebook from typesetting a name like $x$.
        rows = "".join(
            f'<tr><th>{key}</th><td style="text-align:left">{escape(text)}</td></tr>'
            for key, text in self._lines()
        )
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>Panel</caption>{rows}</table>'
        )

    def to_frame(self) -> pd.DataFrame:
        """The long table, with a row for every unit at every time of the grid.

        An uneven visit has its own time.

        Returns
        -------
        pandas.DataFrame
            With the names that the columns were read under.

        Examples
        --------
        >>> list(panel.to_frame().columns)
        ['unit', 'time', 'response', 'price', 'rain']
        """
        at = np.tile(np.arange(len(self.grid)), len(self.units))
        times = self.grid.values()[at]
        if self.offsets is not None:
            times = self.grid.times_after(at + self.offsets.ravel())
        columns = {
            self.unit_name: np.repeat(np.array(self.units, dtype=object), len(self.grid)),
            self.time_name: times,
            self.response_name: self.response.ravel(),
        }
        for name, values in zip(self.covariate_names, self.covariates, strict=True):
            columns[name] = values.ravel()
            if name in self.levels:
                columns[name] = np.array([*self.levels[name], None])[places(values.ravel())]
        if self.exposure_name is not None:
            columns[self.exposure_name] = self.exposures(range(len(self.grid))).ravel()
        if self.group_name is not None:
            columns[self.group_name] = np.repeat(
                np.array(self.groups, dtype=object), len(self.grid)
            )
        return pd.DataFrame(columns)

    def select_units(self, names: Iterable[str]) -> "Panel":
        """Only these units, in the order given.

        Parameters
        ----------
        names
            The units to keep.

        Returns
        -------
        Panel
            This one is not changed.

        Examples
        --------
        >>> len(panel.select_units(panel.units[:3]).units)
        3
        """
        at = _indices(names, self.units, "unit")
        return replace(
            self,
            units=tuple(self.units[i] for i in at),
            groups=tuple(self.groups[i] for i in at) if self.groups else (),
            response=self.response[at],
            exposure=None if self.exposure is None else self.exposure[at],
            offsets=None if self.offsets is None else self.offsets[at],
            covariates=self.covariates.take(at, axis=1),
        )

    def select_covariates(self, names: Iterable[str]) -> "Panel":
        """Only these covariates, in the order given.

        Parameters
        ----------
        names
            The covariates to keep.

        Returns
        -------
        Panel
            This one is not changed.

        Examples
        --------
        >>> panel.select_covariates(["rain"]).covariate_names
        ('rain',)
        """
        at = _indices(names, self.covariate_names, "covariate")
        if at == list(range(len(self.covariate_names))):
            return self
        return replace(
            self,
            covariate_names=tuple(self.covariate_names[i] for i in at),
            covariates=self.covariates[at],
            between=tuple(n for n in self.between if self.covariate_names.index(n) in at),
            levels={
                n: each for n, each in self.levels.items() if self.covariate_names.index(n) in at
            },
        )

    def until(self, position: int) -> "Panel":
        """The panel as it was known at grid `position`, which is kept; later times are dropped."""
        if position < 0:
            raise InputError(f"The panel has no times before {self.grid.labels([0])[0]}.")
        length = min(position + 1, len(self.grid))
        return replace(
            self,
            grid=self.grid.resized(length),
            response=self.response[:, :length],
            exposure=None if self.exposure is None else self.exposure[:, :length],
            offsets=None if self.offsets is None else self.offsets[:, :length],
            covariates=self.covariates[:, :, :length],
        )


def _indices(names: Iterable[str], known: tuple[str, ...], kind: str) -> list[int]:
    index = {name: i for i, name in enumerate(known)}
    wanted = [names] if isinstance(names, str) else list(dict.fromkeys(map(str, names)))
    for name in wanted:
        if name not in index:
            raise InputError(f"The panel has no {kind} {name!r}. {suggest(name, known)}")
    return [index[name] for name in wanted]


def offsets_at(panel: Panel, positions: Iterable[int]) -> Array:
    """Its visits' `offsets` (unit x position); zero outside its times, or if it has none."""
    at = np.fromiter(positions, int)
    offsets = np.zeros((len(panel.units), 1)) if panel.offsets is None else panel.offsets
    return offsets.take(at, axis=1, mode="clip") * ((at >= 0) & (at < offsets.shape[1]))


def open_tables(source: Any, options: dict[str, Any], **names: Any) -> Sources:
    """Open the tables, taking the options that concern only their layout out of `options`."""
    layout = {key: options.pop(key, None) for key in ("join", "encoding", "separator", "sheet")}
    return open_sources(source, **names, **layout)


def assemble_file(path: str | Path, *, unit: Key | None, time: Key, **options: Any) -> Assembly:
    """What `Panel.from_file` reads, together with the rows that the file had."""
    names = {"response": options["response"], "group": options.get("group")}
    return assemble(
        open_tables(Path(path), options, unit=unit, time=time, **names), Request(**options)
    )


def column_names(path: str | Path, **options: Any) -> list[str]:
    """The names that `Panel.from_file` has to choose from, given the same options."""
    roles = {role: options.get(role) for role in ("unit", "time", "response", "group")}
    sources = open_tables(Path(path), options, **roles)
    return [*sources.table.columns, *(name for each in sources.joined for name in each.drivers())]
