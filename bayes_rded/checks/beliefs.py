"""The analyst's signs and priors, against what the data say without them."""

from collections.abc import Iterator

from scipy.special import ndtr

from bayes_rded.checks.outcome import CHANCE, Outcome, Subject
from bayes_rded.posterior.sentences.words import number
from bayes_rded.posterior.summaries.response import without_belief


def belief_checks(subject: Subject) -> Iterator[Outcome]:
    for name, belief in subject.fit.equation.beliefs.items():
        draws = without_belief(subject.fit, name)
        mean, sd = draws.mean(), draws.std()
        alone = f"the data alone give {number(mean)} (sd {number(sd)}) at step {belief.step}"
        if belief.sd:
            passed = (
                2 * ndtr(-abs(mean - belief.mean) / (sd**2 + belief.sd**2) ** 0.5) > CHANCE["prior"]
            )
            detail = f"The prior of {name!r}, {belief}, {'agrees' if passed else 'is in conflict'}"
            detail += f" with the data: {alone}."
            remedy = " The fit lies between the two. Check the prior's units, or widen its SD."
            yield Outcome("prior", name, bool(passed), detail + ("" if passed else remedy))
        if belief.sign:
            passed = (belief.sign * draws > 0).mean() > CHANCE["prior"]
            detail = (
                f"The data {'allow' if passed else 'pull against'} the sign of {name!r}: {alone}."
            )
            remedy = (
                " The fit holds it near zero or leaves it out. Fit without the sign to compare."
            )
            yield Outcome("sign", name, bool(passed), detail + ("" if passed else remedy))
