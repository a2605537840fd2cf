"""Jumps between distant sets of covariates and lags, judged by the Student-t likelihood itself.

A table of `Enumeration` is given the gamma weights, which suit the terms that are present and so
hold them in place. Here the log likelihood is replaced by a quadratic about the chains' mean fit,
which favours no set of terms, and whose Gram matrix is computed once. A long walk on it is cheap.
Where the walk ends is a proposal, accepted by the ratio of the true posterior to the quadratic one.

The coefficients keep their standardised distance from the quadratic posterior's mean. The base and
the latent blocks shift by what they would absorb of the change: a shear, which needs no Jacobian.
This is the surrogate transition method of Liu (2001).
"""

import numpy as np
from scipy.linalg.lapack import dtrtri, dtrtrs

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs import kernels
from bayes_rded.inference.gibbs.algebra import cholesky, pick
from bayes_rded.inference.gibbs.curve_priors import curve_priors
from bayes_rded.inference.gibbs.gram import BasisProducts, Gram
from bayes_rded.inference.gibbs.latent import Latent, Shear, log_prior
from bayes_rded.inference.gibbs.proposals import make_proposals, without_terms
from bayes_rded.inference.gibbs.reading import UnitPrecision
from bayes_rded.inference.gibbs.surrogate import Surrogate, settled
from bayes_rded.inference.gibbs.unit_block import Functions, UnitBlock
from bayes_rded.inference.gibbs.walk import UNIFORMS, Likelihood, products, walk
from bayes_rded.model import observation
from bayes_rded.model.design import Design
from bayes_rded.model.observation import weighted
from bayes_rded.model.parameters import PRESENCE, Parameters

_JUMPS = 3  # in a sweep
_VISITS = 1.6  # to each slot in a jump, on average
_SPARE_SLOTS = 3  # a rare set with more terms than there are slots would hold a chain for long


