"""Simulation-based calibration of the collapsed sampler, from a cold start as in a fit.

Each replicate draws parameters from the prior and growth given them, on one tiny fixed design, and
runs a chain. If that samples the posterior, the truth's rank among its draws is uniform, and of
the events given probability p a share p happen.

    python benchmarks/calibration.py [--replicates 110] [--store DIR]
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

import bayes_rded as rded
from bayes_rded.inference.gibbs.chain import advance, start_chain
from bayes_rded.inference.workers import run_tasks
from bayes_rded.model import observation
from bayes_rded.model.preparation import prepare
from bayes_rded.model.prior import draw_growth, draw_parameters

TUNE, KEPT, THIN = 64, 19, 8
BASE = rded.DelayModel(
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
MODELS = {
    "spike-and-slab": BASE,
    "horseshoe": replace(BASE, sparsity="horseshoe", smooth="spline", own_past="distributed"),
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
)


def tiny_design(model):
    """Four units by twelve times, with a gap and two covariates that are nearly the same."""
    panel = rded.simulate(model, units=4, times=12, covariates=4, active=0, seed=0).panel
    panel.response[0, 9] = np.nan
    panel.covariates[3] = panel.covariates[2] + 0.3 * panel.covariates[3]
    return prepare(model, panel, start=None, end=None, gaps="fill")[1]


def quantities(design, draw):
    equation = design.equation
    middle = draw.coefficient @ equation.basis.values[6]
    density = observation.log_density(
        design, design.residual(draw), observation.drift_scale(design, draw), draw
    )
    values = {name: getattr(draw, name) for name in DRIFT}
    values |= {"log likelihood": density.sum(), "a shock": draw.shock[6]}
    values["a unit's scale"] = draw.unit_log_scale[0]
    for term, rows in zip(equation.terms, equation.features, strict=True):
        values[f"effect of {term.name}"] = middle[rows.start]
    return values


def replicate(design, seed):
    """The truth's ranks, and (probability, outcome) for inclusion and for lags given inclusion."""
    data_seed, chain_seed = np.random.SeedSequence(seed).spawn(2)
    rng, equation = np.random.default_rng(data_seed), design.equation
    truth = draw_parameters(design, rng)
    data = replace(design, growth=draw_growth(design, truth, rng))
    state, draws = advance(data, start_chain(data, chain_seed, TUNE), TUNE + KEPT * THIN)
    table = pd.DataFrame([quantities(data, draw) for draw in draws[TUNE + THIN - 1 :: THIN]])
    ranks = {  # ties, as among excluded effects, are broken at random
        name: int((table[name] < value).sum() + rng.integers((table[name] == value).sum() + 1))
        for name, value in quantities(data, truth).items()
    }
    events = {"inclusion": [], "lag": []}
    for index in np.flatnonzero(state.visits):
        term = equation.terms[index]
        joint = state.tables[index, : len(term.lags)] / state.visits[index]
        included = bool(equation.included(index, truth.amplitude[index]))
        if term.selectable:
            events["inclusion"].append((joint.sum(), included))
        if included and len(joint) > 1:
            true_lag = np.arange(len(joint)) == truth.option[index]
            events["lag"] += zip(joint / joint.sum(), true_lag.tolist(), strict=True)
    return {"ranks": ranks, **events}


def rank_table(results):
    ranks = pd.DataFrame([result["ranks"] for result in results])
    counts = ranks.apply(lambda column: np.bincount(column // 2, minlength=(KEPT + 1) // 2))
    inside = ranks.isin(range(1, KEPT)).mean()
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
    parser.add_argument("--replicates", type=int, default=110, help="for each of the two priors")
    args = parser.parse_args()
    results = []
    for number, (name, model) in enumerate(MODELS.items()):
        design = tiny_design(model)
        tasks = [(design, [number, index]) for index in range(args.replicates)]
        done = dict(run_tasks(replicate, tasks))
        results += [done[index] for index in range(args.replicates)]
        p = rank_table(results[-args.replicates :])["p uniform"]
        print(f"{name}: the smallest p of {len(p)} is {p.min():.3f}, for {p.idxmin()}")
    print(f"\nranks, over all {len(results)} replicates\n{rank_table(results).round(3)}")
    for event in ("inclusion", "lag"):
        print(f"\n{event}\n{reliability(results, event).round(3)}")


if __name__ == "__main__":
    main()
