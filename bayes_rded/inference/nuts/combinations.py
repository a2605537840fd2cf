"""The exact sum over every joint choice of lags and absences.

A state is one undecided term at one lag, or absent; a combination picks a state for each such
term. Let e be the innovations at the frame's reference features, and d[s] what state s takes away
from them. A combination's log likelihood, relative to the reference, is

    sum over its states s of d[s]' W e  -  sum over its pairs of states s, r of d[s]' W d[r] / 2,

so the rows are visited once for each pair of states, not once for each combination. Counts have
no such short cut.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_rded.arrays import Array
from bayes_rded.inference.nuts.coefficients import CurveMixture, Curves, normalise
from bayes_rded.inference.nuts.noise import Whitening
from bayes_rded.model import priors
from bayes_rded.model.design import Design
from bayes_rded.model.equation import Equation


@dataclass(frozen=True)
class Effects:
    whole: TensorVariable  # feature x time x unit
    own: TensorVariable  # feature x 1 x unit: the units' part of it


@dataclass(frozen=True)
class LagSum:
    """The total, and the exact conditionals of the discrete unknowns given the continuous ones."""

    log_total: TensorVariable
    combinations: TensorVariable  # combination
    sparsities: TensorVariable  # pattern x sparsity: the sparsity, given which terms are present
    tables: TensorVariable  # term x option: P(included and at that lag)


def _log_prior(equation: Equation, options: Array) -> Array:
    """Of each combination's delays: a family has only one, and a second delay needs its first."""
    total = np.zeros(len(options))
    for head in np.unique(equation.leader):
        own = options[:, equation.leader == head]
        option = own.max(axis=1)
        total += np.log(np.append(equation.terms[head].delay.prior, 1)[option])
        total[((own >= 0) & (own != option[:, None])).any(axis=1)] = -np.inf
    for second, first in equation.firsts.items():
        present = options[:, second] >= 0
        total += np.log(np.where(present, priors.SECOND_DELAY, 1 - priors.SECOND_DELAY))
        total[present & (options[:, first] < 0)] = -np.inf
    return total


class Combinations:
    def __init__(self, design: Design, mixture: CurveMixture) -> None:
        self.design, self.mixture, equation = design, mixture, design.equation
        terms, selection = equation.terms, equation.sparsity
        choices = [
            (np.flatnonzero([term.optional, *term.delay.prior]) - 1).tolist() for term in terms
        ]
        options = np.array(list(product(*choices)))  # combination x term; -1 is absent
        log_prior = _log_prior(equation, options)
        self.options, self._log_lag_prior = (
            v[np.isfinite(log_prior)] for v in (options, log_prior)
        )
        self.undecided = [index for index, choice in enumerate(choices) if len(choice) > 1]
        self._states = [(index, option) for index in self.undecided for option in choices[index]]
        patterns, pattern = np.unique(self.options >= 0, axis=0, return_inverse=True)
        self._patterns, self.pattern = patterns.astype(float), pattern.ravel()
        # The prior of each amplitude over the mixture's weight for it: sparsity x term x amplitude.
        self.odds = np.ones((len(selection.sparsity_prior), *mixture.weights.shape))
        for index in np.flatnonzero([term.selectable for term in terms]):
            cells = slice(len(selection.amplitudes))
            self.odds[:, index, cells] = selection.weights[:, 1:] / mixture.weights[index, cells]

    def log_likelihoods(
        self,
        curves: Effects,
        innovation: TensorVariable,
        whitening: Whitening,
        weight: TensorVariable | None,
    ) -> TensorVariable:
        """For each combination, relative to the reference."""
        count = len(self._states)
        changes = whitening(self._changes(curves)).reshape((count, self.design.growth.size))
        weighted = changes if weight is None else changes * weight.ravel()
        single = weighted @ innovation.ravel()
        table = single[:, None] * np.eye(count) - (weighted @ changes.T) * (1 - np.eye(count) / 2)
        picked, (left, right) = self._picked(), np.triu_indices(len(self.undecided))
        pairs = picked[:, left] * count + picked[:, right]
        return table.ravel()[pairs.ravel()].reshape(pairs.shape).sum(axis=1)

    def residuals(self, curves: Effects, residual: TensorVariable) -> TensorVariable:
        """Under each combination (combination x time x unit), from that at the reference."""
        if not self.undecided:
            return residual[None]
        changes = self._changes(curves).reshape((len(self._states), self.design.growth.size))
        members = np.eye(len(self._states))[self._picked()].sum(axis=1)
        return residual - (members @ changes).reshape((len(members), *self.design.growth.shape))

    def _changes(self, curves: Effects) -> TensorVariable:
        """What each state adds to the fit at the reference: state x time x unit."""
        design, reference = self.design, self.mixture.frame.reference
        columns, offsets, rows, owners = [], [], [], []
        for state, (index, option) in enumerate(self._states):
            for feature, row in enumerate(np.flatnonzero(self.mixture.owner == index)):
                values = design.values(index, option)[:, feature] if option >= 0 else 0
                columns.append(values - reference[row])
                usual = design.usual(index, np.array([option])) * (option >= 0)
                offsets.append(usual - self.mixture.frame.usual[row])
                rows.append(row)
                owners.append(state)
        at, count = np.array(rows), len(self._states)
        changes = curves.whole[at] * np.array(columns) - curves.own[at] * np.array(offsets)
        if len(rows) == count:
            return changes
        flat = np.eye(count)[:, owners] @ changes.reshape((len(rows), design.growth.size))
        return flat.reshape((count, *design.growth.shape))

    def _picked(self) -> Array:
        """The numbers of each combination's states."""
        number = {state: position for position, state in enumerate(self._states)}
        return np.array([[number[i, row[i]] for i in self.undecided] for row in self.options])

    def sum(self, curves: Curves, log_likelihoods: TensorVariable | float) -> LagSum:
        """Sum over the combinations and the sparsity, relative to the mixture's density."""
        equation, patterns = self.design.equation, self._patterns
        selection, amplitudes = equation.sparsity, curves.components.sum(axis=2)
        present = pt.sum(self.odds * amplitudes, axis=2)  # sparsity x term
        absent = np.outer(
            np.sum(1 - patterns[:, equation.selectable], axis=1), np.log(selection.weights[:, 0])
        )
        by_sparsity = patterns @ pt.log(present).T + (absent + np.log(selection.sparsity_prior))
        log_patterns, sparsities = normalise(by_sparsity, axis=1)
        log_patterns += (1 - patterns) @ curves.log_pseudo_ratio
        log_joint = log_patterns[self.pattern] + self._log_lag_prior + log_likelihoods
        log_total, combinations = normalise(log_joint, axis=0)

        terms, cells = self.odds.shape[1:]
        counted = np.array([equation.included(index, np.arange(cells)) for index in range(terms)])
        included = sparsities @ (pt.sum(self.odds * counted * amplitudes, axis=2) / present)
        mass = combinations[:, None] * included[self.pattern] * (self.options >= 0)
        tables = self._tally(mass, max(term.options for term in equation.terms))
        return LagSum(log_total, combinations, sparsities, tables)

    def _tally(self, mass: TensorVariable, options: int) -> TensorVariable:
        """Add a mass for each combination and term up by that term's option."""
        terms = self.options.shape[1]
        cell: Array = np.arange(terms) * options + self.options.clip(0)
        return pt.zeros(terms * options)[cell.ravel()].inc(mass.ravel()).reshape((terms, options))
