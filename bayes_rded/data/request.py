"""Which columns of a table to read, and how."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from numbers import Real

from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.conventions import Conventions
from bayes_rded.data.kinds import RESPONSE_KINDS
from bayes_rded.errors import InputError, suggest


@dataclass(frozen=True, kw_only=True)
class Request:
    """Which columns to read and how; see `Panel.from_frame`. With a `known` grid the table
    continues an existing panel: its times lie on that grid, and no column is screened."""

    response: str
    covariates: Sequence[str] | None = None
    accumulate: bool = False
    response_kind: str = "level"
    cumulative: bool = False
    exposure: str | None = None
    drop_backlogs: bool = False
    keep_backlogs: bool = False
    log: Sequence[str] = ()
    group: str | None = None
    shared: Sequence[str] = ()
    modifier: Sequence[str] | Mapping[str, str] = ()
    missing: Iterable[object] = ()
    decimal: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    time_zone: str | None = None
    every: str | int | None = None
    week_start: str | None = None
    date_marks: str | None = None
    closed: Sequence[object] | str = ()
    blank: Mapping[str, object] | Sequence[str] | str = ()
    fill: Sequence[str] = ()
    drop_units: Sequence[str] | str = ()
    latest: str | None = None
    step: float | None = None
    average: bool = False
    between: Sequence[str] = ()
    known: TimeGrid | None = None
    text: Sequence[str] = ()  # columns that the existing panel holds as text
    absent: Sequence[str] = ()  # its columns that this table lacks, which options may name
    fitted: Conventions | None = None  # those of the existing panel

    @property
    def sums_steps(self) -> bool:
        """Whether values are added up over steps, which must then be even."""
        return self.every is not None or self.cumulative or self.accumulate

    def __post_init__(self) -> None:
        number = isinstance(self.step, Real) and not isinstance(self.step, bool)
        if self.step is not None and not (number and 0 < self.step < inf):
            raise InputError(
                "--step (step=) takes a number above 0, in the time column's units or in days, not "
                f"{self.step!r}."
            )
        if self.step is not None and self.sums_steps:
            raise InputError(
                "--step (step=) is for uneven visits, and --every, --cumulative and --accumulate "
                "need even steps. Leave those out: a running total can be fitted as a level."
            )
        if self.response_kind not in RESPONSE_KINDS:
            raise InputError(
                f"--response-kind (response_kind=) cannot be {self.response_kind!r}. "
                + suggest(str(self.response_kind), RESPONSE_KINDS)
            )
        if self.accumulate and (self.cumulative or self.response_kind != "level"):
            raise InputError(
                "--accumulate (accumulate=) turns amounts into a level, so it cannot go with "
                "another --response-kind or with --cumulative. Leave it out."
            )
        if self.cumulative and self.response_kind == "level":
            raise InputError(
                "--cumulative (cumulative=) says that the column is the running total of an "
                'amount or count. Add --response-kind amount (response_kind="amount") or "count", '
                "or leave it out."
            )
        if self.response_kind == "binary" and self.sums_steps:
            raise InputError(
                "Answers of yes or no are not added up by --every or --cumulative. Give each "
                "period's successes, with its trials in --exposure (exposure=)."
            )
        given = {"exposure": self.exposure is not None and self.response_kind != "binary"}
        given |= {"drop_backlogs": self.drop_backlogs, "keep_backlogs": self.keep_backlogs}
        for name in filter(given.get, given) if self.response_kind != "count" else ():
            raise InputError(
                f"Options like --{name.replace('_', '-')} ({name}=) are for counts. Add "
                '--response-kind count (response_kind="count"), or leave it out.'
            )
        if self.drop_backlogs and self.keep_backlogs:
            raise InputError(
                "--drop-backlogs (drop_backlogs=) and --keep-backlogs (keep_backlogs=) contradict "
                "each other. Leave one out."
            )
        gathers = self.every is not None or (self.known is not None and self.known.covers)
        for name in ("week_start", "date_marks", "closed"):
            if getattr(self, name) and not gathers:
                raise InputError(
                    f"--{name.replace('_', '-')} ({name}=) says how rows are gathered into longer "
                    'steps. Fit with those, as in --every week (every="week"), or leave it out.'
                )
        if self.date_marks and self.response_kind == "level" and not self.accumulate:
            raise InputError(
                "A level is measured at its date, so --date-marks (date_marks=) does not apply. "
                'For a sum over each period, add --response-kind amount (response_kind="amount").'
            )
