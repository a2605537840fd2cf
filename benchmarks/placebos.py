"""How often covariates that cannot matter are included, on real panels.

python benchmarks/placebos.py juice|covid [--chains N --draws N] [--model paper]
"""

import argparse
from dataclasses import replace

import numpy as np
from outside import WINDOW, covid_states
from quiet import quiet_fit
from real_panels import STUDIES, read

import bayes_rded as rded


def juice():
    """Three panels, each with the price, and eight placebos of one kind."""
    panel, rng = read(STUDIES["juice"]), np.random.default_rng(0)
    shape = (8, *panel.response.shape)
    kinds = {
        "shuffled": [rng.permutation(panel.covariates[n % 3]) for n in range(8)],
        "walk": rng.normal(size=shape).cumsum(axis=2),
        "constant": rng.normal(size=(*shape[:2], 1)) + np.zeros(shape),
    }
    for kind, values in kinds.items():
        names = tuple(f"{kind} {number}" for number in range(8))
        covariates = np.concatenate([panel.covariates[:1], values])
        yield (
            replace(panel, covariates=covariates, covariate_names=("log_price", *names)),
            names,
            {},
        )


def covid():
    """Five times, each state gets another's 34 covariates."""
    panel = covid_states()
    for seed in range(5):
        order = np.random.default_rng(seed).permutation(len(panel.units))
        yield replace(panel, covariates=panel.covariates[:, order]), panel.covariate_names, WINDOW


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("juice", "covid"))
    parser.add_argument("--model", default="hybrid")
    parser.add_argument("--chains", type=int, default=4)
    for flag in ("--draws", "--cores"):
        parser.add_argument(flag, type=int)
    args = parser.parse_args()
    sampling = {name: getattr(args, name) for name in ("chains", "draws", "cores")}
    model = rded.DelayModel.from_toml(args.model)
    for panel, names, window in {"juice": juice, "covid": covid}[args.study]():
        fit = quiet_fit(model, panel, **window, **sampling)
        found = fit.inclusion().set_index("covariate")["probability"].reindex(names)
        print(
            f"{(found > 0.5).sum()} of {len(names)} included, {found.isna().sum()} not assessable; "
            f"most probable: {found.nlargest(3).round(2).to_dict()}. {fit.verdict}",
            flush=True,
        )


if __name__ == "__main__":
    main()
