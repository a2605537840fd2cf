"""A run's right to write certain names in a folder, from before its work until it ends."""

import json
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from bayes_rded.errors import InputError
from bayes_rded.outputs.moves import staged_directory
from bayes_rded.outputs.ownership import foreign, record_as_ours, refuse_foreign
from bayes_rded.outputs.scratch import PREFIX, clear_abandoned, scratch_in

_NAMES = "names.json"


@dataclass
class Claim:
    """`written` says whether any new result is in place yet."""

    folder: Path
    overwrite: bool
    written: bool = False

    @contextmanager
    def staged(self, *, replaces: Iterable[str] = ()) -> Iterator[Path]:
        """As `staged_directory`, with a record that the new files are ours."""
        replaces = list(replaces)
        with staged_directory(self.folder, replaces=replaces) as stage:
            yield stage
            names = {*replaces, *(path.name for path in stage.iterdir())}
            if not self.overwrite and (paths := foreign(self.folder, names)):
                rescued = self.folder / stage.parent.name.replace(PREFIX, "results-")
                shutil.move(stage, rescued)
                raise InputError(
                    f"{', '.join(sorted(repr(path.name) for path in paths))} in {self.folder} "
                    f"changed during the run, so nothing was replaced. Results are in {rescued}."
                )
            record_as_ours(stage, self.folder)
        self.written = True


@contextmanager
def claim(folder: Path, names: Iterable[str], *, overwrite: bool) -> Iterator[Claim]:
    """Refuse if a living run has claimed any of `names`, or if a user's file has one."""
    folder, names = folder.resolve(), sorted(set(names))
    with scratch_in(folder) as scratch:
        (scratch / _NAMES).write_text(json.dumps(names))
        for other in clear_abandoned(folder):
            if other != scratch and (both := [name for name in _claimed(other) if name in names]):
                raise InputError(
                    f"Another run is still writing its results, such as {both[0]!r}, to {folder}. "
                    "Wait for it, or choose another place (--out)."
                )
        if not overwrite:
            refuse_foreign(folder, names, "Choose another place (--out), or add --overwrite.")
        yield Claim(folder, overwrite)


def _claimed(scratch: Path) -> list[str]:
    with suppress(OSError, ValueError):
        return json.loads((scratch / _NAMES).read_text())
    return []
