"""Run the paper's frequentist procedure on a panel."""

import argparse

from bayes_rded.cli.panel_options import (
    add_panel_arguments,
    add_window_arguments,
    input_files,
    read_panel,
)
from bayes_rded.cli.results import claim_results

_RESULTS = (
    "replication.json",
    *(f"{name}.csv" for name in ("effects", "history", "fits", "lag_errors")),
    *(f"{name}.png" for name in ("effects", "history", "fits", "residuals", "votes")),
)


def number_or_loo(text: str) -> float | str:
    return text if text == "loo" else float(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_panel_arguments(parser, meanings=False)
    add_window_arguments(parser)
    add = parser.add_argument
    add("--out", required=True, metavar="DIR", help="the folder for tables and figures")
    add("--max-lag", type=int, default=21, metavar="N", help="the longest lag (default: 21)")
    add("--history", type=int, default=14, metavar="N", help="steps of own past (default: 14)")
    for flag, default, metavar, meaning in (
        ("--bandwidth", 7.0, "H|loo", "the derivative's half-width in steps"),
        ("--threshold", 0.3, "P|loo", "the share of times that selects a covariate"),
    ):
        meaning += " (default: %(default)g)"
        add(flag, type=number_or_loo, default=default, metavar=metavar, help=meaning)
    add("--keep", metavar="A,B", help="skip the vote and use these covariates")


def run(args: argparse.Namespace) -> None:
    from bayes_rded import outputs, replication
    from bayes_rded.plots.replication import figures
    from bayes_rded.plots.style import save

    results = claim_results(args, _RESULTS, input_files(args))
    names = ("start", "end", "max_lag", "history", "bandwidth", "threshold")
    keep = None if args.keep is None else [n.strip() for n in args.keep.split(",") if n.strip()]
    result = replication.run(read_panel(args), keep=keep, **{n: getattr(args, n) for n in names})
    tables = {
        "effects": result.effects(),
        "history": result.history_surface(),
        "fits": result.fits(),
        "lag_errors": result.lag_errors.stack().rename("loo_error").reset_index(),
    }
    with results.staged(replaces=["votes.png"]) as stage:
        outputs.write_json(result.summary(), stage / "replication.json")
        for name, table in tables.items():
            outputs.write_csv(table, stage / f"{name}.csv")
        for name, figure in figures(result).items():
            save(figure, stage / f"{name}.png")
    print(*result.notes, result, f"Wrote {args.out}", sep="\n")
