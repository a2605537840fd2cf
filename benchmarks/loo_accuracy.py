"""Set importance sampling beside exact refits, and rank the true structure against two others."""

import argparse
import warnings
from dataclasses import replace

import pandas as pd
from simulated import known_truth

from bayes_rded import DelayModel, FitWarning
from bayes_rded.scoring.comparison import compare
from bayes_rded.scoring.loo import loo


def kinds(model):
    return {"own_past": model.own_past, "drivers": model.drivers}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--units", type=int, default=44)
    parser.add_argument("--cache", help="a folder that keeps the refits")
    parser.add_argument("--draws", type=int, default=250, help="in each chain of a refit")
    args = parser.parse_args()
    warnings.simplefilter("ignore", FitWarning)  # the tables have a column for it
    panel, truth = known_truth(args.seed, units=args.units)
    sampling = {"start": truth["start"], "end": truth["end"], "draws": 400, "tune": 100}

    def fitted(name):
        model = replace(DelayModel.from_toml("paper"), **kinds(DelayModel.from_toml(name)))
        return model.fit(
            panel, **sampling, chains=2, seed=args.seed, progress=False, robustness=False
        )

    fit = fitted("hybrid")
    options = {"draws": args.draws, "tune": args.draws // 5, "cache": args.cache}
    exact, default = (loo(fit, exact=exact, **options) for exact in (True, False))
    rows = {}
    for name, result in {"no refits": loo(fit, refit=False), "default": default}.items():
        error = result.table["elpd"] - exact.table["elpd"]
        rows[name] = {
            "refits": result.refits,
            "mean error": error.mean(),
            "mean absolute": error.abs().mean(),
            "largest": error.abs().max(),
        }
    print(pd.DataFrame(rows).T.round(2).to_string(), exact, sep="\n")
    # Importance sampling errs upwards, so leaving the rivals without refits favours them.
    rivals = {name: loo(fitted(name), refit=False) for name in ("no-delay", "history-only")}
    print(compare({"hybrid": default, **rivals}).round(2).to_string())


if __name__ == "__main__":
    main()
