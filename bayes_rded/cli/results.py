"""What the commands that write results share."""

import argparse
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_rded.errors import InputError
from bayes_rded.outputs import check_table_file, check_writable, write_table
from bayes_rded.outputs.claims import Claim, claim
from bayes_rded.outputs.moves import is_stream

if TYPE_CHECKING:
    import pandas as pd

    from bayes_rded.data.calendars.grid import TimeGrid


def claim_results(
    args: argparse.Namespace, names: Iterable[str], inputs: Iterable[Path | None] = ()
) -> Claim:
    """Hold `names` in the folder --out until the command ends. No result may replace an input."""
    out, names = Path(args.out), list(names)
    check_writable(out, directory=True)
    results = {out.resolve() / name for name in names}
    for path in inputs:
        if path is not None and path.expanduser().resolve() in results:
            raise InputError(f"The results would replace {path}. Rename it or change --out.")
    args.claim = args.held.enter_context(claim(out, names, overwrite=args.overwrite))
    return args.claim


def claim_table(args: argparse.Namespace, out: Path) -> Callable[["pd.DataFrame"], None]:
    """Hold a file until the command ends. Returns what writes a table there."""
    check_table_file(out)
    if is_stream(out):
        return lambda table: write_table(table, out)
    return claim_file(args, out, write_table)


def claim_file(
    args: argparse.Namespace, out: Path, writer: Callable[[Any, Path], None]
) -> Callable[[Any], None]:
    """As `claim_table`, for whatever the `writer` takes."""
    target = out.resolve()
    free = args.overwrite or (target.is_file() and not target.stat().st_size)
    held = args.held.enter_context(claim(target.parent, [target.name], overwrite=free))

    def write(content: Any) -> None:
        args.claim = held
        with held.staged() as stage:
            writer(content, stage / out.name)
            (stage / out.name).rename(stage / target.name)
            if target.is_file():
                shutil.copymode(target, stage / target.name)

    return write


def with_labels(table: "pd.DataFrame", grid: "TimeGrid") -> "pd.DataFrame":
    """The table with its times spelled as in the package's other files."""
    import pandas as pd

    if table.empty:
        return table
    labelled = {}
    for name in table.columns.intersection(["origin", "time"]):
        codes, times = pd.factorize(table[name])
        labelled[name] = pd.Index(grid.labels(grid.locate(times)))[codes]
    return table.assign(**labelled)
