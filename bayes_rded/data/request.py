"""Which columns of a table to read, and how."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bayes_rded.data.calendars.grid import TimeGrid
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
    keep_backlogs: bool = False
    log: Sequence[str] = ()
    group: str | None = None
    shared: Sequence[str] = ()
    missing: Iterable[object] = ()
    decimal: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    time_zone: str | None = None
    every: str | int | None = None
    known: TimeGrid | None = None
    text: Sequence[str] = ()  # columns that the existing panel holds as levels

    def __post_init__(self) -> None:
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
        if self.response_kind != "count" and (self.exposure is not None or self.keep_backlogs):
            raise InputError(
                "--exposure (exposure=) and --keep-backlogs (keep_backlogs=) are for counts. Add "
                '--response-kind count (response_kind="count"), or leave them out.'
            )
