"""The default engine beside the exact sampler, on simulated worlds and on real panels.

python benchmarks/agreement.py [NAME]... [--seeds 1] [--chains N --draws N]

The gap between effects is in the sampler's posterior standard deviations, and is averaged over
times and over the drivers that either engine finds, as is the ratio of the bands' widths.
In a simulated world, the RMSE of the true drivers' effects is ours over the sampler's.
Both give the model's own posterior. --chains and --draws are the sampler's.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from quiet import quiet_fit
from real_panels import STUDIES, read
from rough_worlds import WORLDS, squared_error, world

import bayes_rded as rded
from bayes_rded.inference.workers import run_tasks


def compared(name, seed, sampling):
    if name in STUDIES:
        model, panel, truth = rded.DelayModel(**STUDIES[name].model), read(STUDIES[name]), {}
    else:
        model, panel, truth = world(name, seed)
    model = replace(model, clustered=False)
    options = {"seed": seed, "start": truth.get("start"), "end": truth.get("end")}
    fits = [quiet_fit(model, panel, **options, **more) for more in ({}, sampling)]
    ours, exact = (fit.inclusion().set_index("covariate")["probability"] for fit in fits)
    gaps, widths = [], []
    for driver in ours.index[(ours > 0.5) | (exact > 0.5)]:
        left, right = (fit.effect_draws(driver).to_numpy() for fit in fits)
        gaps.append(np.mean(np.abs(left.mean(axis=0) - right.mean(axis=0)) / right.std(axis=0)))
        bands = [np.ptp(np.quantile(v, [0.05, 0.95], axis=0), axis=0).mean() for v in (left, right)]
        widths.append(bands[0] / bands[1])
    errors = [squared_error(fit, truth) ** 0.5 if truth else np.nan for fit in fits]
    slowest = fits[1].diagnostics.set_index("quantity")["rhat"]
    return {
        "panel": name,
        "seed": seed,
        "gap": np.mean(gaps or np.nan),
        "widths": np.mean(widths or np.nan),
        "inclusion": (ours - exact).abs().max(),
        "RMSE": errors[0] / errors[1],
        "converged": fits[0].converged,
        "sampler converged": fits[1].converged,
        "its R-hat": slowest.max(),
        "time ratio": fits[1].seconds / fits[0].seconds,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*WORLDS, *STUDIES])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    for flag in ("--chains", "--draws"):
        parser.add_argument(flag, type=int)
    args = parser.parse_args()
    sampling = {name: value for name in ("chains", "draws") if (value := getattr(args, name))}
    sampling["engine"] = "collapsed"
    tasks = [(name, seed, sampling) for name in args.names for seed in args.seeds]
    for number, (_, row) in enumerate(run_tasks(compared, tasks)):
        text = pd.DataFrame([row]).round(2).to_string(index=False, header=not number, col_space=11)
        print(text, flush=True)


if __name__ == "__main__":
    main()
