"""Simulation-based calibration of `DelayModel.fit`, with its adaptation and its stopping rule.

Each replicate draws parameters from the prior and growth given them, on one tiny fixed design, and
fits. If that samples the posterior, the truth's rank among the draws is uniform, and of the events
given probability p a share p happen.

    python benchmarks/calibration.py [--replicates 50] [--model NAME]... [--engine NAME]
"""

import argparse
import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import bayes_rded as rded
from bayes_rded.inference.workers import run_tasks
from bayes_rded.model.preparation import prepare
from bayes_rded.model.prior_draws import draw_growth, draw_parameters
from bayes_rded.model.spec import SWITCHES

KEPT = 19
BASE = replace(
    rded.DelayModel.from_toml("paper"),
    own_past="discrete",
    history=1,
    max_lag=4,
    basis_size=4,
    lag_basis_size=2,
    prior_inclusion=0.4,
    covariates={
        "weighted": rded.Delay(lag_prior=[1, 2, 4, 2, 1]),
        "spread": rded.Delay(kind="distributed"),
    },
)
# Undoing is left out: it reads the own past's weights at a mode, which no prior draws.
OWN_POSTERIOR = dict.fromkeys(SWITCHES, True) | {"clustered": False, "rebound": False}
MODELS = {
    "spike-and-slab": BASE,
    "horseshoe": replace(BASE, sparsity="horseshoe", smooth="spline", own_past="distributed"),
    "every part": replace(BASE, drift=rded.Drift(), periods=[3], **OWN_POSTERIOR),
    "counts": replace(BASE, drift=rded.Drift(), steady=True, own_past="distributed", history=2),
}
DRIFT = (
    "log_scale",
    "level_power",
    "autocorrelation",
    "degrees_of_freedom",
    "unit_spread",
    "time_spread",
    "shock_scale",
    "shock_autocorrelation",
    "group_scale",
    "group_autocorrelation",
    "reading_scale",
)


def tiny_design(model):
    """Four units by twelve times, with a gap and two covariates that are nearly the same."""
    panel = rded.simulate(model, units=4, times=12, covariates=4, active=0, groups=2, seed=0).panel
    panel.response[0, 9] = np.nan
    panel.covariates[3] = panel.covariates[2] + 0.3 * panel.covariates[3]
    if model is MODELS["counts"]:
        exposure = np.geomspace(1, 100, 4)[:, None] * np.ones_like(panel.response)
        counts = np.random.default_rng(0).poisson(exposure) + 0 * panel.response
        panel = replace(panel, response=counts, response_kind="count", exposure=exposure)
    return prepare(model, panel, start=None, end=None, gaps="fill")[:2]


def quantities(design, draw):
    equation = design.equation
    middle = draw.coefficient @ equation.basis.values[6]
    density = design.likelihood(draw, design.residual(draw)).log_density()
    values = {name: getattr(draw, name) for name in DRIFT if equation.parts or name in DRIFT[:8]}
    values |= {"log likelihood": density.sum(), "a shock": draw.shock[6]}
    if equation.parts:
        values |= {
            f"spread of {p.name}": s for p, s in zip(equation.parts, draw.part_spread, strict=True)
        }
        values |= {
            "a baseline": draw.unit_coefficient[0, 0],
            "a group's shock": draw.group_shock[0, 6],
        }
        values |= {
            "a trait": draw.mundlak_coefficient[0],
            "a unit's own effect": draw.unit_effect[0, 0],
        }
    values["a unit's scale"] = draw.unit_log_scale[0]
    for term, rows in zip(equation.terms, equation.features, strict=True):
        values[f"effect of {term.name}"] = middle[rows.start]
    return values


