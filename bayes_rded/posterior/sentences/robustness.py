"""What the refits under other models say of a driver, in words."""

import numpy as np
import pandas as pd

from bayes_rded.data.phrases import count
from bayes_rded.model.effects import effects_of
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.sentences.words import Words, number
from bayes_rded.posterior.summaries.delays import has_second_delay, spread_probability

AS_FITTED, EQUAL_WEIGHTS, UNSETTLED = "as fitted", "equal weights", " (not converged)"
COLUMNS = {"variant": str, "covariate": str, "probability": float, "lag": "Int64"}
COLUMNS |= dict.fromkeys(("mean", "lower", "upper"), float)
_SPREAD_SLACK = 2
_SHARE = 1 / 3  # two sizes differ by this share of the larger, and by more than their bands allow


def under_other_models(fit: Posterior, name: str) -> list[str]:
    """One sentence on a finding or a near miss, and another if the rows' weights matter to it."""
    if fit.variants is None or len(rows := fit.variants[fit.variants["covariate"] == name]) < 2:
        return []
    ours, others = rows.iloc[0], rows[1:]
    doubted = others["variant"].str.endswith(UNSETTLED)
    equal = others[others["variant"].str.startswith(EQUAL_WEIGHTS) & (others["probability"] >= 0.5)]
    sentences = [_verdict(fit, ours, others[~doubted], int(doubted.sum()))]
    if ours["probability"] >= 0.5 and _resized(ours, equal).any():
        sentences.append(_typical(fit, ours, equal.iloc[0]))
    return sentences


def _verdict(fit: Posterior, ours: pd.Series, others: pd.DataFrame, doubted: int) -> str:
    if others.empty:
        return "None of the other models that were tried converged."
    opening = f"Under {count(len(others), 'other model')}"
    opening += f" ({doubted} more did not converge)" * bool(doubted)
    found = others["probability"] >= 0.5
    if ours["probability"] < 0.5:
        if not found.any():
            return f"{opening}, it is not found either."
        return f"{opening}, it is found with {_listed(others[found], 'mean')}."
    clauses = [] if found.all() else [f"it is not found with {_listed(others[~found])}"]
    if found.any():
        clauses.append(_comparison(ours, others[found], _slack(fit, ours["covariate"])))
    return f"{opening}, {'; in the rest, '.join(clauses)}."


def _slack(fit: Posterior, name: str) -> float:
    """The steps by which a lag may move. A spread delay's centre is vague, and two have none."""
    effect = effects_of(fit.equation)[name]
    if effect.term.distributed or has_second_delay(fit, effect):
        return np.inf
    return _SPREAD_SLACK * (spread_probability(fit, effect) > 0.5)


def _comparison(ours: pd.Series, others: pd.DataFrame, slack: float) -> str:
    """A sign differs only where it is settled, and holds only if no mean has the other."""
    settled = ours["lower"] * ours["upper"] >= 0
    turned = others["mean"] * ours["mean"] < 0
    opposite = turned & (others["lower"] * others["upper"] >= 0)
    told = settled and (opposite.any() or not turned.any())
    differences = {"sign": (opposite, "mean")} if told else {}
    if np.isfinite(slack):
        differences["delay"] = (others["lag"] - ours["lag"]).abs().astype(float) > slack, "lag"
    resized = _resized(ours, others) & ~(opposite & settled)
    if resized.any() or not (opposite & settled).any():
        differences["size"] = resized, "mean"
    held = [f"the {what}" for what, (differs, _) in differences.items() if not differs.any()]
    clauses = [f"{_joined(held)} hold{'s' * (len(held) == 1)}"] if held else []
    changes = [
        f"the {what} differs with {_listed(others[differs], column)}"
        for what, (differs, column) in differences.items()
        if differs.any()
    ]
    return ", but ".join([*clauses, ", and ".join(changes)] if changes else clauses)


def _resized(ours: pd.Series, others: pd.DataFrame) -> pd.Series:
    gap = (others["mean"] - ours["mean"]).abs()
    reach = np.hypot(others["upper"] - others["lower"], ours["upper"] - ours["lower"]) / 2
    return (gap > reach) & (gap > _SHARE * np.maximum(others["mean"].abs(), abs(ours["mean"])))


def _typical(fit: Posterior, ours: pd.Series, equal: pd.Series) -> str:
    step, doubt = Words.of(fit).step, "; not converged" * equal["variant"].endswith(UNSETTLED)
    band = f"{number(equal['mean'])} (90% range: {number(equal['lower'])} to "
    band += f"{number(equal['upper'])}{doubt})"
    if fit.clustered is not None:
        return (
            f"The fit's mean over the units is {number(ours['mean'])}. With all rows weighed "
            f"alike, so that the loudest units count most, it is {band}."
        )
    return (
        f"{'On' if step.endswith('day') else 'In'} a typical {step} its effect is "
        f"{number(ours['mean'])}, as the fit reports. On average, with the loud {step}s and units "
        f"counted in full, it is {band}."
    )


def _listed(rows: pd.DataFrame, column: str = "") -> str:
    shown = {"mean": lambda value: f" ({number(value)})", "lag": lambda lag: f" (lag {lag})"}
    return _joined(
        [
            row["variant"] + (shown[column](row[column]) if column else "")
            for _, row in rows.iterrows()
        ]
    )


def _joined(words: list[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)
