"""The kinds of response. `base.py` says what a family is."""

from bayes_rded.data.panel import Panel
from bayes_rded.model.families.base import Family
from bayes_rded.model.families.binary import Binary
from bayes_rded.model.families.continuous import Amount, Level, Total
from bayes_rded.model.families.counts import Count

FAMILIES: dict[str, type[Family]] = {
    each.kind: each for each in (Level, Total, Amount, Count, Binary)
}


def family_of(panel: Panel) -> Family:
    kind = FAMILIES["total" if panel.accumulated else panel.response_kind]
    return Amount(panel.response_name in panel.logged) if kind is Amount else kind()
