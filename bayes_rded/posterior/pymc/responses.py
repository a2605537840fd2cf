"""What `Fit.idata` reports of the drivers, as functions of a `Linear` model's unknowns."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.linalg import toeplitz

from bayes_rded.arrays import Array
from bayes_rded.model.effects import Effect, effects_of
from bayes_rded.model.lasting_rise import respond
from bayes_rded.model.parameters import Parameters
from bayes_rded.posterior.pymc.linear import Linear
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.summaries.long_run import long_run
from bayes_rded.posterior.summaries.response import at_step, last_step

_NUDGE = 1e-6
_WALL = 0.1  # posterior sds, over which a sign's bound sets in: NUTS cannot follow a sharp one


class Responses:
    """Where the own past is damped, they are for a small rise in a unit of the mean gain."""

    def __init__(self, fit: Posterior, linear: Linear, unknowns: TensorVariable) -> None:
        self._fit, self._linear, self._unknowns = fit, linear, unknowns
        effects = effects_of(fit.equation)
        self._drivers = {name: each for name, each in effects.items() if each.is_driver}
        self._past = [each for each in effects.values() if not each.is_driver]
        self._steps = last_step(fit) + 1

    def add(self) -> None:
        """To the model on the context stack."""
        if not self._drivers:
            return
        equation, drivers = self._fit.equation, self._drivers.values()
        pm.modelcontext(None).add_coords(
            {"covariate": [*self._drivers], "step": range(self._steps)}
        )
        sizes = [self._read(each, each.average, 1) for each in drivers]
        pm.Deterministic("mean_effect", pt.concatenate(sizes), dims="covariate")

        by_lag, ended = (
            pt.stack([self._by_lag(each, undone=undone) for each in drivers])
            for undone in (False, True)
        )
        own, carried = self._own(equation.own_weights), self._own(equation.carried_over)
        shifts = np.array([np.eye(self._steps, k=-s - 1) for s in range(carried.type.shape[0])])
        pushes = by_lag + ended - ended @ pt.tensordot(carried, shifts, 1).T
        passed_on = pt.tensordot(own, self._passing(own.type.shape[0]), 1)
        after = pt.linalg.solve(np.eye(self._steps) - passed_on, pushes.cumsum(axis=1).T).T
        self._add_beliefs(pm.Deterministic("response", after, dims=("covariate", "step")))

        damping, some = self._fit.design.damping(), self._fit.reported.pooled(200)
        slack = 1 - carried.sum() * (damping.gains.mean() if damping else 1)
        if long_run(self._fit, some, [], 0.9).change_in == "level":
            slack = -own.sum()
        push = by_lag.sum(axis=1) + ended.sum(axis=1) * (1 - carried.sum())
        pm.Deterministic("long_run", push / slack, dims="covariate")

    def _add_beliefs(self, response: TensorVariable) -> None:
        for name, belief in self._fit.equation.beliefs.items():
            value = response[[*self._drivers].index(name), belief.step]
            if belief.sd:
                pm.Potential(f"prior of {name}", -(((value - belief.mean) / belief.sd) ** 2) / 2)
            if belief.sign:
                width = _WALL * at_step(self._fit, name, belief.step).std()
                pm.Potential(f"sign of {name}", -pt.softplus(-belief.sign * value / width))

    def _read(
        self, effect: Effect, what: Callable[[Parameters], Array], size: int
    ) -> TensorVariable:
        """`what` is linear in the effect's coefficients: draw, or draw x at most `size`."""
        values = {
            term.number: what(term.draws).reshape(len(term.draws), -1)
            for term in self._linear.terms
            if term.number in effect.indices
        }
        rows = self._linear.spread_out(values, size)
        return pt.specify_shape(self._unknowns @ rows, size)

    def _by_lag(self, effect: Effect, *, undone: bool) -> TensorVariable:
        """The part of it that is, or is not, carried on by the own past."""

        def weights(draws: Parameters) -> Array:
            wanted = effect.term.delay.undone[draws.option[:, effect.indices[0]]] == undone
            return effect.by_lag(draws) * wanted[:, None]

        return self._read(effect, weights, self._steps)

    def _own(self, what: Callable[[Parameters], Array]) -> TensorVariable:
        size = max(what(self._fit.reported.pooled(1)).shape[1], 1)
        if not self._past:
            return pt.zeros(size)
        return self._read(self._past[0], what, size)

    def _passing(self, weights: int) -> Array:
        """What each own weight passes from one outcome to a later one: weight x step x step."""
        own, push = _NUDGE * np.eye(weights + 1, weights), np.eye(1, self._steps) * _NUDGE
        push = push.repeat(weights + 1, axis=0)
        moved = respond(self._fit.equation, own[:, None], push, self._fit.design.damping())
        columns = (moved[:-1] - moved[-1]) / _NUDGE**2
        return np.array([np.tril(toeplitz(column), -1) for column in columns])
