"""PyMC's NUTS beside nutpie's on the default model: 15 units, 50 times, two covariates.

python benchmarks/nuts_samplers.py [--draws 300]     (needs nutpie)

Each runs two chains in turn on one core. Seconds are CPU seconds, compiling included. ESS is the
least bulk ESS over the effects at three times, the autocorrelation and the degrees of freedom.
"""

import argparse
import time
import warnings

import numpy as np
import nutpie

import bayes_rded as rded
from bayes_rded.posterior.arviz_versions import import_arviz


def report(name, began, posterior, stats, effects):
    az, noise = import_arviz(), ("autocorrelation", "degrees_of_freedom")
    series = [*effects[..., ::24].reshape(*effects.shape[:2], -1).transpose(2, 0, 1)]
    series += [posterior[each].to_numpy() for each in noise]
    print(
        f"{name}: {time.process_time() - began:.0f} s, ESS {min(map(az.ess, series)):.0f}, R-hat "
        f"{max(map(az.rhat, series)):.3f}",
        *(f"{key} {np.mean(stats[key]):.3g}" for key in ("n_steps", "diverging") if key in stats),
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=300, help="and as many for the warm-up")
    draws = parser.parse_args().draws
    warnings.simplefilter("ignore", rded.FitWarning)
    model = rded.DelayModel(max_lag=4, history=3, spread=False)
    panel = rded.simulate(model, units=15, times=50, covariates=2, active=2, seed=1).panel
    sampling = {"draws": draws, "tune": draws, "chains": 2, "cores": 1, "seed": 1}
    for engine in ("collapsed", "nuts"):
        began = time.process_time()
        fit = model.fit(panel, engine=engine, progress=False, **sampling)
        effects = fit.idata.posterior["effect"].sel(term=list(panel.covariate_names))
        report(engine, began, fit.idata.posterior, fit.stats, effects.to_numpy())
    began = time.process_time()
    compiled = nutpie.compile_pymc_model(model.to_pymc(panel))
    print(f"nutpie compiled in {time.process_time() - began:.0f} s", flush=True)
    trace = nutpie.sample(compiled, target_accept=0.9, progress_bar=False, **sampling)
    effects = trace.posterior["effect"].to_numpy()
    report("nutpie", began, trace.posterior, trace.sample_stats, effects)


if __name__ == "__main__":
    main()
