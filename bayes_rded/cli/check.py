"""Say how a file is read (units, times, window, gaps), and refuse whatever fit would."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from bayes_rded.api.model import DelayModel
from bayes_rded.cli import panel_options, run_options
from bayes_rded.cli.results import claim_table
from bayes_rded.errors import InputError

if TYPE_CHECKING:
    from bayes_rded.data.panel import Panel


def add_arguments(parser: argparse.ArgumentParser) -> None:
    panel_options.add_panel_arguments(parser)
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="write the table as read, before any filling: .csv, .tsv, .xlsx, .parquet, .feather",
    )
    panel_options.add_window_arguments(parser)
    run_options.add_model_arguments(parser)
    run_options.add_sampling_arguments(parser)
    parser.add_argument("--cores", type=int, metavar="N", help="as for fit")


def run(args: argparse.Namespace) -> None:
    from bayes_rded.data.kinds import APPEARANCES, appearance
    from bayes_rded.data.panel import Panel, assemble_file

    model = run_options.read_model(args)
    if args.out:
        for path in filter(None, panel_options.input_files(args)):
            if args.out.resolve() == path.expanduser().resolve():
                raise InputError(f"--out would overwrite the data, {path}. Name another file.")
        write = claim_table(args, args.out)
    fields, listed = assemble_file(args.data, **panel_options.panel_options(args))
    panel = Panel(**fields)
    if args.out:
        frame = panel.to_frame()
        if not panel.grid.uneven:
            frame[panel.time_name] = panel.grid.labels() * len(panel.units)
        write(frame[listed.ravel()])
    possible = listed[:, ~panel.grid.resting() | listed.any(axis=0)].size
    lines = {"rows": f"{listed.sum():,} of a possible {possible:,}", **panel.describe()}
    if not panel.accumulated:
        lines["looks like"] = APPEARANCES[appearance(panel.response, panel.response_name)]
    lines["window"], notes = "none", list(panel.notes)
    try:
        lines["window"], notes = _window(model, panel, args)
    finally:  # how the file was read is what explains a refusal
        for key, text in [*lines.items(), *(("note", note) for note in notes)]:
            print(f"{key:<11}{text}", flush=True)


def _window(model: DelayModel, panel: "Panel", args: argparse.Namespace) -> tuple[str, list[str]]:
    """The window that a fit would model, and the notes that it would start from."""
    from bayes_rded.api.fitting import plan_fit
    from bayes_rded.data.phrases import count
    from bayes_rded.inference.settings import Sampling
    from bayes_rded.inference.workers import process_count
    from bayes_rded.model.preparation import chosen_defaults

    options = run_options.sampling_options(args)
    limits = {name: options.pop(name) for name in ("gaps", "max_memory")}
    sampling = Sampling(**options)
    processes = process_count(args.cores, sampling.chains)
    plan = plan_fit(
        model, panel, sampling, start=args.start, end=args.end, processes=processes, **limits
    )
    window = plan.design.equation.window
    steps = count(len(window) - len(plan.design.equation.idle), panel.grid.step_name)
    span = " to ".join(panel.grid.labels([window[0], window[-1]]))
    back = f"lags of up to {plan.model.max_lag} and a history of {plan.model.history}"
    notes = [note.replace("Filled ", "A fit would fill ", 1) for note in plan.notes]
    return f"{steps}, {span}, with {back}", [*notes, *chosen_defaults(model, plan.model, panel)]
