"""A chain of sweeps from a mode, on rows that are made normal exactly or approximately.

Each step of a sweep integrates out more than the one before, and the last draws it all again (a
partially collapsed Gibbs sampler: van Dyk and Park 2008).
"""

from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.curve_priors import Priors
from bayes_rded.inference.gaussian.draws import draw_coefficients
from bayes_rded.inference.gaussian.enumeration import Enumeration
from bayes_rded.inference.gaussian.gram import Gram, present
from bayes_rded.inference.gaussian.latent import Latent
from bayes_rded.inference.gaussian.whitening import Noise
from bayes_rded.inference.modes.mode import Guide, Mode
from bayes_rded.inference.scales import Scales
from bayes_rded.inference.sweeps import noise as noise_steps
from bayes_rded.inference.sweeps.proposals import entrance, new_delay, new_hyperparameters
from bayes_rded.inference.sweeps.shocks import update_series
from bayes_rded.inference.sweeps.unit_sds import update_mundlak_sds, update_unit_sds
from bayes_rded.model.design import Design
from bayes_rded.model.families.likelihood import NormalRows
from bayes_rded.model.parameters import Parameters

BATCH = 10  # the least draws of one sweep on approximate rows, which are matched to them
_ROUND_ROWS = 2500  # rows beside whose Gram matrix one more round of the enumeration is cheap
_REFRESH = 0.5  # the share of such rows that each sweep matches anew
_ADAPTING = 30  # sweeps in which the Hamiltonian step size is learnt


@dataclass(eq=False)
class Chain:
    """All that a chain carries from one sweep to the next, so it can go on in any process."""

    draw: Parameters
    guide: Guide
    rng: np.random.Generator
    rows: NormalRows | None = None  # the approximate ones; an exact chain draws its own
    step_size: float = 0.5
    sweeps: int = 0

    @classmethod
    def from_mode(cls, mode: Mode, rng: np.random.Generator, *, exact: bool) -> "Chain":
        draw = mode.draw.copy()
        for number in np.flatnonzero(~draw.factor.any(axis=1)):  # none was found
            draw.factor[number] = rng.standard_normal(draw.shock.shape)
            draw.unit_coefficient[:, number - len(draw.factor)] *= 0.1
        return cls(draw, mode.guide, rng, None if exact else mode.rows)


def advance(
    design: Design, chain: Chain, sweeps: int, keep: int
) -> tuple[Chain, Parameters, Array]:
    """The chain after more sweeps, `keep` draws of each, and their tables."""
    chain, sampler = deepcopy(chain), Sampler(design)
    draws, tables = zip(*(sampler.sweep(chain, keep) for _ in range(sweeps)), strict=True)
    return chain, Parameters.join(draws), np.array(tables, dtype=np.float32)


