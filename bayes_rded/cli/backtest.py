"""Score forecasts from past origins against what followed, beside a trailing-mean forecast.

Each origin gets its own fit, which sees nothing after it. Writes backtest.csv (every forecast and
its outcome), scores.csv (by step ahead) and backtest.json (origins and warnings).
"""

import argparse

from bayes_rded.cli import run_options
from bayes_rded.cli.forecast import add_band_arguments
from bayes_rded.cli.panel_options import (
    add_panel_arguments,
    add_window_arguments,
    input_files,
    read_panel,
)
from bayes_rded.cli.results import claim_results, with_labels
from bayes_rded.outputs import write_csv, write_json

_RESULTS = ("backtest.csv", "scores.csv", "backtest.json")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_panel_arguments(parser)
    add_band_arguments(parser)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--origins", metavar="T1,T2", help="the last times that the fits see")
    add("--count", type=int, metavar="N", help="or the N latest origins, H apart (default 4)")
    add_window_arguments(parser)
    run_options.add_model_arguments(parser)
    run_options.add_sampling_arguments(parser)
    run_options.add_worker_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from bayes_rded.api.backtest import backtest

    results = claim_results(args, _RESULTS, input_files(args))
    model, panel = run_options.read_model(args), read_panel(args)
    origins = 4 if args.count is None else args.count
    options = {"start": args.start, "end": args.end} | run_options.sampling_options(args)
    with run_options.workers(args) as workers:
        result = backtest(
            model,
            panel,
            horizon=args.horizon,
            origins=origins if args.origins is None else args.origins.split(","),
            level=args.level,
            progress=not args.quiet,
            **options | workers,
        )
    forecasts = with_labels(result.forecasts, panel.grid)
    summary = {
        "origins": list(forecasts["origin"].unique()),
        "horizon": args.horizon,
        "level": args.level,
        "converged": forecasts["converged"].all(),
        "warnings": result.warnings,
    }
    with results.staged(replaces=_RESULTS) as stage:
        write_csv(forecasts, stage / "backtest.csv")
        write_csv(result.scores(), stage / "scores.csv")
        write_json(summary, stage / "backtest.json")
    print(f"{result}\nResults: {args.out}")
