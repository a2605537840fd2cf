"""Both exact samplers on one posterior: do they agree, and how many effective samples a second?

python benchmarks/engines.py [--units 12] [--times 40] [--draws 1000] [--tune 500] [--seed 1]

The model is the default one, with a shorter history and two drivers whose lags are each known to
within a few steps. Each engine runs two chains in this process, and times are its CPU seconds.
"""

import argparse
import time
from dataclasses import replace
from unittest import mock

import arviz as az
import numpy as np
import pandas as pd
from simulated import known_truth

from bayes_rded import Delay, DelayModel
from bayes_rded.inference.nuts import engine as nuts

CHAINS, LAGS = 2, 5


def timed_fit(model, panel, engine="collapsed", **options):
    began = time.process_time()
    fit = model.fit(
        panel, engine=engine, chains=CHAINS, cores=1, progress=False, robustness=False, **options
    )
    return fit, time.process_time() - began


def speed(label, fit, seconds):
    """ESS is over the effects, lags and inclusion among the fit's diagnostics."""
    table = fit.diagnostics
    ess = table["ess_bulk"][table["quantity"].str.match("effect|lag|inclusion")]
    return {
        "engine": label,
        "seconds": seconds,
        "rhat": table["rhat"].max(),
        "least_ess": ess.min(),
        "least_per_second": ess.min() / seconds,
        "median_per_second": ess.median() / seconds,
    }


def quantities(fit):
    """Draws (chain x draw) of each driver's lag indicators, and of its effect at three times."""
    for index in fit.equation.drivers:
        term, present = fit.equation.terms[index], fit.draws.amplitude[..., index] >= 0
        for option, lag in enumerate(term.lags):
            at_lag = present & (fit.draws.option[..., index] == option)
            yield f"P({term.name} at lag {lag})", at_lag.astype(float)
        effect = fit.effect_draws(term.name).to_numpy().reshape(*present.shape, -1)
        for step in np.linspace(0, effect.shape[2] - 1, 3).astype(int):
            yield f"effect of {term.name} at step {step}", effect[..., step]


def agreement(collapsed, by_nuts):
    for (name, left), (_, right) in zip(quantities(collapsed), quantities(by_nuts), strict=True):
        error = np.hypot(*(np.ravel(az.mcse(v))[0] if np.ptp(v) else 0 for v in (left, right)))
        yield {
            "quantity": name,
            "collapsed": left.mean(),
            "nuts": right.mean(),
            "collapsed_sd": left.std(),
            "nuts_sd": right.std(),
            "errors_apart": abs(left.mean() - right.mean()) / error if error else 0.0,
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"units": 12, "times": 40, "draws": 1000, "tune": 500, "seed": 1}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    args = parser.parse_args()
    size = {"units": args.units, "times": args.times}
    panel, truth = known_truth(args.seed, covariates=2, active=2, noise=4, **size)
    firsts = {name: min(max(lag - LAGS // 2, 0), 22 - LAGS) for name, lag in truth["lags"].items()}
    delays = {name: Delay(min_lag=lag, max_lag=lag + LAGS - 1) for name, lag in firsts.items()}
    model, run = (
        replace(DelayModel.from_toml("paper"), history=3, covariates=delays),
        {"start": truth["start"], "seed": 1},
    )

    collapsed, collapsed_seconds = timed_fit(model, panel, draws=args.draws, tune=100, **run)
    with mock.patch.object(nuts, "_STATS", (*nuts._STATS, "process_time_diff")):
        by_nuts, seconds = timed_fit(
            model, panel, engine="nuts", draws=args.draws, tune=args.tune, **run
        )
    table = pd.DataFrame(
        [
            speed("collapsed, whole fit", collapsed, collapsed_seconds),
            speed("nuts, whole fit", by_nuts, seconds),
            speed("nuts, kept draws alone", by_nuts, by_nuts.stats["process_time_diff"].sum()),
        ]
    )
    for which in ("least", "median"):
        table[f"{which}_ratio"] = table[f"{which}_per_second"][0] / table[f"{which}_per_second"]
    print(table.round(3).to_string(index=False))
    print(f"{by_nuts.stats['diverging'].sum()} divergences; true lags {truth['lags']}")
    print(f"{by_nuts.stats['n_steps'].mean():.0f} gradients a draw")
    print(pd.DataFrame(agreement(collapsed, by_nuts)).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
