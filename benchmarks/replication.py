"""Time the paper's procedure on its data, and set the results beside those from R, if at hand."""

import json
import time

import pandas as pd
from outside import SHARED, WINDOW, covid_states

from bayes_rded import replication

panel, from_r = covid_states(), SHARED / "reference/procedure.json"
for options in (
    {},
    {"keep": ["gps_parks", "hospitalized", "positivity", "spend_aer"]},
    {"threshold": "loo"},
    {"bandwidth": "loo", "keep": []},
):
    began = time.process_time()
    result = replication.run(panel, **WINDOW, **options)
    print(f"\n{options}: {time.process_time() - began:.1f} s of CPU\n{result}")
    print(f"threshold {result.threshold}, bandwidth {result.bandwidth}")
    if not options and from_r.exists():
        reference = json.loads(from_r.read_text())
        shares = pd.DataFrame({"ours": result.selection_share, "R": reference["selection_share"]})
        print(shares.nlargest(10, "ours").round(3))
        print(f"largest difference in share: {(shares.ours - shares.R).abs().max():.3f}")
