"""What the commands that write a folder of results share."""

from pathlib import Path
from typing import TYPE_CHECKING

from bayes_rded.errors import InputError
from bayes_rded.outputs import check_writable

if TYPE_CHECKING:
    import pandas as pd

    from bayes_rded.data.calendars.grid import TimeGrid


def check_results(out: Path, names: tuple[str, ...], inputs: list[Path | None]) -> None:
    """Refuse a folder that cannot be written, or whose results would replace an input."""
    check_writable(out, directory=True)
    results = {out.resolve() / name for name in names}
    for path in inputs:
        if path is not None and path.expanduser().resolve() in results:
            raise InputError(f"The results would replace {path}. Rename it or change --out.")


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