class Sampler:
    def __init__(self, design: Design) -> None:
        self.design, self._priors = design, Priors(design.equation)
        self._scales = Scales(design)
        self._rounds = int(np.clip(design.growth.size // _ROUND_ROWS, 1, BATCH))

    def sweep(self, chain: Chain, keep: int = 1) -> tuple[Parameters, Array]:
        """Returns draws to keep, and P(included, at each option) for each term."""
        design, draw, rng = self.design, chain.draw, chain.rng
        residual = design.residual(draw)
        rows = chain.rows or design.likelihood(draw, residual).drawn_rows(rng)
        noise = Noise(design, draw, rows)
        residual = update_series(noise, draw, residual, rng)
        if design.equation.error_model.reading_error:
            residual = noise_steps.update_reading(noise, draw, residual, rng)
        held = {}
        if draw.reading_scale and not chain.guide.reads:  # small errors are cheaper to hold
            errors = noise.reading_errors(residual[..., None], rng)[..., 0]
            held, draw.reading_scale = {"reading": errors, "reading_scale": draw.reading_scale}, 0.0
            design = replace(design, growth=design.growth - np.diff(errors, axis=0))
            noise, residual = Noise(design, draw, rows), residual - np.diff(errors, axis=0)
        gram = self._update_varied(
            chain, self._update_hyperparameters(chain, noise, rows, residual), rows
        )
        draws, residuals, tables = self._update_terms(chain, gram, keep)
        chain.draw = replace(draws[-1].copy(), **held)
        draws.reading_scale[:] = chain.draw.reading_scale
        self._update_noise(chain, residuals[-1])
        if chain.rows:
            matched = self.design.normal_rows(chain.draw, residuals)
            chain.rows = chain.rows.towards(matched, _REFRESH)
        chain.sweeps += 1
        return draws[np.arange(keep) * len(draws) // keep].kept(), tables

    def _update_hyperparameters(
        self, chain: Chain, noise: Noise, rows: NormalRows, residual: Array
    ) -> Gram:
        """One by one, and on every other sweep several together."""
        draw, equation, rng = chain.draw, self.design.equation, chain.rng
        if equation.units_differ:
            update_unit_sds(noise, draw, residual, rng)
        gram = Gram(Latent(noise, draw), self._priors, draw)
        update_mundlak_sds(gram, draw, rng)
        if chain.sweeps % 2:
            return gram
        trial, gain = new_hyperparameters(chain.guide, draw, rng)
        if np.isfinite(gain):
            other = Gram.at(gram.design, self._priors, trial, rows)
            if gain + other.log_marginal(trial) - gram.log_marginal(draw) > -rng.exponential():
                chain.draw = trial
                return other
        return gram

    def _update_varied(self, chain: Chain, gram: Gram, rows: NormalRows) -> Gram:
        """The delays and the entrances that the enumeration cannot move."""
        for propose in (new_delay, entrance):
            if not (offer := propose(self.design.equation, chain.guide, chain.draw, chain.rng)):
                continue
            index, trial, gain = offer
            other = Enumeration(Gram.at(gram.design, self._priors, trial, rows), trial, chain.rng)
            gain += other.log_joint(index) - Enumeration(gram, chain.draw, None).log_joint(index)
            if gain > -chain.rng.exponential():
                if trial.amplitude[index] >= 0:
                    other.rescale(index)
                chain.draw, gram = trial, other.gram
        return gram

    def _update_terms(self, chain: Chain, gram: Gram, keep: int) -> tuple[Parameters, Array, Array]:
        """Returns whole draws, their residuals, and the terms' tables."""
        draw, rng, chances, equation = (
            chain.draw,
            chain.rng,
            chain.guide.chances,
            gram.design.equation,
        )
        offered = rng.random(chances.shape) < chances
        for index, option in present(draw):
            offered[equation.leader[index], option] = True
        offered = offered[equation.leader] & ~equation.varied(draw)[:, None]
        gram.add([(index, option) for index, option in np.argwhere(offered).tolist()])
        terms, tables = Enumeration(gram, draw, rng, chances), np.zeros_like(chances)
        ends = np.linspace(0, max(BATCH, keep) if chain.rows else 1, self._rounds + 1).astype(int)
        draws, residuals = [], []
        for turn, count in enumerate(np.diff(ends).tolist(), chain.sweeps):
            tables += terms.sweep(turn) / self._rounds
            if count:
                some, left = draw_coefficients(gram, terms.terms(), draw, count, rng)
                draws.append(some)
                residuals.append(left)
        return Parameters.join(draws, np.concatenate), np.concatenate(residuals), tables

    def _update_noise(self, chain: Chain, residual: Array) -> None:
        """Under the rows' true density."""
        acceptance = self._scales.update(chain.draw, residual, chain.step_size, chain.rng)
        if chain.sweeps < _ADAPTING:
            change = (acceptance - 0.8) * 2 / np.sqrt(chain.sweeps + 4)
            chain.step_size = float(np.clip(chain.step_size * np.exp(change), 1e-3, 1.0))
        noise_steps.update_scale_sds(self._scales, chain.draw, chain.rng)
        noise_steps.update_dependence_and_tails(self.design, chain.draw, residual, chain.rng)
