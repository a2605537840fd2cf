"""Set the default LOO beside exact refits.

python benchmarks/loo_accuracy.py [--seed 1] [--units 24]    a simulated panel, and two wrong models
python benchmarks/loo_accuracy.py --covid [--every 4]        the paper's four covariates

Exact refits of COVID-19 are slow, so --every N makes them only for every Nth state.
"""

import argparse
import time

import numpy as np
import pandas as pd
from outside import WINDOW, covid_states
from quiet import quiet_fit
from scipy.special import logsumexp
from simulated import known_truth

from bayes_rded import DelayModel
from bayes_rded.scoring.comparison import compare
from bayes_rded.scoring.loo import loo
from bayes_rded.scoring.refits import DRAWS, TUNE, Refits

FOUR = ["gps_parks", "hospitalized", "positivity", "spend_aer"]


def beside_exact(fit, every=1):
    """Returns the default's result."""
    units, rows, scores = np.arange(len(fit.panel.units))[::every], {}, {}
    for name, refit in (("no refits", False), ("default", True)):
        began, result = time.perf_counter(), loo(fit, refit=refit)
        scores[name] = result.table["elpd"][units]
        rows[name] = {
            "time over the fit's": (time.perf_counter() - began) / fit.seconds,
            "refits": result.refits,
            "unreliable": result.unreliable,
            "converged": result.converged,
        }
    print(f"The fit took {fit.seconds:.0f} s.", pd.DataFrame(rows).T, sep="\n", flush=True)
    options = {"seed": 0, "cache": None, "cores": None, "executor": None, "progress": True}
    refits = Refits(draws=DRAWS, tune=TUNE, **options).run(fit, list(units[:, None]))
    exact = [logsumexp(each.log_likelihood) - np.log(each.log_likelihood.size) for each in refits]
    errors = pd.DataFrame(scores).sub(exact, axis=0)
    sizes = {"mean error": errors.mean(), "mean absolute": errors.abs().mean()}
    print(pd.DataFrame(sizes | {"largest": errors.abs().max()}).round(2))
    print(f"{sum(each.settled[0] for each in refits)} of {len(units)} exact refits converged.")
    return result


def simulated(args):
    panel, truth = known_truth(args.seed, units=args.units)
    options = {"start": truth["start"], "end": truth["end"], "seed": args.seed, "cores": None}

    def fitted(name):
        return quiet_fit(DelayModel.from_toml(name), panel, **options, robustness=name == "hybrid")

    default = beside_exact(fitted("hybrid"))
    # Importance sampling errs upwards, so leaving the rivals without refits favours them.
    rivals = {name: loo(fitted(name), refit=False) for name in ("no-delay", "history-only")}
    print(compare({"hybrid": default, **rivals}).round(2).to_string())


def covid(args):
    model, panel = DelayModel(sparsity="none"), covid_states().select_covariates(FOUR)
    fit = quiet_fit(model, panel, **WINDOW, seed=args.seed, cores=None, robustness=True)
    beside_exact(fit, args.every)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--units", type=int, default=24)
    parser.add_argument("--covid", action="store_true")
    parser.add_argument("--every", type=int, default=1)
    args = parser.parse_args()
    (covid if args.covid else simulated)(args)
