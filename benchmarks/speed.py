"""Time and memory of whole commands, each in a fresh process, beside their rivals in one run.

python benchmarks/speed.py small|covid|levels|everything|county|cities|candidates [--seeds 1 2]
python benchmarks/speed.py peers [--world known|levels|slopes]     (needs R's mgcv, and tigramite)

--release names a checkout of an earlier version to time too, and --patience N stops that once it
has taken N times as long. Memory is the peak, over the run, of the proportional set size
summed over all its processes.
"""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from outside import WINDOW, covid_table, reference
from simulated import known_truth, rough_truth

SIMULATED = "--unit unit --time time --response x --no-report"
SMALL = {
    "gasoline": "--unit country --time year --response log_fuel_per_car",
    "grunfeld": "--unit firm --time year --response inv --max-lag 2 --history 2",
    "empluk": "--unit firm --time year --response log_emp --group sector --max-lag 2 --history 2",
    "cigar": "--unit state --time year --response log_sales",
    "orange_juice": "--unit store --time week --response log_units --max-lag 4 --history 3 "
    "--covariates log_price,deal,feature",
}


def measure(command, folder=None, limit=np.inf):
    """Seconds and gigabytes. A command that passes the `limit` is stopped."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen([str(part) for part in command], stdout=sys.stderr, cwd=folder)
    while True:
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_full_info().pss for member in family))
        if time.perf_counter() - began > limit:
            process.terminate()
            process.wait()
            return time.perf_counter() - began, peak / 1e9
        with contextlib.suppress(psutil.TimeoutExpired):
            if process.wait(1):
                raise subprocess.CalledProcessError(process.returncode, command)
            return time.perf_counter() - began, peak / 1e9


def fit(label, table, flags, seed, out, checkout=None, limit=np.inf):
    """Returns seconds and gigabytes. Python imports the package from the folder it starts in."""
    table.to_csv(out / "panel.csv", index=False)
    flags = [*flags.split(), "--quiet", "--seed", seed, "--out", out]
    seconds, memory = measure(
        [sys.executable, "-m", "bayes_rded", "fit", out / "panel.csv", *flags], checkout, limit
    )
    if seconds > limit:
        print(f"{label}, seed {seed}: stopped unfinished after {seconds:.0f} s, {memory:.2f} GB")
        return seconds, memory
    summary, drivers = (
        json.loads((out / "summary.json").read_text()),
        pd.read_csv(out / "drivers.csv"),
    )
    found = drivers.query("probability > 0.5").set_index("covariate")["lag"].to_dict()
    print(
        f"{label}, seed {seed}: {seconds:.1f} s, {memory:.2f} GB, converged "
        f"{summary['converged']}; found {found}",
        flush=True,
    )
    return seconds, memory


def beside_release(label, table, flags, args, seed, out):
    """Returns how many times as long the release takes."""
    seconds, _ = fit(label, table, flags, seed, out)
    if not args.release:
        return np.nan
    (folder := out / "release").mkdir(exist_ok=True)
    limit = args.patience * seconds
    before, _ = fit("  the release", table, flags, seed, folder, args.release, limit)
    print(f"  {before / seconds:.1f} times as long", flush=True)
    return before / seconds


def small(args, seed, out):
    ratios = []
    for name, flags in SMALL.items():
        table = pd.read_csv(reference(f"data/panels/{name}.csv"))
        flags = f"{flags} --response-kind amount"
        ratios.append(beside_release(name, table, flags, args, seed, out))
    if args.release:
        print(f"{np.exp(np.log(ratios).mean()):.1f} times as long in the geometric mean")


def covid(args, seed, out):
    flags = "--unit state --time date --response cases_per_million --start {start} --end {end}"
    beside_release("COVID-19", covid_table(), flags.format(**WINDOW), args, seed, out)


def levels(args, seed, out, world="levels", flags=""):
    table, flags = rough_truth(seed, world)[1].to_frame(), f"{SIMULATED} {flags}"
    beside_release(world, table, f"{flags} --max-lag 10 --history 7", args, seed, out)


def everything(args, seed, out):
    levels(args, seed, out, "everything", "--group region --period 7")


def cities(args, seed, out):
    flags = "--unit city --time date --response deaths --response-kind count"
    flags += " --covariates temperature --shared temperature --nonlinear temperature"
    fit("cities", pd.read_csv(reference("data/panels/korea_temperature.csv")), flags, seed, out)


def county(args, seed, out):
    flags = "--unit county --time date --response cases --response-kind count --cumulative"
    flags += " --exposure population --group state --every week"
    beside_release("counties", covid_table(level="county", counts=True), flags, args, seed, out)


def candidates(args, seed, out):
    times = []
    for count in (12, 200):
        panel, truth = known_truth(seed, covariates=count, active=5)
        times.append(fit(f"{count} candidates", panel.to_frame(), SIMULATED, seed, out)[0])
        print(f"  the truth is {truth['lags']}; {times[-1] / times[0]:.1f} times the time")


def peers(args, seed, out):
    if args.world == "known":
        (panel, truth), history, max_lag = known_truth(seed), 14, 21
    else:
        (_, panel, truth), history, max_lag = rough_truth(seed, args.world), 7, 10
    flags = f"{SIMULATED} --history {history} --max-lag {max_lag}"
    ours, _ = fit(args.world, panel.to_frame(), flags, seed, out)
    beta = pd.DataFrame(truth["beta"])
    given = [out / "panel.csv", truth["start"], truth["end"], truth.get("rho", 0.3), ",".join(beta)]
    script = Path(__file__).with_name("backfit_mgcv.R")
    theirs, _ = measure(["Rscript", script, *given, history, max_lag, args.world, out / "mgcv.csv"])
    estimates = {
        "ours": pd.read_csv(out / "effects.csv").pivot(index="time", columns="term")["mean"],
        "mgcv": pd.read_csv(out / "mgcv.csv"),
    }
    errors = {
        k: np.sqrt(np.mean((v[beta.columns].values - beta.values) ** 2))
        for k, v in estimates.items()
    }
    print(f"  the truth is {truth['lags']}")
    print(
        f"  mgcv: {theirs:.0f} s, {theirs / ours:.1f} times ours; RMSE",
        pd.Series(errors).round(3).to_dict(),
    )
    pcmci(panel, history, max_lag)


def pcmci(panel, history, max_lag):
    """Parents of the growth by partial correlation, with the units pooled, each less its mean."""
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    # Growth is dated at the end of its step, so that our lag 0 is its lag 1.
    values = np.dstack([np.diff(panel.response), *panel.covariates[..., 1:]])
    values -= values.mean(axis=1, keepdims=True)
    links = {j: {(j, -1): "-?>"} for j in range(values.shape[2])}
    links[0] = {
        (j, -lag): "-?>" for j in links for lag in range(1, (max_lag if j else history) + 2)
    }
    began, search = (
        time.perf_counter(),
        PCMCI(DataFrame(values, analysis_mode="multiple"), ParCorr()),
    )
    result = search.run_pcmci(link_assumptions=links, tau_min=1, tau_max=max_lag + 1, pc_alpha=0.01)
    p = result["p_matrix"][1:, 0, 1:]
    found = {
        name: int(row.argmin())
        for name, row in zip(panel.covariate_names, p, strict=True)
        if row.min() < 0.05 / p.size
    }
    print(
        f"  PCMCI, Bonferroni 5%: {time.perf_counter() - began:.0f} s; found {found}",
        flush=True,
    )


if __name__ == "__main__":
    studies = {
        study.__name__: study
        for study in (small, covid, levels, everything, county, cities, candidates, peers)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--world", choices=("known", "levels", "slopes"), default="known")
    parser.add_argument("--release", type=Path)
    parser.add_argument("--patience", type=float, default=np.inf)
    parser.add_argument("--out", type=Path, help="keep the last fit here")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (args.out or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        for seed in args.seeds:
            studies[args.study](args, seed, folder)
