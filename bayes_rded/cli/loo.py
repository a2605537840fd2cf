"""Score a fit on each unit in turn, given the other units.

Units that importance sampling cannot score are refitted. Refits are kept in DIR/loo-cache, so an
interrupted run resumes and compare reuses them.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_rded.cli.results import claim_table
from bayes_rded.cli.run_options import add_worker_arguments, load_fit, workers
from bayes_rded.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from bayes_rded.api.fit import Fit
    from bayes_rded.scoring.loo import CrossValidation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", type=Path, metavar="DIR", help="a folder written by fit")
    add_scoring_arguments(parser)


def add_scoring_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the table here")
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
    write = claim_out(args, [args.fit])
    fit = load_fit(args.fit)
    with workers(args) as pool:
        result = score(fit, args.fit, args, pool)
    if write:
        write(result.table)
    else:
        print(result.table.to_string(index=False, float_format="{:.2f}".format))
    print(str(result))


def claim_out(
    args: argparse.Namespace, fits: list[Path]
) -> "Callable[[pd.DataFrame], None] | None":
    """What writes a table to --out, if that is given."""
    if (out := args.out) is None:
        return None
    if any(out.resolve() in (path.resolve(), path.resolve() / "posterior.nc") for path in fits):
        raise InputError(f"--out would overwrite the fit, {out}. Name another file.")
    return claim_table(args)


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