class Jumps:
    def __init__(self, design: Design, surrogate: Surrogate) -> None:
        equation, pool, priors = design.equation, surrogate.pool, curve_priors(design.equation)
        self._design, self._priors, self._surrogate = design, priors, surrogate
        self._numbers = {member: number for number, member in enumerate(pool)}
        self._indices, self._options = np.array(pool).T
        self._terms = np.unique(self._indices)
        self._proposals = make_proposals(design, priors, surrogate)
        self._slots = min(surrogate.most_present + _SPARE_SLOTS, len(self._terms))
        others = np.arange(max(sum(term.selectable for term in equation.terms) - 1, 0))
        absent = [equation.selection.given(1 * (others < n))[0] for n in range(len(equation.terms))]
        plain = (
            1 - PRESENCE * equation.drift.unit_effects
        )  # its effect must be the same in all units
        self._log_odds = np.log(
            plain * (1 / np.array(absent) - 1)
        )  # of one more covariate, given n
        self._base = [index for index in settled(equation) if index not in self._terms]
        features = np.arange(equation.features[-1].stop)
        self._base_rows = np.concatenate([features[equation.features[i]] for i in self._base])
        self._rows = np.array([equation.features[index].start for index in self._indices])

        # Only the fixed functions follow a jump: each chain has factors of its own.
        typical, bands, self._units = surrogate.typical, surrogate.bands, None
        if count := equation.fixed_functions.shape[1]:
            self._units = UnitBlock(
                Functions(UnitPrecision(bands), equation.fixed_functions[None]),
                typical.part_spread[equation.part_of_function[:count]],
                design.traits[:, :count],
                typical.trait_spread[equation.part_of_trait],
            )
        self._shear = Shear(design, typical, bands, units=bool(self._units))
        self._latent = Latent(self._shear, bands, self._units)
        gram = Gram(design, BasisProducts(equation.basis.values), self._latent, 0 * design.growth)
        base = [(index, 0) for index in self._base]
        self._base_gram = gram.among(base)[0]
        self._with_base, self._blocks = gram.blocks(base, pool)

    def update(self, draw: Parameters, residual: Array, rng: np.random.Generator) -> Array:
        """Try some jumps, in place. Takes and returns the draw's residual.

        A term stays as it is, and is no candidate, if it is present at a delay outside the pool or
        with an effect that differs between units.
        """
        design, equation = self._design, self._design.equation
        present = np.flatnonzero(draw.amplitude >= 0).tolist()
        varied = equation.varied(draw)
        held = [-1 if varied[i] else self._numbers.get((i, draw.option[i]), -1) for i in present]
        outside = [i for i, n in zip(present, held, strict=True) if n < 0 and i not in self._base]
        members = np.array([number for number in held if number >= 0], dtype=int)
        if len(members) > self._slots:
            return residual
        indices, shapes = self._indices[members], len(equation.basis.shapes)
        state = np.column_stack([members, draw.amplitude[indices] * shapes + draw.shape[indices]])
        proposals = without_terms(self._proposals, np.isin(self._terms, outside))
        fixed = sum(equation.terms[index].selectable for index in outside)

        scale, base_prior = observation.drift_scale(design, draw), self._base_prior(draw)
        data = self._likelihood(draw, scale, outside, base_prior)

        def log_density(draw: Parameters, residual: Array) -> float:
            """The parts of the true posterior that the walk does not have."""
            rho, base = draw.autocorrelation, draw.coefficient[self._base_rows].ravel()
            if equation.response.is_count:
                value = observation.log_density(design, residual, scale, draw).sum()
            else:
                flat = observation.innovations(design, residual / scale, rho).ravel()
                value = kernels.innovation_log_kernel(flat, flat, 0.0, draw.degrees_of_freedom)
            return value - base @ base_prior @ base / 2 + log_prior(design, draw)

        density, before = log_density(draw, residual), design.fitted(draw)
        for _ in range(_JUMPS):
            uniforms = rng.random((round(_VISITS * self._slots), *UNIFORMS))
            end = walk(data, proposals, self._log_odds[fixed:], state, self._slots, uniforms)
            trial, gain = self._carried(draw, data, state, end, rng)
            fitted = design.fitted(trial)
            change = self._follow(trial, fitted - before)
            left = (residual - change) * design.observed
            proposed = log_density(trial, left)
            if proposed - density - gain > -rng.exponential():
                vars(draw).update(vars(trial))
                state, residual, density, before = end, left, proposed, fitted
        return residual

    def _follow(self, trial: Parameters, change: Array) -> Array:
        """Shift the latent blocks as the terms' sum has changed. Returns what they leave of it."""
        change = self._shear.follow(trial, change)
        if not self._units:
            return change
        coefficients, shared = self._units.solve(weighted(self._surrogate.bands, change))
        trial.unit_coefficient[:, : coefficients.shape[1]] -= coefficients
        trial.trait_coefficient -= shared
        return change - self._design.equation.fixed_functions @ coefficients.T

    def _products(self, index: int, pull: Array) -> Array:
        """Each of a term's members in the pool, times `pull`, summed over units: member x time."""
        shares = self._design.equation.terms[index].profiles[self._options[self._indices == index]]
        lags = np.flatnonzero(shares.any(axis=0))
        return shares[:, lags] @ kernels.products(self._design.series[index], lags, pull)

    def _base_prior(self, draw: Parameters) -> Array:
        matrix, end = np.zeros_like(self._base_gram), 0
        for index in self._base:
            prior = self._priors[index]
            block, end = slice(end, end + prior.size), end + prior.size
            matrix[block, block] = prior.precisions[draw.amplitude[index], draw.shape[index]]
        return matrix

    def _likelihood(
        self, draw: Parameters, scale: Array, outside: list[int], base_prior: Array
    ) -> Likelihood:
        """The quadratic with the true slope at the mean fit, under the draw's own drift."""
        design, surrogate, basis = self._design, self._surrogate, self._design.equation.basis.values
        pull = surrogate.pull + observation.pull(design, surrogate.residual, scale, draw)
        fixed, held = design.equation.fixed_functions, design.fitted(draw, outside)
        still = design.latent(draw) - design.shocks(draw) + held
        still -= fixed @ draw.unit_coefficient[:, : fixed.shape[1]].T
        sheared = self._shear.held(draw, design.fitted(draw) - held)
        pull -= weighted(surrogate.bands, still + self._shear.total(sheared))
        pull = self._latent.pull(sheared, pull)
        base_score = np.concatenate(
            [kernels.products(design.series[i], np.zeros(1, int), pull) for i in self._base]
        )
        score = np.concatenate([self._products(index, pull) for index in self._terms])
        inverse = np.tril(dtrtri(cholesky(self._base_gram + base_prior), lower=1)[0])
        members, size, _ = self._with_base.shape
        return Likelihood(
            blocks=self._blocks,
            with_base=self._with_base,
            score=score @ basis,
            base_inverse=inverse,
            base_score=inverse @ (base_score @ basis).ravel(),
            met=np.zeros(members, dtype=bool),
            explained=np.empty_like(self._with_base),
            left=np.empty((members, size + 1, size)),
        )

    def _carried(
        self,
        draw: Parameters,
        data: Likelihood,
        start: Array,
        end: Array,
        rng: np.random.Generator,
    ) -> tuple[Parameters, float]:
        """The draw taken from `start` to `end`, and its gain in the quadratic log likelihood."""
        equation, trial, size = self._design.equation, draw.copy(), data.score.shape[1]
        before, after = ({self._indices[m]: (m, c) for m, c in s.tolist()} for s in (start, end))
        common = sorted(before.keys() & after, key=lambda i: (before[i] != after[i], i))
        standard, gain, absorbed = rng.standard_normal(len(after) * size), 0.0, 0.0
        for sign, state in ((-1, before), (1, after)):
            indices = [*common, *sorted(state.keys() - common)]
            if not indices:
                continue
            members, components = np.array([state[index] for index in indices]).T
            explained = data.explained[members].reshape(-1, len(data.base_score))
            gram = products(data, members.copy()) - explained @ explained.T
            precision, score = gram.copy(), data.left[members, -1].ravel()
            each = np.arange(len(members))
            precision.reshape(len(each), size, -1, size)[each, :, each] += (
                self._proposals.precisions[self._proposals.owner[members], components]
            )
            factor = np.tril(cholesky(precision))
            white, rows = dtrtrs(factor, score, lower=1)[0], self._rows[members]
            if sign < 0:
                values = draw.coefficient[rows].ravel()
                standard[: len(common) * size] = (values @ factor - white)[: len(common) * size]
                trial.coefficient[rows], trial.amplitude[indices] = 0, -1
            else:
                values = dtrtrs(factor, white + standard, lower=1, trans=1)[0]
                trial.coefficient[rows] = values.reshape(-1, size)
                trial.option[indices] = self._options[members]
                shapes = len(equation.basis.shapes)
                trial.amplitude[indices], trial.shape[indices] = np.divmod(components, shapes)
            gain += sign * (score - gram @ values / 2) @ values
            absorbed = absorbed + sign * values @ explained
        for index in sorted(before.keys() - after):  # an absent term's lag follows its prior
            (trial.option[index],) = pick(equation.terms[index].lag_prior, rng)
        if before or after:
            shift = absorbed @ data.base_inverse
            trial.coefficient[self._base_rows] -= shift.reshape(-1, size)
        return trial, gain


_latest: dict[str, Jumps] = {}


def jumps_for(design: Design, surrogate: Surrogate) -> Jumps:
    """Each process keeps the latest, since the Gram matrix is too large to go with every task."""
    jumps = _latest.get(surrogate.key)
    if jumps is None:
        _latest.clear()
        jumps = _latest[surrogate.key] = Jumps(design, surrogate)
    return jumps


def forget_jumps() -> None:
    _latest.clear()
