"""Set importance sampling beside exact refits, and rank the true structure against two others."""

import argparse

import pandas as pd
from quiet import quiet_fit
from simulated import known_truth

from bayes_rded import DelayModel
from bayes_rded.scoring.comparison import compare
from bayes_rded.scoring.loo import loo


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--units", type=int, default=24)
    args = parser.parse_args()
    panel, truth = known_truth(args.seed, units=args.units)
    options = {"start": truth["start"], "end": truth["end"], "seed": args.seed}

    def fitted(name):
        return quiet_fit(DelayModel.from_toml(name), panel, **options, cores=None)

    fit = fitted("hybrid")
    exact, default = (loo(fit, exact=exact) for exact in (True, False))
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
