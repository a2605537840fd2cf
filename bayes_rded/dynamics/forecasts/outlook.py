"""One run of forecast paths, and all that should be said of it."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import count, quoted
from bayes_rded.dynamics.forecasts.origin import FURTHEST, Data, find_origin
from bayes_rded.dynamics.forecasts.paths import EXPLOSIVE, simulate_paths
from bayes_rded.dynamics.forecasts.scenarios import Scenario, make_plan
from bayes_rded.dynamics.forecasts.totals import Totals
from bayes_rded.errors import InputError
from bayes_rded.model.validation import check_whole
from bayes_rded.posterior.result import Posterior

_MOST_DRAWS = 100_000


class Outlook:
    """Paths under one scenario, or under the first of two less the second."""

    def __init__(
        self,
        fit: Posterior,
        horizon: int,
        scenarios: Sequence[Scenario | None],
        *,
        data: Data | None,
        totals: str | int | None,
        draws: int,
        seed: int | None,
        time: object = None,
    ) -> None:
        check_request(horizon, draws, seed)
        self.fit, self.horizon, self.draws, self.seed = fit, horizon, draws, choose_seed(fit, seed)
        if totals is not None and fit.equation.family.bounded:
            raise InputError("Probabilities have no totals. Leave out --totals (totals=).")
        self.origin = origin = find_origin(fit, horizon, data, time)
        self.units, self.period = np.array(origin.panel.units, dtype=object), totals
        self._plans = [make_plan(scenario, origin, horizon) for scenario in scenarios]
        self._totals = None if totals is None else Totals.of(origin.panel, horizon, totals)
        steps = self._totals.ends if self._totals else np.arange(1, horizon + 1)
        self.times: pd.Index = origin.panel.grid.values(origin.position + steps)
        self._explosive, self._outside = np.zeros(len(self.units), dtype=int), set[str]()
        self._overflowed, self._unlike = False, np.zeros(len(self.units), dtype=bool)

    def blocks(self) -> Iterator[tuple[Array, Array]]:
        """Some units' numbers, and their paths: draw x time x unit."""
        options = {"horizon": self.horizon, "draws": self.draws, "seed": self.seed}
        for paths in simulate_paths(self.fit, self.origin, self._plans, **options):
            with np.errstate(all="ignore"):
                sides = (
                    [self._totals.apply(p, paths.units) for p in paths.responses]
                    if self._totals
                    else paths.responses
                )
                values = sides[0] if len(sides) == 1 else sides[0] - sides[1]
            self._explosive[paths.units] = paths.explosive.sum(axis=0)
            self._unlike[paths.units] = paths.unlike
            self._outside |= paths.outside
            self._overflowed |= not np.isfinite(paths.responses).all()
            yield paths.units, values

    def attributes(self, more: Sequence[str] = ()) -> dict:
        """Once the `blocks` have been run. The warnings end with any `more`."""
        origin, explosive, equation = self.origin, self._explosive, self.fit.equation
        notes = [*origin.notes, *(note for plan in self._plans for note in plan.notes)]
        notes += self._totals.notes if self._totals else ()
        if self._unlike.any():
            notes.append(
                f"The rows of {quoted(self.units[self._unlike])} lie far from what the fit expects "
                "of a new unit. Each is forecast about its own mean, but with the fitted units' "
                "effects, which may not hold for it. To learn its own, fit again with it included."
            )
        if self._outside:
            notes.append(
                f"The paths of {quoted(sorted(self._outside))} go outside the range that the fit "
                "saw. There a shape goes on as a straight line, and a new category counts as the "
                "commonest."
            )
        beyond = origin.position + self.horizon - equation.window[-1] - equation.family.lead
        if beyond > len(equation.window):
            notes.append(
                f"The paths run {count(beyond, origin.panel.grid.step_name)} past a window of "
                f"{len(equation.window)}, so the coefficients there rest mostly on their priors."
            )
        worst = np.argsort(-explosive, kind="stable")[: np.count_nonzero(explosive)]
        if len(worst):
            notes.append(
                f"{explosive.sum():,} of {self.draws * len(self.units):,} paths are explosive, "
                f"with a step over {EXPLOSIVE} times the unit's largest so far: up to "
                f"{explosive.max() / self.draws:.1%} of a unit's, in "
                f"{quoted(self.units[worst], 3)}. They are kept, so prefer the median to the mean"
                + ("; some overflowed to infinity." if self._overflowed else ".")
            )
        return {
            **attributes(self.fit, [*notes, *more]),
            "origin": origin.panel.grid.labels([origin.position])[0],
            "explosive": dict(zip(self.units[worst], explosive[worst].tolist(), strict=True)),
            **({} if self.period is None else {"totals": self.period}),
        }


def check_request(horizon: int, draws: int, seed: int | None) -> None:
    check_whole("horizon (--horizon)", horizon, 1, FURTHEST)
    check_whole("draws (--paths)", draws, 2, _MOST_DRAWS)
    if seed is not None:
        check_whole("seed (--seed)", seed)


def choose_seed(fit: Posterior, seed: int | None) -> int:
    return (fit.sampling.seed or 0) if seed is None else seed


def attributes(fit: Posterior, notes: Sequence[str]) -> dict:
    doubts = [] if fit.converged else [fit.verdict]
    said = dict.fromkeys([*doubts, *notes])
    return {"warnings": list(said), "converged": bool(fit.converged)}
