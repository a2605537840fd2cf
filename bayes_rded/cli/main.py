"""Parse the command line, run the command and turn its outcome into an exit status."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from importlib import import_module

from bayes_rded.errors import FitWarning, InputError
from bayes_rded.limits import check_ulimit, collect_seldom, process_limits
from bayes_rded.version import __version__

COMMANDS = ("demo", "check", "fit", "loo", "compare", "forecast", "backtest", "replicate", "data")
_LIBRARIES = 1e9  # bytes of address space that loading the numerical libraries takes


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayes-rded",
        description="Which drivers go with a response, after what delay, how strongly, how surely.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f"bayes_rded.cli.{name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(name, help=summary, description=module.__doc__)
        module.add_arguments(command)
        command.add_argument(
            "--overwrite",
            action="store_true",
            help="replace files in --out that no earlier run wrote",
        )
        command.set_defaults(run=module.run, claim=None)
    return parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _respect_ulimit() -> None:
    """Libraries that fail to load under a limit crash or hang, so ask before they do."""
    if process_limits():
        # By default these reserve a gigabyte, and buffers for each core, that they never use.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        check_ulimit(0 if "numpy" in sys.modules else _LIBRARIES, remedy="")


def _results(args: argparse.Namespace) -> str:
    """How a command that stops early leaves --out."""
    if args.claim is None or not args.claim.written:
        return "earlier results are untouched"
    if args.command in ("loo", "compare"):
        return "only some of the new results are written"
    lacking = args.command == "fit" and not (args.out / "report.html").exists()
    return f"the new results are in {args.out}{', without a report' * lacking}"


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 when done, 2 when the input is at fault, and 1 for anything else."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # users' names, on a terminal that lacks them
        sys.stdout.reconfigure(errors="backslashreplace")
    collect_seldom()
    args = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings(), ExitStack() as args.held:
            warnings.simplefilter("default", FitWarning)
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            _respect_ulimit()
            args.run(args)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except MemoryError as error:
        print(
            f"error: Out of memory{f' ({error})' if str(error) else ''}. Use fewer --draws, "
            f"--cores or --covariates, or allow more memory; {_results(args)}.",
            file=sys.stderr,
        )
        return 1
    except KeyboardInterrupt:
        print(f"interrupted; {_results(args)}", file=sys.stderr)
        return 1
    except OSError as error:
        print(f"error: {error}; {_results(args)}", file=sys.stderr)
        return 1
    return 0
