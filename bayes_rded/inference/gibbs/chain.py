"""One chain of the collapsed sampler."""

from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs import noise
from bayes_rded.inference.gibbs.collapse import Collapse, Fixtures
from bayes_rded.inference.gibbs.count_mixture import as_normal, opening_weights
from bayes_rded.inference.gibbs.curve_priors import curve_priors
from bayes_rded.inference.gibbs.enumeration import Enumeration
from bayes_rded.inference.gibbs.gram import BasisProducts, Gram
from bayes_rded.inference.gibbs.jumps import jumps_for
from bayes_rded.inference.gibbs.lookalikes import Lookalikes
from bayes_rded.inference.gibbs.reading import update_reading
from bayes_rded.inference.gibbs.recentring import recentre
from bayes_rded.inference.gibbs.ridge import Ridge
from bayes_rded.inference.gibbs.scales import Scales
from bayes_rded.inference.gibbs.schedule import Schedule
from bayes_rded.inference.gibbs.shared_series import SharedSeries
from bayes_rded.inference.gibbs.shocks import update_factor, update_group_shocks, update_shocks
from bayes_rded.inference.gibbs.starts import scattered, start_factors
from bayes_rded.inference.gibbs.surrogate import Surrogate
from bayes_rded.model import observation
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import PRESENCE, Parameters

_SETTLING_SWEEPS = 3  # at a cold start the drift settles before any covariate is weighed,
_CLIMBING_SWEEPS = 8  # and its scales go straight to their mode
_FACTOR_SWEEP = 12  # factors begin once the other parts have what is theirs,
_PLAIN_SWEEPS = 24  # and reading errors and units' own effects once the delays are found
_RESCALE_INTERVAL = 3  # sweeps between amplitude updates of a term that has no other update
_DELAY_INTERVAL = 3  # sweeps between moves of the delay of an effect that differs between units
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
    ridge: Ridge = field(default_factory=Ridge)
    step_size: float = 0.3
    sweeps: int = 0


def start_chain(
    design: Design, seed: np.random.SeedSequence, tune: int, start: Parameters | None = None
) -> ChainState:
    """A chain that begins at the draw `start`, or else with some covariates at random lags."""
    rng, terms = np.random.default_rng(seed), design.equation.terms
    return ChainState(
        draw=scattered(design, rng) if start is None else start.in_full(),
        rng=rng,
        tune=tune,
        cold=start is None,
        schedule=Schedule.opening(terms),
        tables=np.zeros((len(terms), max(term.options for term in terms))),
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
            draws.append(state.draw.kept())
    return state, draws


class Sampler:
    def __init__(self, design: Design, surrogate: Surrogate | None = None) -> None:
        self.design, equation = design, design.equation
        self._priors = curve_priors(equation)
        basis = BasisProducts(equation.basis.values)
        self._fixtures = Fixtures(design, basis, self._priors, SharedSeries.find(design))
        self._scales = Scales(design)
        self._plain = np.ones(len(equation.terms))  # the chance that an effect is one for all units
        self._plain[equation.varying] = 1 - PRESENCE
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
        early = state.sweeps if warming and state.cold else np.inf
        if early == _FACTOR_SWEEP:
            start_factors(design, draw, residual)
        normal, weights = self._as_normal(draw, residual, rng, opening=early < _SETTLING_SWEEPS)
        fixtures = replace(self._fixtures, design=normal)
        collapse = Collapse(
            fixtures, draw, weights, state.ridge, rng, effects=early >= _PLAIN_SWEEPS
        )
        collapse.move_along_ridge()
        if state.sweeps % _DELAY_INTERVAL == 0:
            collapse.move_a_delay()
        self._update_terms(collapse.now.gram, state)
        residual, bands = collapse.finish(), collapse.now.bands
        if design.equation.drift.reading_error and early >= _PLAIN_SWEEPS:
            bands, residual = update_reading(design, draw, weights, bands, residual, rng)
        for number in range(len(draw.factor) * (early >= _FACTOR_SWEEP)):
            residual = update_factor(number, draw, bands, residual, rng)
        if design.equation.groups:
            residual = update_group_shocks(design, draw, bands, residual, rng)
        if design.equation.drift.shocks:
            residual = update_shocks(design, draw, bands, residual, self._priors[0], rng)
        if design.equation.parts:
            recentre(design, draw, rng)
        residual = (residual + (design.growth - normal.growth)) * design.observed
        if early < _CLIMBING_SWEEPS:
            self._scales.climb(draw, residual)
        else:
            acceptance = self._scales.update(draw, residual, state.step_size, rng)
            if warming:
                change = (acceptance - 0.8) * 2 / np.sqrt(state.sweeps + 10)
                state.step_size = float(np.clip(state.step_size * np.exp(change), 1e-3, 1.0))
        noise.update_spreads(design, draw, rng)
        noise.update_dependence_and_tails(design, draw, residual, rng)

        if design.equation.units_differ:
            state.ridge.note(design.equation, draw)
        state.sweeps += 1
        if state.sweeps in _REVIEWS:
            state.schedule.review(design.equation, state.tables, state.visits, state.sweeps)

    def _as_normal(
        self, draw: Parameters, residual: Array, rng: np.random.Generator, *, opening: bool
    ) -> tuple[Design, Array]:
        """The design and the weights under which the rest of the sweep has a normal model."""
        design = self.design
        if not design.equation.response.is_count:
            return design, observation.draw_weights(design, draw, residual, rng)
        scale = observation.drift_scale(design, draw)
        if opening:
            return design, opening_weights(design, scale)
        return as_normal(design, residual, scale, rng)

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
        equation = self.design.equation
        turn = state.schedule.turn(equation, state.sweeps, state.visits == 0, draw, rng)
        terms = Enumeration(gram, self._priors, draw, rng, turn.menus, turn.boosts * self._plain)
        varied = equation.varied(draw)
        state.visits += turn.counted
        for index in state.schedule.order(rng):
            if varied[index]:
                counts = turn.counted[index] and equation.included(index, draw.amplitude[index])
                state.tables[index, draw.option[index]] += counts
                terms.rescale(index)
            elif turn.due[index]:
                if index in self._lookalikes.echoes:
                    terms.rescale_beside(self._lookalikes.echoes[index], index)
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
