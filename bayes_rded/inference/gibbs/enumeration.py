"""Exact updates of inclusion, delay, amplitude and shape, with all coefficients integrated out.

This is collapsed Gibbs sampling (Liu 1994) for variable selection (Smith and Kohn 1996). Averages
of the tables are Rao-Blackwellised probabilities (Gelfand and Smith 1990). A menu is the auxiliary
set of iterated sampling importance resampling (Andrieu, Doucet and Holenstein 2010).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dtrtrs

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs.algebra import cholesky, pick
from bayes_rded.inference.gibbs.curve_priors import CurvePrior
from bayes_rded.inference.gibbs.gram import Gram, Member
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.terms import Term


@dataclass(frozen=True)
class Menu:
    """The lags that a term chooses among in one sweep, and the prior weight that each carries."""

    options: Array
    weights: Array

    @classmethod
    def sampled(
        cls, term: Term, current: int | None, size: int, offer: Array, rng: np.random.Generator
    ) -> "Menu":
        """`size` lags: the `current` one, if the term is present, and the rest drawn from `offer`.

        Weighting each by prior / (size * offer) makes a choice among them, or of absence, an exact
        Gibbs step on the space that has the menu in it, whatever `offer` is.
        """
        counts = rng.multinomial(size - (current is not None), offer)
        if current is not None:
            counts[current] += 1
        options = np.flatnonzero(counts)
        return cls(options, counts[options] * term.lag_prior[options] / (size * offer[options]))

    @classmethod
    def with_all_lags(
        cls, term: Term, current: int | None, size: int, offer: Array, rng: np.random.Generator
    ) -> "Menu":
        """Every single lag, and `size` spreads as in `sampled`."""
        lags = np.arange(len(term.lags))
        offer = np.append(0 * lags, offer[len(lags) :] / offer[len(lags) :].sum())
        spread = current if current is not None and current >= len(lags) else None
        some = cls.sampled(term, spread, size, offer, rng)
        return cls(np.append(lags, some.options), np.append(term.lag_prior[lags], some.weights))


@dataclass(frozen=True)
class Others:
    """Some of the present terms, with the Cholesky factor of their posterior precision."""

    members: list[Member]
    columns: Array
    factor: Array
    score: Array  # whitened by the factor

    def whiten(self, cross: Array) -> Array:
        """(factor^-1 cross)', overwriting `cross`."""
        if not len(cross):
            return cross.T
        return dtrsm(1.0, self.factor, cross.T, side=1, lower=1, trans_a=1, overwrite_b=1)


