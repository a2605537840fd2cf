"""Stata's files, in which numbers may carry labels."""

import io

import pandas as pd

from bayes_rded.data.files.table import Table
from bayes_rded.data.names import matches, says_unknown, tidy
from bayes_rded.data.phrases import some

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
    frame, notes = pd.read_stata(io.BytesIO(data)), []
    keys = [name for part in (unit, *unit.split(",")) for name in matches(part, frame.columns)]
    scales = [
        name
        for name, column in frame.select_dtypes("category").items()
        if name not in keys and not all(isinstance(cell, str) for cell in column.dropna().unique())
    ]
    if not scales:
        return Table.from_frame(frame)
    numbers = pd.read_stata(io.BytesIO(data), convert_categoricals=False, columns=scales)
    for name in scales:
        pairs = pd.DataFrame({"number": numbers[name], "cell": frame[name]}).drop_duplicates()
        labels = {n: cell for n, cell in sorted(pairs.dropna().to_numpy().tolist()) if n != cell}
        reasons = {number: label for number, label in labels.items() if says_unknown(label)}
        frame[name] = numbers[name].astype(object).replace(reasons) if reasons else numbers[name]
        if points := [f"{tidy(n)} is {label!r}" for n, label in labels.items() if n not in reasons]:
            notes.append(f"Read {name!r} as numbers, since only some have labels: {some(points)}.")
    table = Table.from_frame(frame)
    table.notes += notes
    return table
