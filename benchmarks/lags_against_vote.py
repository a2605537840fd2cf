"""Find the drivers and their lags where the truth is known: ours against the paper's vote."""

import argparse
import warnings

import pandas as pd
from simulated import known_truth

from bayes_rded import DelayModel, FitWarning, replication

SETTINGS = {"default": {}, "shocks, heavy tails": {"shock": 2, "df": 4}, "noisy": {"noise": 8}}


def tally(found, true):
    errors = [abs(found[name] - lag) for name, lag in true.items() if name in found]
    return {
        "drivers": len(true),
        "found": len(errors),
        "lag exact": errors.count(0),
        "lag within 1": sum(error <= 1 for error in errors),
        "false": len(found) - len(errors),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--settings", nargs="+", default=list(SETTINGS), choices=SETTINGS)
    args = parser.parse_args()
    warnings.simplefilter("ignore", FitWarning)  # the table counts unconverged fits
    sampling = {
        "draws": args.draws,
        "tune": args.draws // 2,
        "chains": 2,
        "progress": False,
        "robustness": False,
    }
    rows = []
    for setting in args.settings:
        for seed in range(1, args.seeds + 1):
            panel, truth = known_truth(seed, **SETTINGS[setting])
            window = {"start": truth["start"], "end": truth["end"]}
            fit = DelayModel.from_toml("paper").fit(panel, **window, **sampling, seed=seed)
            chosen = fit.drivers().query("probability > 0.5")
            found = {
                "ours": dict(zip(chosen["covariate"], chosen["lag"], strict=True)),
                "vote at 0.3": replication.run(panel, **window).lags,
                "vote, threshold by loo": replication.run(panel, **window, threshold="loo").lags,
            }
            for method, lags in found.items():
                row = {"setting": setting, "method": method, **tally(lags, truth["lags"])}
                rows.append({**row, "unconverged": method == "ours" and not fit.converged})
    print(pd.DataFrame(rows).groupby(["setting", "method"], sort=False).sum().to_string())


if __name__ == "__main__":
    main()