class Enumeration:
    """Gibbs moves on the discrete parts of `draw`, in place, at one value of the drift."""

    def __init__(
        self,
        gram: Gram,
        priors: list[CurvePrior],
        draw: Parameters,
        rng: np.random.Generator,
        menus: dict[int, Menu] | None = None,
        boosts: Array | None = None,
    ) -> None:
        """A term without a menu chooses among all its lags. `boosts` multiply odds of presence."""
        self._boosts = np.ones(len(priors)) if boosts is None else boosts
        self.gram, self.priors, self.draw, self.rng = gram, priors, draw, rng
        self.equation, self._menus = gram.design.equation, dict(menus or {})
        gram.offer({index: menu.options for index, menu in self._menus.items()})
        self._selectable = np.array([term.selectable for term in self.equation.terms])
        present = np.flatnonzero(draw.amplitude >= 0)
        self._members = [(int(index), int(draw.option[index])) for index in present]
        self._matrix, self._score = gram.among(self._members)
        self._owner = np.repeat(present, [priors[index].size for index in present])
        self._others: dict[int, Others] = {}

    def log_evidence(self, index: int, replacing: int | None = None) -> Array:
        """A term's log Bayes factors (option x amplitude x shape), given the other terms.

        With G, b the Gram matrix and score of its columns less what the others explain, and P the
        prior precision, a factor is |P|^1/2 |G + P|^-1/2 exp(b' (G + P)^-1 b / 2).
        """
        others = self._without(index if replacing is None else replacing)
        own, score, cross = self.gram.candidate(index, others.members)
        return self._given(others, index, own, score, cross)

    def update(self, index: int) -> Array:
        """Redraw a term from its exact table. Returns P(included, at each lag) from that table."""
        term = self.equation.terms[index]
        cells = self._cell_prior(index)
        table = self._log_table(index, cells[1:])
        log_absent = np.log(cells[0]) if cells[0] else -np.inf
        top = max(table.max(), log_absent)
        weights, absent = np.exp(table - top), np.exp(log_absent - top)
        total = weights.sum() + absent
        if self.rng.random() * total < absent:
            self._remove(index)
        else:
            self._place(index, *pick(weights, self.rng))
        counted = self.equation.included(index, np.arange(len(term.amplitudes)))
        by_lag = np.zeros(term.options)
        by_lag[self._menu(index).options] = weights.sum(axis=2) @ counted / total
        return by_lag

    def swap(self, group: Array) -> None:
        """Take out one present member of the group, and enumerate all who could replace it."""
        present = self.draw.amplitude[group] >= 0
        if present.all() or not present.any():
            return
        leaving = int(self.rng.choice(group[present]))
        if self.equation.varied(self.draw)[leaving]:
            return
        candidates = [leaving, *group[~present].tolist()]
        cells = self._cell_prior(leaving)[1:]
        tables = [self._log_table(index, cells, leaving) for index in candidates]
        top = max(table.max() for table in tables)
        weights = [np.exp(table - top) for table in tables]
        (chosen,) = pick(np.array([weight.sum() for weight in weights]), self.rng)
        if chosen:
            self._remove(leaving)
        self._place(candidates[chosen], *pick(weights[chosen], self.rng))

    def rescale(self, index: int) -> None:
        """Redraw a present term's amplitude and shape, keeping its lag."""
        others, own = self._without(index), np.flatnonzero(self._owner == index)
        columns = self._matrix[:, own[0] : own[-1] + 1]
        table = self._given(
            others, index, columns[own][None], self._score[own][None], columns[others.columns]
        )[0]
        table += np.log(self._cell_prior(index)[1:, None])
        self._set_prior(index, *pick(np.exp(table - table.max()), self.rng))

    def log_fit(self) -> float:
        """The log marginal likelihood of the present terms, up to a constant."""
        return self._log_marginal(self._without(-1))

    def rescale_beside(self, partner: int, index: int) -> None:
        """Redraw a present term's amplitude with another term summed out. Redraw that one next."""
        cells, values = self._cell_prior(index), []
        for amplitude in range(len(self.equation.terms[partner].amplitudes)):
            self._set_prior(partner, amplitude, self.draw.shape[partner])
            table = self._log_table(index, cells[1:])
            top = max(table.max(), 0.0)
            total = top + np.log(np.exp(table - top).sum() + cells[0] * np.exp(-top))
            values.append(total + self._log_marginal(self._without(index)))
        (amplitude,) = pick(np.exp(values - np.max(values)), self.rng)
        self._set_prior(partner, amplitude, self.draw.shape[partner])

    def draw_coefficients(self) -> None:
        everything = self._without(-1)
        noise = self.rng.standard_normal(len(everything.score))
        values = dtrtrs(everything.factor, everything.score + noise, lower=1, trans=1)[0]
        self.draw.coefficient[:] = 0
        for index, _ in self._members:
            rows = self.draw.coefficient[self.equation.features[index]]
            rows[:] = values[self._owner == index].reshape(rows.shape)

    def _log_marginal(self, terms: Others) -> float:
        amplitude, shape = self.draw.amplitude, self.draw.shape
        priors = sum(
            self.priors[i].half_log_determinant[amplitude[i], shape[i]] for i, _ in terms.members
        )
        return float(priors + terms.score @ terms.score / 2 - np.log(terms.factor.diagonal()).sum())

    def _given(self, others: Others, index: int, own: Array, score: Array, cross: Array) -> Array:
        whitened = others.whiten(cross)
        explained = (whitened @ others.score).reshape(score.shape)
        blocks = whitened.T.reshape(len(cross), *score.shape).swapaxes(0, 1)
        gram = own - blocks.swapaxes(1, 2) @ blocks
        return self.priors[index].log_evidence(gram, score - explained)

    def _cell_prior(self, index: int) -> Array:
        """The prior of being absent and of each amplitude, given the other terms."""
        if not self._selectable[index]:
            return np.append(0.0, np.ones(len(self.equation.terms[index].amplitudes)))
        others = self._selectable.copy()
        others[index] = False
        return self.equation.selection.given(self.draw.amplitude[others] + 1)

    def _menu(self, index: int) -> Menu:
        if index not in self._menus:
            prior = self.equation.terms[index].lag_prior
            self._menus[index] = Menu(np.arange(len(prior)), prior)
        return self._menus[index]

    def _log_table(self, index: int, amplitude_prior: Array, replacing: int | None = None) -> Array:
        evidence = self.log_evidence(index, replacing)
        prior = self._menu(index).weights[:, None] * amplitude_prior / evidence.shape[2]
        with np.errstate(divide="ignore"):
            return evidence + np.log(prior * self._boosts[index])[:, :, None]

    def _without(self, index: int) -> Others:
        if index >= 0 and self.draw.amplitude[index] < 0:
            index = -1
        if index not in self._others:
            members = [member for member in self._members if member[0] != index]
            columns = np.flatnonzero(self._owner != index)
            precision, end = self._matrix.take(columns, 0).take(columns, 1), 0
            for term, _ in members:
                prior = self.priors[term]
                block, end = slice(end, end + prior.size), end + prior.size
                precision[block, block] += prior.precisions[
                    self.draw.amplitude[term], self.draw.shape[term]
                ]
            factor, score = cholesky(precision), self._score[columns]
            if members:
                score = dtrtrs(factor, score, lower=1)[0]
            self._others[index] = Others(members, columns, factor, score)
        return self._others[index]

    def _set_prior(self, index: int, amplitude: int, shape: int) -> None:
        self.draw.amplitude[index], self.draw.shape[index] = amplitude, shape
        # Only the factor that leaves this term out still holds.
        self._others = {key: value for key, value in self._others.items() if key == index}

    def _remove(self, index: int) -> None:
        if self.draw.amplitude[index] >= 0:
            kept = np.flatnonzero(self._owner != index)
            self._members = [member for member in self._members if member[0] != index]
            self._matrix = self._matrix.take(kept, 0).take(kept, 1)
            self._score, self._owner = self._score[kept], self._owner[kept]
            self.draw.amplitude[index] = -1
            self._others = {}
        (self.draw.option[index],) = pick(self.equation.terms[index].lag_prior, self.rng)

    def _place(self, index: int, choice: int, amplitude: int, shape: int) -> None:
        """Put the term in, at number `choice` of its menu."""
        option = int(self._menu(index).options[choice])
        if (index, option) not in self._members:
            others = self._others.get(index if self.draw.amplitude[index] >= 0 else -1)
            self._remove(index)
            own, score, cross = self.gram.candidate(index, self._members)
            size, old = self.priors[index].size, len(self._score)
            matrix = np.empty((old + size, old + size))
            matrix[:old, :old], matrix[old:, old:] = self._matrix, own[choice]
            matrix[:old, old:] = cross[:, choice * size : (choice + 1) * size]
            matrix[old:, :old] = matrix[:old, old:].T
            self._matrix, self._score = matrix, np.append(self._score, score[choice])
            self._owner = np.append(self._owner, np.full(size, index))
            self._members.append((index, option))
            self.draw.option[index] = option
            if others is not None:
                self._others[index] = replace(others, columns=np.arange(old))
        self._set_prior(index, amplitude, shape)
