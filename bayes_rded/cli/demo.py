"""Fit a panel whose answer is known: a simulated one, or real cigarette sales."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from bayes_rded.cli import run_options
from bayes_rded.cli.fit import RESULTS, write_results
from bayes_rded.cli.results import claim_results

if TYPE_CHECKING:
    import pandas as pd

    from bayes_rded.api.fit import Fit
    from bayes_rded.dynamics.simulator.panels import Simulation

    Shown = tuple[dict[str, pd.DataFrame], Fit, str]  # tables to write, the fit, and its flags

_TRUTH = [f"true_{name}.csv" for name in ("inclusion", "lags", "effects", "history")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("panel", nargs="?", choices=("simulated", "cigarettes"), help="(default: simulated)")
    add("--out", type=Path, metavar="DIR", help="write the panel, the truth and the fit's results")
    add(
        "--seed",
        type=int,
        default=1,
        metavar="N",
        help="for the simulation and the fit (default: 1)",
    )
    run_options.add_worker_arguments(parser)


def run(args: argparse.Namespace) -> None:
    own = ["panel.csv", *(() if args.panel == "cigarettes" else _TRUTH)]
    results = args.out and claim_results(args, [*RESULTS, *own])
    tables, fit, flags = (_cigarettes if args.panel == "cigarettes" else _simulated)(args)
    if not args.out:
        print("\nAdd --out DIR for the panel, the tables and a report with figures.")
        return
    write_results(fit, results, args, tables=tables)
    print(f"\nResults are in {args.out}; start with report.html. To fit the panel yourself:")
    print(f"  bayes-rded fit {args.out / 'panel.csv'} {flags} --out my-fit")


def _cigarettes(args: argparse.Namespace) -> Shown:
    from bayes_rded.api.model import DelayModel
    from bayes_rded.data.datasets import cigarettes
    from bayes_rded.data.panel import Panel

    table = cigarettes.build()
    logged = list(table.columns[2:])
    panel = Panel.from_frame(
        table, unit="state", time="year", response="sales", response_kind="amount", log=logged
    )
    print(
        "Cigarette sales in 46 US states, 1963 to 1992 (Baltagi and Levin 1992), in logarithms.\n"
        "The fit is not told which driver matters, nor when.\n",
        flush=True,
    )
    with run_options.workers(args) as workers:
        fit = DelayModel().fit(panel, seed=args.seed, progress=not args.quiet, **workers)
    print(fit, flush=True)
    flags = "--unit state --time year --response sales --response-kind amount"
    return {"panel": table}, fit, f"{flags} --log {','.join(logged)}"


def _simulated(args: argparse.Namespace) -> Shown:
    from bayes_rded.api.model import DelayModel
    from bayes_rded.dynamics.simulator.panels import simulate

    model = DelayModel()
    truth = simulate(model, units=30, times=80, covariates=6, active=3, seed=args.seed)
    panel = truth.panel
    print(
        f"Simulated {len(panel.units)} units over {len(panel.grid)} times, with "
        f"{len(panel.covariate_names)} correlated covariates.\nThe fit is not told which of them "
        f"matter, nor their lags (0 to {model.max_lag}).\n",
        flush=True,
    )
    with run_options.workers(args) as workers:
        fit = model.fit(panel, seed=args.seed, progress=not args.quiet, **workers)
    print(_beside_truth(fit, truth), _coverage(fit, truth), fit.verdict, sep="\n\n", flush=True)
    tables = {
        "panel": panel.to_frame(),
        "true_inclusion": truth.inclusion,
        "true_lags": truth.lags,
        "true_effects": truth.effects,
        "true_history": truth.history_surface,
    }
    return tables, fit, "--unit unit --time time --response response"


def _beside_truth(fit: Fit, truth: Simulation) -> str:
    lags, effects = dict(truth.lags.to_numpy()), truth.effects.groupby("term")["truth"].mean()
    lines = [
        f"{'':11}{'in the equation':20}{'lag':26}effect, averaged over time",
        f"{'covariate':11}{'true':6}{'probability':14}{'true':6}{'found (probability)':20}"
        f"{' true':7}estimate (90% band)",
    ]
    for row in fit.drivers().sort_values("covariate").itertuples():
        name = row.covariate
        found = f"{row.lag} ({row.lag_probability:.2f})" if row.probability >= 0.5 else "-"
        lines.append(
            f"{name:11}{'yes' if name in lags else 'no':6}{row.probability:<14.2f}"
            f"{lags.get(name, '-'):<6}{found:20}{effects[name]:< z7.2f}"
            f"{row.mean: z.2f} ({row.lower:z.2f} to {row.upper:z.2f})"
        )
    return "\n".join(lines)


def _coverage(fit: Fit, truth: Simulation) -> str:
    rows = fit.effects().merge(truth.effects, on=["term", "time"])
    rows = rows[rows["term"].isin(truth.lags["covariate"])]
    covered = rows["truth"].between(rows["lower"], rows["upper"]).mean()
    error = ((rows["mean"] - rows["truth"]) ** 2).mean() ** 0.5
    return (
        f"The true effects change over time. The 90% bands hold {covered:.0%} of their "
        f"{len(rows)} values,\nand the root mean square error is {error:.2f}."
    )
