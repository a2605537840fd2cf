"""Time and memory of whole commands, each in a fresh process.

python benchmarks/speed.py covid|mgcv|scaling|county [--seed 1] [--out DIR]

Memory is the peak, over the run, of the proportional set size summed over all its processes.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from simulated import known_truth

COVID = Path(os.environ.get("BAYES_RDED_SHARED", "../shared")) / "data/covid"
STUDY = "--time date --response cases_per_million --start 2020-04-05 --end 2020-08-12"
PAPER_SECONDS = 3032
MODEL = "paper"  # the model that the paper and mgcv fit
RDED = [sys.executable, "-m", "bayes_rded"]


def measure(command):
    """Seconds and gigabytes."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen([str(part) for part in command], stdout=sys.stderr)
    while True:
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_full_info().pss for member in family))
        with contextlib.suppress(psutil.TimeoutExpired):
            if process.wait(1):
                sys.exit(f"{command} failed")
            return time.perf_counter() - began, peak / 1e9


def fit(label, data, flags, seed, out):
    flags = [*flags.split(), "--model", MODEL, "--seed", seed, "--out", out]
    seconds, memory = measure([*RDED, "fit", data, *flags])
    summary = json.loads((out / "summary.json").read_text())
    print(
        f"{label}: {seconds:.0f} s, {memory:.2f} GB, {summary['units']} units, "
        f"{summary['chains']} x {summary['draws']} draws, R-hat {summary['max_rhat']:.3f}, "
        f"ESS {summary['min_ess_bulk']:.0f}",
        flush=True,
    )
    return seconds, memory


def simulated_fit(label, folder, seed, flags="", **options):
    panel, truth = known_truth(seed, **options)
    panel.to_frame().to_csv(folder / "panel.csv", index=False)
    flags += " --unit unit --time time --response x --no-report --quiet"
    return *fit(label, folder / "panel.csv", flags, seed, folder), truth


def covid(folder, seed):
    seconds, _ = fit("states", COVID / "panel.csv", f"--unit state {STUDY}", seed, folder)
    print(f"{seconds / PAPER_SECONDS:.3f} of the paper's {PAPER_SECONDS} s")


def county(folder, seed):
    data = folder / "counties.csv"
    build = ["data", "covid", "--level", "county", "--source", COVID / "sources", "--out", data]
    subprocess.run([*RDED, *build], check=True)
    fit("counties", data, f"--unit county {STUDY}", seed, folder)


def mgcv(folder, seed):
    ours, _, truth = simulated_fit("ours, 12 candidates", folder, seed)
    beta = pd.DataFrame(truth["beta"])
    script = Path(__file__).with_name("backfit_mgcv.R")
    known = [truth["start"], truth["end"], truth["rho"], ",".join(beta)]
    theirs, _ = measure(["Rscript", script, folder / "panel.csv", *known, folder / "mgcv.csv"])
    estimates = {
        "ours": pd.read_csv(folder / "effects.csv").pivot(index="time", columns="term")["mean"],
        "mgcv": pd.read_csv(folder / "mgcv.csv"),
    }
    print(f"mgcv, the 3 true drivers: {theirs:.0f} s, {theirs / ours:.1f} times ours")
    for name, table in estimates.items():
        print(
            f"RMSE, {name}: {np.sqrt(np.mean((table[beta.columns] - beta.values).values ** 2)):.3f}"
        )


def scaling(folder, seed):
    flags = "--chains 2 --tune 64 --draws 186"
    base = simulated_fit("44 units, 130 times", folder, seed, flags)[:2]
    for label, options in (("440 units", {"units": 440}), ("1300 times", {"times": 1300})):
        time_ratio, memory_ratio = np.divide(
            simulated_fit(label, folder, seed, flags, **options)[:2], base
        )
        print(f"  {time_ratio:.1f} times the time, {memory_ratio:.1f} times the memory")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (covid, mgcv, scaling, county)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--out", type=Path, help="keep the fit here")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        out = args.out or Path(scratch)
        out.mkdir(parents=True, exist_ok=True)
        studies[args.study](out, args.seed)
