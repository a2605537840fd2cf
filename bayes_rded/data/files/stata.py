"""Stata's files, in which numbers may carry labels."""

import io
from collections import Counter
from collections.abc import Mapping

import pandas as pd
from pandas.io.stata import StataReader

from bayes_rded.data.files.table import Table
from bayes_rded.data.names import matches, says_unknown, tidy
from bayes_rded.data.phrases import quoted, some

MARKS = (
    b"<stata_dta>",
    # Before Stata 13 a file begins with its version, its byte order and a 1.
    *(bytes([version, order, 1]) for version in range(104, 116) for order in (1, 2)),
)


def read_stata(data: bytes, unit: str) -> Table:
    """A column holds its labels if every value has one, or if it names the `unit`.

    Otherwise it is a scale, and holds its numbers. A label such as "Refused" stays even there,
    since its number is no point on the scale.
    """
    with StataReader(io.BytesIO(data)) as reader:
        frame, sets = reader.read(convert_categoricals=False), reader.value_labels()
        # pandas refuses a label that two codes share, and only here says whose the labels are.
        labelled = dict(zip(frame.columns, reader._lbllist, strict=True))
    keys = [name for part in (unit, *unit.split(",")) for name in matches(part, frame.columns)]
    notes: list[str] = []
    for name, labels in ((name, sets[own]) for name, own in labelled.items() if own in sets):
        if frame[name].dtype.kind in "fiu":
            frame[name] = _labelled(frame[name], labels, notes, is_key=name in keys)
    table = Table.from_frame(frame)
    table.notes += notes
    return table


def _labelled(
    numbers: pd.Series, labels: Mapping[float, str], notes: list[str], *, is_key: bool
) -> pd.Series:
    codes = sorted(numbers.dropna().unique().tolist())
    used = {code: labels[code] for code in codes if code in labels}
    if is_key or len(used) == len(codes):
        uses = Counter(used.values())
        if shared := [label for label, times in uses.items() if times > 1]:
            how = "Each is a unit, with its code" if is_key else "They are read as one"
            notes.append(f"Several codes of {numbers.name!r} are labelled {quoted(shared)}. {how}.")
        if is_key:
            used |= {n: f"{label} ({tidy(n)})" for n, label in used.items() if label in shared}
    else:
        points = {code: label for code, label in used.items() if not says_unknown(label)}
        used = {code: label for code, label in used.items() if code not in points}
        if points:
            listed = some(f"{tidy(code)} is {label!r}" for code, label in points.items())
            notes.append(
                f"Read {numbers.name!r} as numbers, since only some have labels: {listed}."
            )
    return numbers.map({code: used.get(code, code) for code in codes}) if used else numbers
