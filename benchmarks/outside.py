"""Where the studies get data that the project does not hold."""

import os
import sys
from pathlib import Path

from bayes_rded import Panel
from bayes_rded.data import covid

SHARED = Path(os.environ.get("BAYES_RDED_SHARED", "../shared"))
WINDOW = {"start": "2020-04-05", "end": "2020-08-12"}  # the paper's
COUNTS = {
    "response": "cases",
    "response_kind": "count",
    "drop_backlogs": True,
    "cumulative": True,
    "exposure": "population",
}


def reference(path):
    """A file of the reference data, which docs/benchmarks.md says how to get."""
    if not (SHARED / path).exists():
        sys.exit(f"This study needs {SHARED / path}: see 'Outside data' in docs/benchmarks.md.")
    return SHARED / path


def covid_table(**options):
    """What `bayes-rded data covid` writes. It downloads the sources unless they are at hand."""
    sources = SHARED / "data/covid/sources"
    return covid.build(sources if sources.is_dir() else None, **options)


def covid_states(*, counts=False, **options):
    reading = COUNTS if counts else {"response": "cases_per_million"}
    table = covid_table(counts=counts)
    return Panel.from_frame(table, unit="state", time="date", fill="all", **reading, **options)
