"""The arguments that name a panel, shared by every command that reads one."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayes_rded.data.panel import Panel


_MEANINGS: tuple[str, ...] = ("response_kind", "cumulative", "exposure", "log", "group")
_MEANINGS += ("drop_backlogs", "keep_backlogs", "step")
_OF_THE_MODEL = ("shared", "modifier", "between")  # which keep a column that would be left out
_PERIODS = ("every", "week_start", "date_marks", "closed")
_READING = ("missing", "blank", "fill", "decimal", "date_order", "time_format", "time_zone")
_ROWS = ("drop_units", "latest", "average")
_LAYOUT = ("join", "encoding", "separator", "sheet")


def add_panel_arguments(parser: argparse.ArgumentParser, *, meanings: bool = True) -> None:
    """DATA, its columns, and the flags that settle how it is read.

    The paper's procedure takes no `meanings`: it knows only levels, and independent units.
    """
    parser.add_argument(
        "data",
        metavar="DATA",
        help="CSV, Excel or Parquet, with a row for each unit and time, or a column for each time",
    )
    add = parser.add_argument_group("columns").add_argument
    add(
        "--unit",
        metavar="COL",
        help="what is followed: store, or region,store (default: one series)",
    )
    add("--time", required=True, metavar="COL", help="dates, numbers, or year,week")
    add("--response", required=True, metavar="COL", help="what is to be explained")
    add(
        "--covariates",
        metavar="A,B,C",
        help="the candidate drivers (default: every other numeric column; '' for none)",
    )
    add(
        "--accumulate",
        action="store_true",
        help="take the response's running total as the level whose growth is modelled",
    )
    add(
        "--every",
        metavar="PERIOD",
        help="fit by hour, day, week, month, quarter, year or N steps; drivers are averaged",
    )
    add("--week-start", metavar="DAY", help="the day on which those weeks begin, such as sunday")
    add("--date-marks", choices=("start", "end"), help="which end of its period a date stands for")
    add(
        "--closed",
        action="append",
        default=[],
        metavar="DAYS",
        help="weekdays or dates that a whole period may lack, or 'absent' for any without a value",
    )
    if meanings:
        add(
            "--response-kind",
            choices=("level", "amount", "count", "binary"),
            default="level",
            help="explain a level's growth (default), an amount, a count of events, or yes or no",
        )
        add("--cumulative", action="store_true", help="the column is their running total")
        add("--exposure", metavar="COL", help="a count's population, or a binary response's trials")
        add("--drop-backlogs", action="store_true", help="leave out counts that look like backlogs")
        add("--keep-backlogs", action="store_true", help="those are real: keep them without a note")
        add(
            "--step",
            type=float,
            metavar="N",
            help="for uneven visits: one step, in time units or days (default: the usual gap)",
        )
        add(
            "--between",
            action="append",
            default=[],
            metavar="A,B",
            help="columns that are constant within units, such as a treatment arm",
        )
        add("--log", metavar="A,B", help="take logarithms of these columns")
        add("--group", metavar="COL", help="each unit's group; its units share shocks")
        add(
            "--shared",
            action="append",
            default=[],
            metavar="NAME",
            help="learn this driver from what the units have in common too (repeatable)",
        )
        add(
            "--modifier",
            action="append",
            default=[],
            metavar="DRIVER=COL",
            help="let a driver's effect depend on a column, or on the response (repeatable)",
        )
    add_reading_arguments(parser)


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags for what a file leaves open."""
    add = parser.add_argument_group("reading the file (detected unless given)").add_argument
    add(
        "--missing",
        action="append",
        default=[],
        metavar="WORD",
        help="a further word or number that means 'no value' (repeatable)",
    )
    add(
        "--blank",
        action="append",
        default=[],
        metavar="COL=VALUE",
        help="what a column's blanks stand for: a number, a level, none or previous (repeatable)",
    )
    add(
        "--fill",
        action="append",
        default=[],
        metavar="A,B",
        help="drivers, or 'all', whose blanks are unknown values, to be filled however many",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="how to read 04/05/20")
    add(
        "--time-format",
        metavar="FORMAT",
        help="a pattern such as %%d.%%m.%%Y, or excel, iso-week, cdc-week, stata-week, year, "
        "number or a fiscal year's first month: fiscal-october",
    )
    add("--time-zone", metavar="ZONE", help="where the times are local, such as Europe/Paris")
    add(
        "--drop-units",
        action="append",
        default=[],
        metavar="A,B",
        help="units to leave out, such as a national total (repeatable)",
    )
    add("--average", action="store_true", help="take the mean of rows with one unit and time")
    add("--latest", metavar="COL", help="of a row's versions, keep the latest by this column")
    add(
        "--join",
        action="append",
        default=[],
        metavar="[NAME=]FILE",
        help="more drivers, matched by unit and time; NAME names a wide file's values (repeatable)",
    )
    add("--encoding", metavar="NAME", help="such as cp1251, gbk or shift_jis")
    add("--separator", metavar="CHAR", help="between fields: a character, 'tab' or 'space'")
    add("--sheet", metavar="NAME", help="the workbook's sheet")


def add_window_arguments(parser: argparse.ArgumentParser) -> None:
    """--start and --end."""
    add = parser.add_argument_group(
        "window (default: the widest that the data allows)"
    ).add_argument
    add("--start", metavar="TIME", help="the first time that is modelled")
    add("--end", metavar="TIME", help="the last such time")


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The flags of `add_reading_arguments` as keyword arguments."""
    return {name: getattr(args, name) for name in (*_READING, *_ROWS, *_LAYOUT)}


def input_files(args: argparse.Namespace) -> list[Path | None]:
    """The data and the files joined to it, which no result may replace."""
    joined = (Path(path) for given in args.join for path in (given, given.partition("=")[2]))
    return [args.data and Path(args.data), *joined, getattr(args, "neighbours", None)]


def panel_options(args: argparse.Namespace) -> dict[str, Any]:
    """The flags of `add_panel_arguments` as keyword arguments of `Panel.from_file`."""
    names = (
        "unit",
        "time",
        "response",
        "covariates",
        "accumulate",
        *_PERIODS,
        *_MEANINGS,
        *_OF_THE_MODEL,
    )
    return {name: getattr(args, name) for name in names if name in args} | reading_options(args)


def column_names(args: argparse.Namespace) -> Iterator[str]:
    """The data's columns. The files are read only if these are asked for."""
    from bayes_rded.data import panel

    yield from panel.column_names(args.data, **panel_options(args))


def read_panel(args: argparse.Namespace) -> "Panel":
    """The panel that the arguments name."""
    from bayes_rded.data.panel import Panel

    return Panel.from_file(args.data, **panel_options(args))
