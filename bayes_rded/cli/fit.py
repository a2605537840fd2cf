"""Fit a delay model, and write its tables, its posterior and a report."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from bayes_rded.cli import panel_options, run_options
from bayes_rded.cli.results import claim_results, with_labels
from bayes_rded.outputs import write_csv, write_json

if TYPE_CHECKING:
    import pandas as pd

    from bayes_rded.api.fit import Fit
    from bayes_rded.outputs.claims import Claim

_SMALL = 5e7  # bytes of draws, up to which other processes get a copy of the fit to help with
_BAND = ["mean", "lower", "upper"]
_TABLES: dict[str, Callable[[Fit], pd.DataFrame]] = {
    "response": lambda fit: fit.response(),
    "effects": lambda fit: fit.effects()[["term", "time", *_BAND]],
    "history": lambda fit: fit.history_surface()[["term", "time", "lag", *_BAND]],
    "cumulative": lambda fit: fit.cumulative_effects()[["term", "time", *_BAND]],
    "lags": lambda fit: fit.lags(),
    "delays": lambda fit: fit.delays(),
    "shapes": lambda fit: fit.shapes(),
    "shapes_by_lag": lambda fit: fit.shapes_by_lag(),
    "modifiers": lambda fit: fit.modifiers(),
    "units": lambda fit: fit.unit_effects(),
    "inclusion": lambda fit: fit.inclusion(),
    "drivers": lambda fit: fit.drivers(),
    "checks": lambda fit: fit.checks(),
    "diagnostics": lambda fit: fit.diagnostics,
}
# What an earlier fit may have left in the folder, which would not describe this one.
STALE = ("report.html", "robustness.csv", "loo-cache")
RESULTS = (*(f"{name}.csv" for name in _TABLES), "summary.json", "posterior.nc", *STALE)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    panel_options.add_panel_arguments(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write")
    parser.add_argument("--no-report", action="store_true", help="skip report.html")
    parser.add_argument(
        "--no-robustness", action="store_true", help="skip the refits under other models"
    )
    panel_options.add_window_arguments(parser)
    run_options.add_model_arguments(parser)
    run_options.add_sampling_arguments(parser)
    run_options.add_worker_arguments(parser)


def run(args: argparse.Namespace) -> None:
    model = run_options.read_model(args)
    results = claim_results(args, RESULTS, panel_options.input_files(args))
    run_options.warm_up_workers(args)
    panel = panel_options.read_panel(args)
    with run_options.workers(args) as workers:
        options = run_options.sampling_options(args) | workers
        options["robustness"] = not args.no_robustness
        fit = model.fit(panel, start=args.start, end=args.end, progress=not args.quiet, **options)
    write_results(fit, results, args, report=not args.no_report, once_safe=partial(print, fit))
    print(f"\nResults are in {args.out}" + ("" if args.no_report else "; start with report.html"))


def write_results(
    fit: Fit,
    results: Claim,
    args: argparse.Namespace,
    *,
    report: bool = True,
    tables: Mapping[str, pd.DataFrame] | None = None,
    once_safe: Callable[[], object] = lambda: None,
) -> None:
    """With any further `tables`. The report comes last: nothing in a figure may cost the fit."""
    from bayes_rded.inference.workers import Workers, warm_up
    from bayes_rded.posterior.summaries.response import work_out

    def write() -> None:
        with results.staged(replaces=STALE) as folder:
            for name, table in (tables or {}).items():
                write_csv(table, folder / f"{name}.csv")
            for name, make in _TABLES.items():
                write_csv(with_labels(make(fit), fit.panel.grid), folder / f"{name}.csv")
            if fit.variants is not None:
                write_csv(fit.robustness(), folder / "robustness.csv")
            write_json(fit.summary(), folder / "summary.json")
            fit.save(folder / "posterior.nc")
        once_safe()

    small = sum(part.nbytes for part in vars(fit.draws).values()) < _SMALL
    local = args.scheduler is None and fit.sampling.engine != "nuts"
    workers = Workers(args.cores if small and local else 1)
    work_out(fit, workers)
    if not report:
        write()
        return
    warm_up(workers.cores, "bayes_rded.plots.report")  # while this process does the same
    from bayes_rded.plots.report import draw_ahead

    draw_ahead(fit, workers, write)
    with results.staged() as folder:
        fit.write_report(folder / "report.html")
