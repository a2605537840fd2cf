"""The arguments that name a panel, shared by every command that reads one."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bayes_rded.data.panel import Panel


def add_panel_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA")
    for name in ("unit", "time", "response"):
        parser.add_argument(f"--{name}", required=True, metavar="COL")
    parser.add_argument("--covariates", metavar="A,B,C")


def add_window_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--start", metavar="TIME")
    parser.add_argument("--end", metavar="TIME")


def read_panel(args: argparse.Namespace) -> "Panel":
    from bayes_rded.data.panel import Panel

    names = args.covariates.split(",") if args.covariates else None
    return Panel.from_file(
        args.data, unit=args.unit, time=args.time, response=args.response, covariates=names
    )
