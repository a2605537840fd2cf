"""Cells that give a bound in place of a number: <1, >500, or T for a trace of rain."""

import re

import numpy as np
import pandas as pd

from bayes_rded.data.columns.numerals import NumberReader, Numbers
from bayes_rded.data.names import plain, tidy
from bayes_rded.data.phrases import some

_BOUND = re.compile(r"([<>\u2264\u2265])=? ?(.*\d.*)")
_TRACE = re.compile(r"t|tr\.?|trace", re.IGNORECASE)


def with_bounds(
    column: pd.Series, name: str, numbers: Numbers, reader: NumberReader, *, known: bool
) -> Numbers:
    """`numbers` with a value for each stray, if all are bounds; otherwise as they were.

    Below a limit is half of it, above one is the limit, and a trace is 0. Unless the column is
    `known` to hold numbers, it must show that, since <50 and >50 alone are categories.
    """
    seen = np.unique(numbers.values[~np.isnan(numbers.values)])
    if not known and len(seen) < 2:
        return numbers
    codes, cells = pd.factorize(column[numbers.strays])
    texts = [plain(tidy(cell)) for cell in cells]
    limits, halved = [], np.zeros(len(texts), bool)
    for at, text in enumerate(texts):
        if found := _BOUND.fullmatch(text):
            limits.append(found[2])
            halved[at] = found[1] in "<\u2264"
        elif _TRACE.fullmatch(text) and (known or (len(seen) > 2 and seen[0] == 0)):
            limits.append("0")
        else:
            return numbers
    written = column.astype(object).to_numpy(copy=True)
    written[numbers.strays] = np.array(limits, dtype=object)[codes]
    again = reader.read(pd.Series(written, dtype=object), name)
    taken = again.values[numbers.strays]
    if again.strays.any() or not (taken[halved[codes]] > 0).all():
        return numbers
    values = again.values.copy()
    values[numbers.strays] = taken = np.where(halved[codes], taken / 2, taken)
    read = dict(zip(np.array(texts)[codes].tolist(), taken, strict=True))
    remark = (
        f"Read {some(f'{text!r} as {value:g}' for text, value in read.items())} (for a gap "
        f"instead: --missing={texts[0]!r}, or missing=[{texts[0]!r}])"
    )
    return Numbers(values, again.strays, [*again.remarks, remark])
