"""Find the drivers and their lags where the truth is known: ours against the paper's vote."""

import pandas as pd
from quiet import quiet_fit
from simulated import known_truth

from bayes_rded import DelayModel, replication
from bayes_rded.inference.workers import run_tasks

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


def compared(setting, seed):
    panel, truth = known_truth(seed, **SETTINGS[setting])
    window = {"start": truth["start"], "end": truth["end"]}
    fit = quiet_fit(DelayModel(), panel, **window, seed=seed)
    chosen = fit.drivers().query("probability > 0.5")
    found = {
        "ours": dict(zip(chosen["covariate"], chosen["lag"], strict=True)),
        "vote at 0.3": replication.run(panel, **window).lags,
        "vote, threshold by loo": replication.run(panel, **window, threshold="loo").lags,
    }
    return [
        {"setting": setting, "method": method, **tally(lags, truth["lags"])}
        | {"unconverged": method == "ours" and not fit.converged}
        for method, lags in found.items()
    ]


if __name__ == "__main__":
    tasks = [(setting, seed) for setting in SETTINGS for seed in range(1, 5)]
    rows = [row for _, some in sorted(run_tasks(compared, tasks)) for row in some]
    print(pd.DataFrame(rows).groupby(["setting", "method"], sort=False).sum().to_string())