def replicate(model, panel, design, seed, engine):
    """The truth's ranks, and (probability, outcome) for inclusion and for lags given inclusion."""
    rng, equation = np.random.default_rng(seed), design.equation
    while True:  # a choice by the data alone leaves the ranks uniform
        truth = draw_parameters(design, rng)
        data = replace(design, growth=draw_growth(design, truth, rng))
        if data.equation.family.additive or data.seen.max() < 1e9:
            break
    # The priors and features stay those that the truth was drawn with.
    with mock.patch.multiple(
        "bayes_rded.api.fitting",
        prepare=lambda *_, **__: (panel, data, ()),
        examined=lambda fit: fit,
        weight_remarks=lambda _: (),
    ):
        warnings.simplefilter("ignore", rded.FitWarning)
        fit = model.fit(
            panel,
            engine=engine,
            cores=1,
            seed=int(rng.integers(2**31)),
            progress=False,
            robustness=False,
        )
    draws, truth = fit.draws.pooled(KEPT), truth.kept()
    table = pd.DataFrame([quantities(data, draws[index]) for index in range(KEPT)])
    ranks = {  # ties, as among excluded effects, are broken at random
        name: int((table[name] < value).sum() + rng.integers((table[name] == value).sum() + 1))
        for name, value in quantities(data, truth).items()
    }
    events = {"inclusion": [], "lag": []}
    for index, term in enumerate(equation.terms):
        joint = fit.tables[index, : term.options]
        included = bool(equation.included(index, truth.amplitude[index]))
        if term.selectable:
            events["inclusion"].append((joint.sum(), included))
        if included and len(joint) > 1:
            true_lag = np.arange(len(joint)) == truth.option[index]
            events["lag"] += zip(joint / joint.sum(), true_lag.tolist(), strict=True)
    return {"ranks": ranks, "converged": fit.converged, **events}


def rank_table(results):
    ranks = pd.DataFrame([result["ranks"] for result in results])
    counts = ranks.apply(lambda column: np.bincount(column.dropna().astype(int) // 4, minlength=5))
    inside = ranks.isin(range(1, KEPT)).sum() / ranks.count()
    return pd.DataFrame({"p uniform": stats.chisquare(counts).pvalue, "in 90% band": inside})


def reliability(results, event):
    """By stated probability: how often it happened, with a z-score that takes replicates whole."""
    rows = pd.DataFrame(
        [(number, *pair) for number, result in enumerate(results) for pair in result[event]],
        columns=["replicate", "stated", "happened"],
    )
    rows["bin"] = pd.cut(
        rows.stated.clip(0, 1), [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1], include_lowest=True
    )
    rows["excess"] = rows.happened - rows.stated
    table = rows.groupby("bin", observed=True).agg(
        events=("stated", "size"), stated=("stated", "mean"), happened=("happened", "mean")
    )
    excess = rows.groupby(["bin", "replicate"], observed=True).excess.sum()
    spread = (excess**2).groupby("bin", observed=True).sum()
    binomial = (rows.stated * (1 - rows.stated)).groupby(rows.bin, observed=True).sum()
    # The first is too small where an event is so rare that it never happened.
    table["z"] = excess.groupby("bin", observed=True).sum() / np.maximum(spread, binomial) ** 0.5
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=50, help="for each model")
    parser.add_argument("--model", choices=MODELS, action="append")
    parser.add_argument("--engine", default="laplace")
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()
    results = []
    for number, (name, model) in enumerate(MODELS.items()):
        if name not in (args.model or MODELS):
            continue
        tasks = [
            (model, *tiny_design(model), [number, index], args.engine)
            for index in range(args.replicates)
        ]
        done = dict(run_tasks(replicate, tasks, cores=args.cores))
        results += [done[index] for index in range(args.replicates)]
        p = rank_table(results[-args.replicates :])["p uniform"]
        print(f"{name}: the smallest p of {len(p)} is {p.min():.3f}, for {p.idxmin()}")
        print(f"  {sum(result['converged'] for result in done.values())} converged", flush=True)
    print(f"\nranks, over all {len(results)} replicates\n{rank_table(results).round(3)}")
    for event in ("inclusion", "lag"):
        print(f"\n{event}\n{reliability(results, event).round(3)}")


if __name__ == "__main__":
    main()
