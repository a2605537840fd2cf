"""The samplers' verdict: do their chains agree, by R-hat and ESS?"""

import warnings

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.compiling import import_arviz
from bayes_rded.posterior.convergence.batch_means import NOT_CONVERGED

MAX_RHAT, MIN_ESS = 1.05, 100  # chains within these count as converged
GOAL_RHAT, GOAL_ESS = 1.01, 400  # an automatic run of chains stops within these
_STUCK = 99.0  # stands for the infinite R-hat of chains that each keep to a different value


def long_enough(rhat: float, bulk: float, tail: float) -> bool:
    return rhat <= GOAL_RHAT and bulk >= GOAL_ESS and tail >= MIN_ESS


def rhat_and_ess(pooled: Array, chains: int) -> tuple[float, float, float]:
    """A quantity that is the same in every draw has R-hat 1 and full ESS.

    The tail ESS is that of the 5% and 95% points, which bound the bands. One that lies on an atom,
    as a rare effect's do at zero, does not depend on the draws and is left out.
    """
    arviz, parts = import_arviz(), max(chains, 2)
    if np.ptp(pooled) == 0:
        return 1.0, float(len(pooled)), float(len(pooled))
    values = pooled[: len(pooled) // parts * parts].reshape(parts, -1)
    values = values / np.abs(pooled).max()  # ArviZ takes tiny values for constants
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of chains without variance, handled here
        rhat = float(arviz.rhat(values))
        if np.isnan(rhat):  # the folded values of a balanced 0/1 variable are constant
            rhat = float(arviz.rhat(values, method="z_scale"))
        ends = np.quantile(values, [0.05, 0.95], method="nearest")
        free = [end for end in ends if np.mean(values == end) < 0.01 + 1 / values.size]
        tails = [arviz.ess(1.0 * (values <= end), method="mean") for end in free]
        tail = float(np.nan_to_num(min(tails, default=values.size)))
        return float(np.fmin(rhat, _STUCK)), float(np.nan_to_num(arviz.ess(values))), tail


def judge_chains(table: pd.DataFrame, chains: int, divergences: int) -> tuple[bool, str]:
    """Whether they converged, and a sentence that says so."""
    rhat, ess = table["rhat"].max(), table["ess_bulk"].min()
    figures = f"largest R-hat {rhat:.3f}, smallest bulk ESS {ess:,.0f}"
    least = table.filter(like="ess_").min(axis=1)
    if "ess_tail" in table:  # fits of format 1 have none
        figures += f" and tail ESS {table['ess_tail'].min():,.0f}"
    if rhat > MAX_RHAT or least.min() < MIN_ESS:
        worst = table["rhat"].idxmax() if rhat > MAX_RHAT else least.idxmin()
        why = f"{figures}; worst is the {table['quantity'][worst]}"
        remedy = "Raise --draws and --tune (draws=, tune=), or leave out near-duplicate covariates"
        if table["rhat"][table["quantity"] == "drift's autocorrelation"].max() > MAX_RHAT:
            remedy += (
                ". The noise's memory and the own past may be trading places; --without "
                "autocorrelation (Drift(autocorrelation=False)) leaves it all to the own past"
            )
    elif chains < 2:
        why, remedy = (
            "one chain cannot show that it found every mode",
            "Use --chains 2 (chains=2) or more",
        )
    elif divergences:
        why, remedy = (
            f"{divergences} divergent draws",
            "Raise --tune (tune=) or use the collapsed engine",
        )
    else:
        return True, f"Converged: {figures}."
    return False, NOT_CONVERGED.format(why, remedy)
