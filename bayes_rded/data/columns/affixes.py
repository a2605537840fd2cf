"""What is written around a number: a currency, a unit, a percent sign, brackets for a minus."""

import re
import unicodedata
from collections import Counter

import pyarrow as pa
import pyarrow.compute as pc

from bayes_rded.arrays import Array

_AFFIX = r"[\pL\p{Sc}\xb0][\pL\p{Sc}/]{0,4}"
_AFFIXED = (
    rf"^[-+(]? ?(?P<before>{_AFFIX})?\.?[-+( ]*[\d.,' ]*[\d-]\)? ?(?P<after>{_AFFIX})?\.?\)?-?$"
)
_FEW_CODES, _MANY_CODES = 12, 60
_LONGEST_UNIT = 3  # letters beside whole numbers: more are a word, as in Batch 12


def holds(cells: pa.Array, pattern: str) -> Array:
    """Which cells have a match."""
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def without_affixes(cells: pa.Array, remarks: list[str]) -> pa.Array:
    """Lower-case cells without the sign that the column shares; (5) and 5- become -5."""
    if not holds(cells, r"[^\d.,e]").any():
        return cells
    percent = holds(cells, "%")
    if percent.any() and percent[holds(cells, "[1-9]")].all():
        cells = pc.replace_substring_regex(cells, " ?% ?", "", max_replacements=1)
        remarks.append("Dropped the sign % and kept the number as written")
    elif affix := _shared_affix(cells):
        pattern = rf" ?{re.escape(affix)}" + (" ?" if _is_currency(affix[-1]) else r"\.? ?")
        bare = pc.utf8_trim_whitespace(
            pc.replace_substring_regex(cells, pattern, "", max_replacements=1)
        )
        remarks.append(f"Dropped the sign {affix.upper()} and kept the number as written")
        if (nothing := holds(cells, pattern) & holds(bare, "^-+$")).any():
            remarks.append("Read a dash beside the currency as 0")
        cells = pc.if_else(nothing, "0", bare)
    cells = pc.replace_substring_regex(cells, r"(\d[.,])--?$", r"\100")  # a whole amount: 12,-
    for negative in (r"^\(([\d., ']+)\)$", r"^([\d., ']+)-$"):
        if holds(cells, negative).any():
            cells = pc.replace_substring_regex(cells, negative, r"-\1")
            remarks.append("Read brackets or a trailing minus as a negative number")
    return cells


def _is_currency(char: str) -> bool:
    return unicodedata.category(char) == "Sc"


def _shared_affix(cells: pa.Array) -> str | None:
    """A currency's sign, as in $ or R$, or letters that all amounts have, as in CHF or kg.

    Letters may as well make a code, such as A1 or Week 3. So the numbers must look like amounts:
    with cents, or of many values.
    """
    parts = pc.extract_regex(cells, _AFFIXED).drop_null()
    found = Counter(pc.binary_join_element_wise(*parts.flatten(), "").to_pylist())
    affix = next((affix for affix, _ in found.most_common() if affix), None)
    if affix is None or any(map(_is_currency, affix)):
        return affix
    amounts, letters = cells.filter(holds(cells, "[1-9]")), re.escape(affix)
    if not len(amounts) or not holds(amounts, letters).all():
        return None
    values = pc.count_distinct(amounts).as_py()
    if holds(amounts, r"\d[.,']\d\d").any() or (
        values > _FEW_CODES and holds(amounts, r"\d[.,]\d").any()
    ):
        return affix
    coded = len(affix) > _LONGEST_UNIT or holds(amounts, rf"{letters}\d|(^|\D)0\d").any()
    return affix if values > _MANY_CODES and not coded else None
