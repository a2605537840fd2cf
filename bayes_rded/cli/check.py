"""Say how a file is read: units, times, window, gaps and columns left out."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from bayes_rded.api.model import DelayModel
from bayes_rded.cli.panel_options import (
    add_panel_arguments,
    add_window_arguments,
    input_files,
    panel_options,
)
from bayes_rded.errors import InputError
from bayes_rded.outputs import check_table_file, write_table

if TYPE_CHECKING:
    from bayes_rded.data.panel import Panel


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_panel_arguments(parser)
    add_window_arguments(parser)
    parser.add_argument("--max-lag", type=int, metavar="N", help="as for fit")
    parser.add_argument("--history", type=int, metavar="N", help="as for fit")
    parser.add_argument("--model", default="hybrid", metavar="NAME|FILE.toml", help="as for fit")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="write the table as read, before any filling"
    )


def run(args: argparse.Namespace) -> None:
    from bayes_rded.data.kinds import APPEARANCES, appearance
    from bayes_rded.data.panel import Panel, assemble_file
    from bayes_rded.model.preparation import MIN_UNITS

    if min(args.max_lag or 0, args.history or 0) < 0:
        raise InputError("--max-lag and --history count steps back, so they cannot be negative.")
    if args.out:
        check_table_file(args.out)
        for path in filter(None, input_files(args)):
            if args.out.resolve() == path.expanduser().resolve():
                raise InputError(f"--out would overwrite the data, {path}. Name another file.")
    fields, listed = assemble_file(args.data, **panel_options(args))
    panel = Panel(**fields)
    window, notes = _window(panel, args)
    if len(panel.units) < MIN_UNITS:
        notes.append(f"Fewer than {MIN_UNITS} units are too few to fit: a fit compares units.")
    if args.out:
        frame = panel.to_frame()
        frame[panel.time_name] = panel.grid.labels() * len(panel.units)
        write_table(frame[listed.ravel()], args.out)
    lines = {"rows": f"{listed.sum():,} of a possible {listed.size:,}", **panel.describe()}
    if not panel.accumulated:
        lines["looks like"] = APPEARANCES[appearance(panel.response, panel.response_name)]
    lines["window"] = window
    for key, text in [*lines.items(), *(("note", note) for note in notes)]:
        print(f"{key:<11}{text}")


def _window(panel: "Panel", args: argparse.Namespace) -> tuple[str, list[str]]:
    """The window that a fit would model, and the notes that it would start from."""
    from bayes_rded.data.gaps import fill_gaps
    from bayes_rded.data.phrases import count, quoted
    from bayes_rded.model.preparation import choice_notes, model_window, settled

    steps = {name: getattr(args, name) for name in ("max_lag", "history")}
    given = replace(
        DelayModel.from_toml(args.model), **{k: v for k, v in steps.items() if v is not None}
    )
    model = settled(given, panel, args.start, args.end)
    history, reach = model.history, max(model.history, model.max_lag)
    try:
        window = model_window(model, panel, args.start, args.end)
    except InputError as error:
        if args.start is not None or args.end is not None:
            raise
        return f"none. {error}", list(panel.notes)
    notes = list(fill_gaps(panel, first=window[0] - reach, last=window[-1]).notes)
    notes = [note.replace("Filled ", "A fit would fill ", 1) for note in notes]
    seen = (panel.response == panel.response).sum(axis=1)
    if short := [unit for unit, n in zip(panel.units, seen, strict=True) if n < history + 2]:
        notes.append(f"Too short to supply a history of {history} and a step: {quoted(short)}.")
    span = " to ".join(panel.grid.labels([window[0], window[-1]]))
    notes += choice_notes(given, model, panel, window if args.start is None else None)
    back = f"lags of up to {model.max_lag} and a history of {history}"
    return f"{count(len(window), panel.grid.step_name)}, {span}, with {back}", notes
