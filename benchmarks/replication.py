"""Time the paper's procedure on its data, and set the results beside those from R."""

import json
import os
import time
from pathlib import Path

import pandas as pd

from bayes_rded import Panel, replication

shared = Path(os.environ.get("BAYES_RDED_SHARED", "../shared"))
reference = json.loads((shared / "reference/procedure.json").read_text())
panel = Panel.from_file(
    shared / "data/covid/panel.csv", unit="state", time="date", response="cases_per_million"
)
for options in (
    {},
    {"keep": list(reference["lags_of_published_covariates"])},
    {"threshold": "loo"},
    {"bandwidth": "loo", "keep": []},
):
    began = time.process_time()
    result = replication.run(panel, start="2020-04-05", end="2020-08-12", **options)
    print(f"\n{options}: {time.process_time() - began:.1f} s of CPU\n{result}")
    print(f"threshold {result.threshold}, bandwidth {result.bandwidth}")
    if not options:
        shares = pd.DataFrame({"ours": result.selection_share, "R": reference["selection_share"]})
        print(shares.nlargest(10, "ours").round(3))
        print(f"largest difference in share: {(shares.ours - shares.R).abs().max():.3f}")
