"""A fit's equation as one linear model, whose unknowns are standard normal before the data.

A term's prior is the one normal that has the covariance of its kept delays together, each weighed
by its posterior probability, and it enters scaled by the probability that it is present. The other
parts have the standard deviations of a typical draw.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.errors import InputError
from bayes_rded.inference.clustered import disagreement, judged_terms, likeliest
from bayes_rded.inference.gaussian.algebra import Tridiagonal, inverse_root
from bayes_rded.inference.gaussian.curve_priors import Priors, set_term
from bayes_rded.inference.gaussian.gram import columns_of, gram_at
from bayes_rded.inference.gaussian.latent import products
from bayes_rded.inference.gaussian.whitening import Noise
from bayes_rded.model.parameters import Parameters
from bayes_rded.posterior.result import Posterior, typical

KEPT = 0.95  # of a term's posterior; one that is absent from as much is left out
_FAINT = 0.01  # the data's precision over the prior's, below which a direction is left out
_MOST_CELLS = 5e7


class TermBasis(NamedTuple):
    number: int  # in the equation
    draws: Parameters  # one for each coefficient of each kept delay, with all else at zero
    mix: Array  # draw x unknown
    columns: Array  # time x unit x unknown
    kept: float  # the probability of its delays here, if it is present


class Linear:
    def __init__(self, fit: Posterior) -> None:
        draws = fit.draws if fit.clustered is None else fit.clustered  # as the engine undid them
        self.design, self.draw = fit.reported_design, replace(typical(draws), reading_scale=0.0)
        self._all = draws.of_units(np.zeros(0, int)).pooled()
        self._priors = Priors(self.design.equation)
        self._noise = Noise(self.design, self.draw, self.design.normal_rows(self.draw))
        self._check_size()
        shares = np.mean(self._all.amplitude >= 0, axis=0)
        self.terms = [self._term(index) for index in np.flatnonzero(shares > 1 - KEPT).tolist()]
        columns = [*(term.columns for term in self.terms), *self._latent()]
        self.columns = np.dstack([*columns, *self._disagreement(fit.tables)])

    @cached_property
    def posterior(self) -> tuple[Array, Array]:
        """The unknowns' mean and a root of their covariance, under the typical draw's noise."""
        white = self._noise.white(self.columns).reshape(-1, self.columns.shape[2])
        root = inverse_root(white.T @ white + np.eye(white.shape[1])).T
        growth = self._noise.white_residual(self.design.growth[..., None]).ravel()
        return root @ (growth @ white @ root), root

    def spread_out(self, values: dict[int, Array], size: int) -> Array:
        """What each unknown adds (unknown x size), from that of some terms' `draws`."""
        total, end = np.zeros((self.columns.shape[2], size)), 0
        for term in self.terms:
            rows, end = slice(end, end + term.mix.shape[1]), end + term.mix.shape[1]
            if (own := values.get(term.number)) is not None:
                total[rows, : own.shape[1]] = term.mix.T @ own
        return total

    def _check_size(self) -> None:
        (times, units), equation = self.design.growth.shape, self.design.equation
        unknowns = units * (len(equation.part_of_function) + np.sum(self.draw.effect_spread > 0))
        unknowns += times * (1 + len(equation.groups))
        if times * units * unknowns > _MOST_CELLS:
            raise InputError(
                f"This fit has {times * units:,} rows and over {unknowns:,} unknowns, which is too "
                "many for the PyMC model. Fit fewer units, or a shorter window (start=, end=)."
            )

    def _term(self, index: int) -> TermBasis:
        present = self._all[self._all.amplitude[:, index] >= 0]
        counts = np.bincount(present.option[:, index])
        order = np.argsort(-counts, kind="stable")
        options = order[: 1 + np.searchsorted(counts[order].cumsum(), KEPT * len(present))]
        draws, columns = zip(
            *(self._delay(index, o, present) for o in options.tolist()), strict=True
        )
        white = self._noise.white(whole := np.dstack(columns)).reshape(-1, whole.shape[2])
        sizes, axes = np.linalg.eigh(white.T @ white)
        mix, kept = axes[:, sizes > _FAINT], counts[options].sum() / len(present)
        return TermBasis(index, Parameters.join(draws, np.concatenate), mix, whole @ mix, kept)

    def _delay(self, index: int, option: int, present: Parameters) -> tuple[Parameters, Array]:
        """The axes of its share of the term's prior, as draws and as columns."""
        equation, prior = self.design.equation, self._priors.of(index, option)
        here = present[present.option[:, index] == option]
        # Amplitudes are averaged as precisions, or a rare large one would undo the shrinkage.
        shrinking = np.mean((prior.amplitudes[0] / prior.amplitudes[here.amplitude[:, index]]) ** 2)
        covariance = sum(
            count / shrinking * np.linalg.inv(prior.precision(0, kernel))
            for kernel, count in zip(
                *np.unique(here.kernel[:, index], return_counts=True), strict=True
            )
        )
        sizes, axes = np.linalg.eigh(covariance * len(present) / len(self._all) ** 2)
        used = sizes > 1e-12 * sizes[-1]
        root = axes[:, used] * np.sqrt(sizes[used])
        draws = here[np.zeros(used.sum(), int)]
        draws.coefficient[:] = draws.departure[:] = 0
        set_term(equation, (index, option), prior, root, draws)
        return draws, columns_of(self.design, (index, option), prior, self.draw.carried) @ root

    def _latent(self) -> Iterator[Array]:
        design, draw, equation = self.design, self.draw, self.design.equation
        times, units = design.growth.shape
        functions = equation.functions(draw)
        mundlak = functions @ design.mundlak * draw.mundlak_spread[equation.part_of_mundlak]
        yield mundlak.swapaxes(0, 1)
        for shocks in equation.shocks:
            root = inverse_root(Tridiagonal.autoregression(*shocks.of(draw)[1:], times).dense())
            yield from (root.T[:, None] * felt[:, None] for felt in design.members(shocks))
        own = (functions * draw.part_spread[equation.part_of_function]).T[..., None]
        effects = (
            design.varied_features(draw) * draw.effect_spread[draw.effect_spread > 0, None, None]
        )
        yield from (feature[..., None] * np.eye(units) for feature in (*own, *effects))

    def _disagreement(self, tables: Array) -> Iterator[Array]:
        """What widens the findings of the default engine, as further terms that none is read of."""
        equation, noise = self.design.equation, self._noise
        if equation.plain:
            judged = [term.number for term in self.terms if term.number in judged_terms(equation)]
            options = likeliest(self.design, tables, judged)
            white = disagreement(gram_at(self.design, self.draw), self.draw, options)
            sizes, axes = np.linalg.eigh(products(white, white))
            for pull in noise.pull(white @ axes[:, sizes > _FAINT]).T:
                yield noise.precision.solve(pull.ravel()).reshape(pull.shape).T
