"""One chain of the collapsed sampler."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs import noise
from bayes_rded.inference.gibbs.enumeration import Enumeration, curve_priors
from bayes_rded.inference.gibbs.gram import BasisProducts, Gram
from bayes_rded.inference.gibbs.jumps import jumps_for
from bayes_rded.inference.gibbs.lookalikes import Lookalikes
from bayes_rded.inference.gibbs.scales import Scales
from bayes_rded.inference.gibbs.schedule import Schedule
from bayes_rded.inference.gibbs.shared_series import SharedSeries
from bayes_rded.inference.gibbs.shocks import Shocks
from bayes_rded.inference.gibbs.surrogate import Surrogate
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters

_SETTLING_SWEEPS = 3  # at a cold start the drift settles before any covariate is weighed,
_CLIMBING_SWEEPS = 8  # and its scales go straight to their mode
_RESCALE_INTERVAL = 3  # sweeps between amplitude updates of a term that has no other update
_EXCHANGE_INTERVAL = 4  # sweeps between offers to near-duplicates to trade their lags
_REVIEWS = (16, 32, 64)  # sweeps after which the chain sets its schedule from its own tables
_FRESH_STARTS = (8, 32)  # warm-up sweeps after which the tables so far are forgotten


@dataclass(eq=False)
class ChainState:
    """All that a chain carries from one sweep to the next, so it can go on in any process."""

    draw: Parameters
    rng: np.random.Generator
    tune: int
    cold: bool
    schedule: Schedule
    tables: Array  # term x option: sums of P(included, lag) over the sweeps that count
    visits: Array  # term: the number of those sweeps
    step_size: float = 0.3
    sweeps: int = 0


def start_chain(
    design: Design, seed: np.random.SeedSequence, tune: int, start: Parameters | None = None
) -> ChainState:
    """A chain that begins at the draw `start`, or else with some covariates at random lags."""
    rng, terms = np.random.default_rng(seed), design.equation.terms
    return ChainState(
        draw=_scattered(design, rng) if start is None else start.copy(),
        rng=rng,
        tune=tune,
        cold=start is None,
        schedule=Schedule.opening(terms),
        tables=np.zeros((len(terms), max(len(term.lags) for term in terms))),
        visits=np.zeros(len(terms), dtype=int),
    )


def advance(
    design: Design, state: ChainState, sweeps: int, surrogate: Surrogate | None = None
) -> tuple[ChainState, list[Parameters]]:
    """The state after more sweeps, and their draws. Given a `surrogate`, the sweeps also jump."""
    state, draws = deepcopy(state), []
    with threadpool_limits(1):
        sampler = Sampler(design, surrogate)
        for _ in range(sweeps):
            sampler.sweep(state)
            draws.append(state.draw.copy())
    return state, draws


class Sampler:
    def __init__(self, design: Design, surrogate: Surrogate | None = None) -> None:
        self.design, equation = design, design.equation
        self._basis = BasisProducts(equation.basis.values)
        self._priors = curve_priors(equation)
        self._groups = SharedSeries.find(design)
        self._scales = Scales(design)
        self._lookalikes = Lookalikes(design, self._priors)
        self._jumps = None if surrogate is None else jumps_for(design, surrogate)

    def sweep(self, state: ChainState) -> None:
        design, draw, rng = self.design, state.draw, state.rng
        warming = state.sweeps < state.tune
        if state.sweeps == state.tune > 0 or (warming and state.sweeps in _FRESH_STARTS):
            state.tables[:], state.visits[:] = 0, 0
        residual = design.residual(draw)
        if self._jumps:
            residual = self._jumps.update(draw, residual, rng)
        bands = noise.draw_precision(design, draw, residual, rng)
        shocks = Shocks(bands) if design.equation.drift.shocks else None
        factor = shocks.cholesky(draw) if shocks else None
        self._update_terms(Gram(design, self._basis, bands, factor, self._groups), state)

        residual = design.growth - design.fitted(draw)
        if shocks:
            basis = design.equation.basis.values
            residual = shocks.update(draw, residual, basis, self._priors[0], rng)
        residual *= design.observed
        if warming and state.cold and state.sweeps < _CLIMBING_SWEEPS:
            self._scales.climb(draw, residual)
        else:
            acceptance = self._scales.update(draw, residual, state.step_size, rng)
            if warming:
                change = (acceptance - 0.8) * 2 / np.sqrt(state.sweeps + 10)
                state.step_size = float(np.clip(state.step_size * np.exp(change), 1e-3, 1.0))
        noise.update_spreads(design, draw, rng)
        noise.update_dependence_and_tails(design, draw, residual, rng)

        state.sweeps += 1
        if state.sweeps in _REVIEWS:
            state.schedule.review(design.equation.terms, state.tables, state.visits)

    def _update_terms(self, gram: Gram, state: ChainState) -> None:
        draw, rng = state.draw, state.rng
        if state.cold and state.sweeps < min(_SETTLING_SWEEPS, state.tune):
            terms = Enumeration(gram, self._priors, draw, rng)
            for index in np.flatnonzero(draw.amplitude >= 0).tolist():
                terms.rescale(index)
            terms.draw_coefficients()
            return
        if state.sweeps % _EXCHANGE_INTERVAL == 0:
            self._lookalikes.exchange(gram, draw, rng)
        turn = state.schedule.turn(self.design.equation, state.sweeps, state.visits == 0, draw, rng)
        terms = Enumeration(gram, self._priors, draw, rng, turn.menus, turn.boosts)
        state.visits += turn.counted
        for index in state.schedule.order(rng):
            if turn.due[index]:
                table = terms.update(index)
                state.tables[index, : len(table)] += table
            elif draw.amplitude[index] < 0:
                continue
            elif state.schedule.jumping[index]:
                state.tables[index, draw.option[index]] += 1
            elif (state.sweeps + index) % _RESCALE_INTERVAL == 0:
                terms.rescale(index)
        for group in self._lookalikes.groups(turn.due, rng):
            terms.swap(group)
        terms.draw_coefficients()


def _scattered(design: Design, rng: np.random.Generator) -> Parameters:
    equation, (times, units) = design.equation, design.growth.shape
    terms, parts, size = equation.terms, equation.drift, equation.basis.size
    share = min(0.5, 3 / len(terms))
    present = np.array([not term.selectable or rng.random() < share for term in terms])
    return Parameters(
        option=np.array([rng.choice(len(term.lags), p=term.lag_prior) for term in terms]),
        amplitude=np.where(present, [len(term.amplitudes) - 2 for term in terms], -1),
        shape=rng.integers(len(equation.basis.shapes), size=len(terms)),
        coefficient=np.zeros((equation.features[-1].stop, size)),
        shock=np.zeros(times),
        unit_log_scale=np.zeros(units),
        time_log_scale=np.zeros(size),
        log_scale=np.log(design.growth[design.observed].std()) + rng.uniform(-0.5, 0.5),
        unit_spread=0.5 * parts.unit_scale,
        time_spread=0.5 * parts.time_scale,
        autocorrelation=rng.uniform(0, 0.6) * parts.autocorrelation,
        degrees_of_freedom=rng.uniform(5, 20) if parts.student_t else np.inf,
        shock_scale=1.0 * parts.shocks,
    )
