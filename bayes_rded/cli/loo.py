"""Score a fit on each unit in turn, given the other units.

Units that importance sampling cannot score are refitted. Refits are kept in DIR/loo-cache, so an
interrupted run resumes and compare reuses them.
"""

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_rded.cli.results import claim_file, claim_table, with_labels
from bayes_rded.cli.run_options import add_worker_arguments, load_fit, workers
from bayes_rded.errors import InputError
from bayes_rded.outputs import check_writable

if TYPE_CHECKING:
    import pandas as pd

    from bayes_rded.api.fit import Fit
    from bayes_rded.data.calendars.grid import TimeGrid
    from bayes_rded.scoring.loo import CrossValidation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", type=Path, metavar="DIR", help="a folder written by fit")
    add_scoring_arguments(parser)


def add_scoring_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the table here")
    parser.add_argument(
        "--predictions", type=Path, metavar="FILE", help="write the left-out predictions here"
    )
    parser.add_argument(
        "--figure", type=Path, metavar="FILE", help="draw them here, as .png, .svg or .pdf"
    )
    how = parser.add_mutually_exclusive_group()
    how.add_argument("--exact", action="store_true", help="refit for every unit")
    how.add_argument("--no-refit", action="store_true", help="importance sampling alone")
    how.add_argument(
        "--folds", type=int, metavar="K", help="leave out K random sets of units instead"
    )
    how.add_argument("--groups", action="store_true", help="leave out each of the fit's groups")
    for flag, text in (("draws", "kept draws (default 250)"), ("tune", "warm-up (default 50)")):
        parser.add_argument(f"--{flag}", type=int, metavar="N", help=f"each refit chain's {text}")
    parser.add_argument("--seed", type=int, metavar="N", help="for the refits and the folds")
    add_worker_arguments(parser)


def run(args: argparse.Namespace) -> None:
    outputs = Outputs(args, [args.fit])
    fit = load_fit(args.fit)
    with workers(args) as pool:
        result = score(fit, args.fit, args, pool)
    outputs.write(result.table, {place_of(args.fit).name: result}, fit.panel.grid)
    if args.out is None:
        print(result.table.to_string(index=False, float_format="{:.2f}".format))
    print(str(result))


def place_of(path: Path) -> Path:
    """A fit's folder, or its file if that has a name of its own."""
    place = Path(os.path.normpath(path.absolute()))
    return place.parent if place.name == "posterior.nc" else place


class Outputs:
    """The files that the flags ask for. Any fault in them shows before the work starts."""

    def __init__(self, args: argparse.Namespace, fits: list[Path]) -> None:
        paths = {f"--{name}": getattr(args, name) for name in ("out", "predictions", "figure")}
        given = {flag: path.resolve() for flag, path in paths.items() if path is not None}
        for flag, path in given.items():
            if any(path in (fit.resolve(), fit.resolve() / "posterior.nc") for fit in fits):
                raise InputError(
                    f"{flag} would overwrite the fit, {paths[flag]}. Name another file."
                )
        if len(set(given.values())) < len(given):
            raise InputError(f"Give each of {', '.join(given)} a file of its own.")
        self._table = args.out and claim_table(args, args.out)
        self._predictions = args.predictions and claim_table(args, args.predictions)
        self._figure = args.figure and _claim_figure(args, len(fits))

    def write(
        self, table: "pd.DataFrame", results: "dict[str, CrossValidation]", grid: "TimeGrid"
    ) -> None:
        from bayes_rded.scoring.comparison import joined_predictions

        if self._table:
            self._table(table)
        if self._predictions:
            rows = with_labels(joined_predictions(results), grid)
            self._predictions(rows if len(results) > 1 else rows.drop(columns="model"))
        if self._figure:
            self._figure(results)


def _claim_figure(args: argparse.Namespace, models: int) -> Callable[[Any], None]:
    from bayes_rded.plots import held_out, style

    if args.figure.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--figure must end in .png, .svg or .pdf, and {args.figure} does not.")
    held_out.check_model_count(models)
    check_writable(args.figure, directory=False)

    def draw(results: "dict[str, CrossValidation]", path: Path) -> None:
        style.save(held_out.left_out(results)[0].figure, path)

    return claim_file(args, args.figure, draw)


def score(
    fit: "Fit", path: Path, args: argparse.Namespace, pool: dict[str, Any]
) -> "CrossValidation":
    """Score the fit that was read from `path`, as the flags ask."""
    from bayes_rded.scoring.loo import kfold, loo

    options = {name: getattr(args, name) for name in ("draws", "tune", "seed")}
    options = {name: value for name, value in options.items() if value is not None}
    cache = (path if path.is_dir() else path.parent) / "loo-cache"
    options.update(pool, cache=cache, progress=not args.quiet)
    if args.folds is not None:
        return kfold(fit, args.folds, **options)
    return loo(fit, exact=args.exact, groups=args.groups, refit=not args.no_refit, **options)
