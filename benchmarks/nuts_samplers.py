"""The NUTS engine with PyMC's sampler and with nutpie: 15 units, 50 times and two covariates.

python benchmarks/nuts_samplers.py [--draws 300] [--sampler pymc|nutpie]...

Each runs two chains of the default model in turn, on one core. Seconds are CPU seconds.
"""

import argparse
import time
import warnings
from unittest import mock

import bayes_rded as rded


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=300, help="and as many for the warm-up")
    parser.add_argument("--sampler", choices=("pymc", "nutpie"), action="append")
    args = parser.parse_args()
    warnings.simplefilter("ignore", rded.FitWarning)
    model = rded.DelayModel(max_lag=4, history=3, spread=False)
    panel = rded.simulate(model, units=15, times=50, covariates=2, active=2, seed=1).panel
    sampling = {"draws": args.draws, "tune": args.draws, "chains": 2, "cores": 1, "seed": 1}
    for sampler in args.sampler or ("pymc", "nutpie"):
        began = time.process_time()
        with mock.patch(
            "bayes_rded.inference.nuts.engine.find_spec", return_value=sampler == "nutpie"
        ):
            fit = model.fit(panel, engine="nuts", progress=False, robustness=False, **sampling)
        steps, seconds = fit.stats["n_steps"].mean(), time.process_time() - began
        print(
            f"{sampler}: {seconds:.0f} s, {steps:.0f} gradients a draw. {fit.verdict}",
            flush=True,
        )


if __name__ == "__main__":
    main()
