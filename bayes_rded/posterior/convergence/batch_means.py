"""The default engine's verdict: have its chains settled, and do its modes agree?

Its chains stand at different modes, and a mode has as many draws as its weight calls for. So their
error comes from the means of batches of consecutive steps (Flegal and Jones 2010).
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.laplace import LEAST_DRAWS
from bayes_rded.inference.settings import Origins
from bayes_rded.model.effects import Effect, effects_of
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters

NOT_CONVERGED = "NOT CONVERGED ({}): do not rely on these results. {}."
_GOAL, _LIMIT = 0.12, 0.24  # a finding's standard error, in posterior standard deviations
_INCLUSION_SD = 0.42  # the error of any inclusion is measured in this
_EVIDENCE_ERROR = 1.5  # nats by which a mode's weight may be off
_LATER = 2
_MOVED = 0.5  # standard deviations by which that may move a finding


class Batches(NamedTuple):
    """The `Origins` of pooled draws. A batch is half of a chain."""

    mode: Array
    chain: Array
    batch: Array
    inclusion: Array

    @classmethod
    def of(cls, origins: Origins) -> "Batches":
        mode, chain, half, inclusion = (v.reshape(origins.mode.size, *v.shape[2:]) for v in origins)
        return cls(mode, chain, 2 * chain + half, inclusion)

    def error(self, values: Array) -> float:
        """The standard error of the values' mean, given the modes' weights."""
        apart = values - _means(self.mode, values)[self.mode]
        freedom = len(np.unique(self.batch)) - len(np.unique(self.mode))
        squares = np.sum(np.bincount(self.batch, apart) ** 2) * (1 + 1 / max(freedom, 1))
        return max(np.sqrt(squares) / len(values), values.std() / np.sqrt(len(values)))

    def rhat_and_ess(self, values: Array) -> tuple[float, float, float]:
        """R-hat compares the chains about each mode."""
        if np.ptp(values) == 0:
            return 1.0, float(len(values)), float(len(values))
        values = values / np.abs(values).max()
        around_mode, around_chain = (
            np.var(values - _means(by, values)[by]) for by in (self.mode, self.chain)
        )
        tails = [1.0 * (values <= end) for end in np.quantile(values, [0.05, 0.95])]
        ess = [v.var() / self.error(v) ** 2 if np.ptp(v) else len(v) for v in (values, *tails)]
        return min(np.sqrt(around_mode / max(around_chain, 1e-300)), 99.0), ess[0], min(ess[1:])

    def doubts(
        self,
        equation: Equation,
        draws: Parameters,
        *,
        overtime: bool = False,
        about: Collection[str] = (),
    ) -> tuple[list[str], bool]:
        """The reasons not to rely on the findings, and whether longer chains are of no use.

        They may be only those `about` some drivers.
        """
        findings = list(_findings(equation, draws, self.inclusion, about))
        errors = {name: self.error(values) / size for name, values, size in findings}
        shifts = {name: self._shift(values) / size for name, values, size in findings}
        doubts = []
        if max(errors.values(), default=0) > _LIMIT:
            doubts.append(f"the {max(errors, key=errors.__getitem__)} has not settled")
        if max(shifts.values(), default=0) > _MOVED:
            doubts.append(
                "the data allow more than one explanation, and those disagree about the "
                + max(shifts, key=shifts.__getitem__)
            )
        goal = np.clip(2 / np.sqrt(len(draws)), _GOAL, _LIMIT)  # few draws set a floor of their own
        return doubts, max(errors.values(), default=0) < (_LIMIT if overtime else goal)

    def _shift(self, values: Array) -> float:
        """How far the mean moves if any mode's weight is off."""
        tilts = np.exp(_EVIDENCE_ERROR * (self.mode == np.unique(self.mode)[:, None]))
        return np.abs(tilts @ values / tilts.sum(axis=1) - values.mean()).max()


def judge_batches(doubts: tuple[str, ...], draws: int) -> tuple[bool, str]:
    """Whether a fit by the default engine converged, and a sentence that says so."""
    if draws < LEAST_DRAWS:
        why, remedy = f"{draws} draws are too few for a band", "Raise --draws (draws=)"
    elif doubts:
        why = "; ".join(doubts)
        remedy = 'Try the exact sampler, --engine collapsed (engine="collapsed")'
    else:
        return True, "Converged: the Laplace approximation has settled on its findings."
    return False, NOT_CONVERGED.format(why, remedy)


def _means(labels: Array, values: Array) -> Array:
    return np.bincount(labels, values) / np.bincount(labels).clip(1)


def _findings(
    equation: Equation, draws: Parameters, inclusion: Array, about: Collection[str]
) -> Iterator[tuple[str, Array, float]]:
    """Each with the size that its error is measured in."""
    for name, effect in effects_of(equation).items():
        if effect.is_driver and (name in about or not about):
            chances = inclusion[:, effect.indices[0]]
            yield f"inclusion of {name}", chances, _INCLUSION_SD
            if chances.mean() > 0.5:
                average = effect.average(draws)
                yield f"effect of {name}", average, average.std()
                # Ranks, since a few draws may all but explode.
                ranks = np.unique(_built_up(equation, effect, draws), return_inverse=True)[1]
                yield f"response to a lasting rise in {name}", 1.0 * ranks, ranks.std()


def _built_up(equation: Equation, effect: Effect, draws: Parameters) -> Array:
    """A few steps past the longest lag, with every coefficient at its mean over time."""
    outcomes = effect.response(draws, effect.term.longest + _LATER)
    return outcomes.sum(axis=1) if equation.family.carry else outcomes[:, -1]
