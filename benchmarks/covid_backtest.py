"""Backtest 14-day forecasts of the states' COVID-19 cases, beside the trailing-mean forecast.

One origin's rows go to OUT/origin-DATE.csv, and the summary covers every origin in OUT, so a study
can be run in parts.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from outside import covid_states

from bayes_rded import DelayModel, FitWarning
from bayes_rded.outputs import write_csv
from bayes_rded.scoring.backtest import Backtest, backtest

ORIGINS = ["2020-06-01", "2020-07-03", "2020-07-19", "2020-08-20"]
HORIZON = 14


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--origins", nargs="*", default=ORIGINS)
    parser.add_argument("--model", default="hybrid", help="a shipped model's name, or a file")
    parser.add_argument("--draws", type=int, help="in each of four chains (default: as in a fit)")
    args = parser.parse_args()
    warnings.simplefilter("ignore", FitWarning)
    panel = covid_states()
    model = DelayModel.from_toml(args.model)
    sampling = {"draws": args.draws, "seed": 1}
    for origin in args.origins:
        window = {"origins": [origin], "start": "2020-04-05"}
        result = backtest(model, panel, horizon=HORIZON, progress=False, **window, **sampling)
        print(*result.warnings, sep="\n")
        write_csv(result.forecasts, args.out / f"origin-{origin}.csv")
    rows = pd.concat(map(pd.read_csv, args.out.glob("origin-*.csv")), ignore_index=True)
    print(Backtest(rows[rows["step"].isin([1, 7, HORIZON])], 0.9, ()))
    last = Backtest(rows[rows["step"] == HORIZON], 0.9, ()).scores("origin")
    print(f"At step {HORIZON}:\n{last.round(2).to_string(index=False)}")


if __name__ == "__main__":
    main()
