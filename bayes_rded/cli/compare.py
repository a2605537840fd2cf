"""Rank fits of the same data by how well they predict units that were left out.

elpd_diff is a model's score minus the best one's; a difference within about two dse of zero is not
settled. Refits are kept in each fit's loo-cache folder, as for loo.
"""

import argparse
import warnings
from pathlib import Path

from bayes_rded.cli.loo import Outputs, add_scoring_arguments, place_of, score
from bayes_rded.cli.run_options import load_fit, workers
from bayes_rded.errors import FitWarning, InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fits", type=Path, nargs="+", metavar="DIR", help="folders written by fit")
    add_scoring_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from bayes_rded.scoring.comparison import check_comparable, compare

    paths = _named(args.fits)
    outputs = Outputs(args, args.fits)
    fits = {name: load_fit(path) for name, path in paths.items()}
    check_comparable(fits)
    with workers(args) as pool, warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=FitWarning, module="bayes_rded.cli.loo")
        results = {name: score(fit, paths[name], args, pool) for name, fit in fits.items()}
    table = compare(results)  # repeats those warnings under each model's name
    outputs.write(table, results, next(iter(fits.values())).panel.grid)
    print(table.to_string(index=False, float_format="{:.2f}".format))


def _named(paths: list[Path]) -> dict[str, Path]:
    """Each fit under its folder's name, or under its whole path where names repeat."""
    if len(paths) < 2:
        raise InputError("compare needs at least two fits. To score one, use: bayes-rded loo DIR")
    places = [place_of(path) for path in paths]
    names = [place.name for place in places]
    for path, place in zip(paths, places, strict=True):
        if places.count(place) > 1:
            raise InputError(f"{path} is given twice. Name each fit once.")
    return {
        name if names.count(name) == 1 else str(path): path
        for name, path in zip(names, paths, strict=True)
    }
