"""Exact updates of inclusion, delay, amplitude and kernel, with all coefficients integrated out.

This is collapsed Gibbs sampling (Liu 1994) for variable selection (Smith and Kohn 1996). Averages
of the tables are Rao-Blackwellised probabilities (Gelfand and Smith 1990).

Terms choose among the members of a Gram matrix, its menu. If each delay got on the menu by a known
chance, and the present ones for certain, then dividing each one's prior by its chance makes every
update an exact Gibbs step on the space that has the menu in it.

Where a whole table would be dear, a term's delay is redrawn at its present kernel, and then its
kernel at that delay. An absent term's kernel follows its prior.
"""

from collections import defaultdict

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import log_sum, pick
from bayes_rded.inference.gaussian.curve_priors import ALL
from bayes_rded.inference.gaussian.gram import Gram, Terms
from bayes_rded.model import priors
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters

_WHOLE, _CELLS = 8, 1500  # the most options, and of their matrices' cells, to weigh at every kernel


def cell_prior(equation: Equation, draw: Parameters, index: int) -> Array:
    """The prior of a term's being absent and of each amplitude, given the other terms."""
    count = len(equation.terms[index].amplitudes)
    if index in equation.firsts:
        chance = priors.SECOND_DELAY * (draw.amplitude[equation.firsts[index]] >= 0)
        return np.append(1 - chance, np.full(count, chance / count))
    if not equation.terms[index].selectable:
        return np.append(0.0, np.full(count, 1 / count))
    others = equation.selectable[equation.selectable != index]
    cells = equation.sparsity.given(draw.amplitude[others] + 1)
    cells[0] *= not equation.is_needed(index, draw.amplitude)
    return cells


class Enumeration:
    """Moves on the discrete parts of `draw`, in place. Without `rng`, each takes the likeliest.

    An effect that differs between units has its feature among the latent blocks, so it keeps its
    place and its delay here. Terms that share a delay must have the same menu and chances, and
    keep that delay while two of them are present.
    """

    def __init__(
        self,
        gram: Gram,
        draw: Parameters,
        rng: np.random.Generator | None,
        chances: Array | None = None,
        *,
        tied_effects: bool = True,
    ) -> None:
        """`chances` is term x option. Units' effects that are not tied are only more noise."""
        self.gram, self.draw, self._rng, self._equation = gram, draw, rng, gram.design.equation
        self._varied = self._equation.varied(draw) & tied_effects
        self._presence = priors.EFFECT_SPREAD.presence * tied_effects
        self.menus: dict[int, list[int]] = defaultdict(list)
        for index, option in gram.columns:
            if not self._varied[index] or option == draw.option[index]:
                self.menus[index].append(option)
        self._log_weights = {}
        for index, options in self.menus.items():
            weights = self._equation.terms[index].delay.prior[options]
            weights = weights / (1 if chances is None else chances[index, options])
            self._log_weights[index] = np.log(weights)
        self._held = set(filter(self._is_dear, self.menus))
        self._others: dict[int | None, Terms] = {}
        self._evidence: dict[tuple[int, int | None, int | None], Array] = {}

    def _is_dear(self, index: int) -> bool:
        """A climb weighs a driver's few options whole: an absent one has no kernel to hold."""
        options = self.menus[index]
        if len(self._equation.terms[index].delay.covariances) or len(options) > _WHOLE:
            return True
        cells = sum(len(self.gram.columns[index, option]) ** 2 for option in options)
        return bool(self._rng) and len(options) > 1 and cells > _CELLS

    def terms(self, without: int | None = None) -> Terms:
        without = self._if_present(without)
        if without not in self._others:
            self._others[without] = self.gram.terms(self.draw, without)
        return self._others[without]

    def log_evidence(self, index: int, replacing: int | None = None) -> Array:
        """A term's log Bayes factors (menu x amplitude x kernel), given the other terms.

        One whose kernel is held has only that.
        """
        kernel = int(self.draw.kernel[index]) if index in self._held else None
        key = index, self._if_present(index if replacing is None else replacing), kernel
        if key not in self._evidence:
            kernels = ALL if kernel is None else slice(kernel, kernel + 1)
            self._evidence[key] = self._weighed(index, self.menus[index], key[1], kernels)
        return self._evidence[key]

    def at_its_delay(self, index: int, amplitudes: slice = ALL) -> Array:
        """A present term's log Bayes factors: amplitude x kernel."""
        return self._weighed(index, [int(self.draw.option[index])], index, ALL, amplitudes)[0]

    def _weighed(
        self, index: int, options: list[int], without: int | None, *components: slice
    ) -> Array:
        others, parts, order = self.terms(without), list[Array](), []
        for places, prior in self.gram.priors.by_kind(index, np.array(options)):
            members = [(index, options[at]) for at in places]
            if not parts or not len(self._equation.terms[index].delay.covariances):
                products = self.gram.beside(others, members)
            parts.append(prior.log_evidence(*products, *components))
            if self.gram.known and self._rng:  # a climb seeks the data's own modes
                parts[-1] += self.gram.known.log_sign_factors(
                    members, prior, *products, *components
                )
            order.append(places)
        return np.concatenate(parts)[np.argsort(np.concatenate(order))]

    def log_joint(self, index: int) -> float:
        """The log likelihood times the prior of one term, with its amplitude and kernel summed out.

        Its delay must be one that it cannot leave here.
        """
        cells = cell_prior(self._equation, self.draw, index)
        absent = self.draw.amplitude[index] < 0
        own = np.log(cells[0]) if absent else log_sum(self._log_table(index, cells))
        return self.gram.log_base + self.terms(index).log_evidence + float(own)

    def sweep(self, turn: int) -> Array:
        """Update the terms in a random order, and offer one swap. Returns their tables.

        A term with neither its presence nor its delay in doubt waits every other `turn`.
        """
        assert self._rng
        terms = self._equation.terms
        tables = np.zeros((len(terms), max(term.options for term in terms)))
        for index in self._rng.permutation(sorted(self.menus)).tolist():
            term = terms[index]
            known = not term.optional and (term.options == 1 or len(term.delay.covariances))
            if known and not (turn + index) % 2:
                tables[index, self.draw.option[index]] = 1
            else:
                tables[index, : term.options] = self.update(index)
        if len(replaceable := self.replaceable()):
            self.swap(int(self._rng.choice(replaceable)))
        return tables

    def update(self, index: int) -> Array:
        """Redraw a term from its exact table. Returns P(included, at each option) from that."""
        term, first = self._equation.terms[index], self._equation.firsts.get(index)
        if first is not None and self.draw.amplitude[first] < 0:
            return np.zeros(term.options)
        weights, absent = self._chances(index)
        if self._choose(np.array([absent, weights.sum()])) == (0,):
            self._remove(index)
        else:
            self._place(index, weights)
            self._new_kernel(index)
        counted = self._equation.included(index, np.arange(len(term.amplitudes)))
        by_option = np.zeros(term.options)
        by_option[self.menus[index]] = weights.sum(axis=2) @ counted
        return by_option

    def swap(self, leaving: int) -> None:
        """Take out a term, and enumerate all who could replace it (Brown et al. 1998)."""
        absent = [index for index in self.menus if self.draw.amplitude[index] < 0]
        absent = [index for index in absent if self._equation.terms[index].selectable]
        candidates, cells = [leaving, *absent], cell_prior(self._equation, self.draw, leaving)
        tables = [self._log_table(index, cells, leaving) for index in candidates]
        top = max(table.max() for table in tables)
        weights = [np.exp(table - top) for table in tables]
        (chosen,) = self._choose(np.array([each.sum() for each in weights]))
        if chosen:
            self._remove(leaving)
        self._place(candidates[chosen], weights[chosen])

    def replaceable(self) -> Array:
        """The terms that `swap` can take out. It leaves their number as it is."""
        terms, amplitude = self._equation.selectable, self.draw.amplitude
        terms = terms[(amplitude[terms] >= 0) & ~self._varied[terms]]
        return terms[[not self._equation.is_needed(index, amplitude) for index in terms]]

    def rescale(self, index: int) -> None:
        """As `update`, for a term that stays in."""
        table = self._log_table(index, cell_prior(self._equation, self.draw, index))
        self._place(index, np.exp(table - table.max()))
        self._new_kernel(index)

    def _new_kernel(self, index: int) -> None:
        """If it was held. A chain keeps the amplitude meanwhile; a climb tries its neighbours."""
        if index not in self._held:
            return
        draw, cells = self.draw, cell_prior(self._equation, self.draw, index)[1:]
        first = max(draw.amplitude[index] - (not self._rng), 0)
        some = slice(first, draw.amplitude[index] + 1 + (not self._rng))
        prior = np.outer(cells[some], self._equation.basis.kernel_prior)
        table = self.at_its_delay(index, some) + np.log(prior)
        amplitude, kernel = self._choose(np.exp(table - table.max()))
        self._move(index, draw.option[index], first + amplitude, kernel)

    def _chances(self, index: int) -> tuple[Array, float]:
        cells = cell_prior(self._equation, self.draw, index)
        table = self._log_table(index, cells)
        absent = np.log(cells[0]) if cells[0] and not self._varied[index] else -np.inf
        total = np.logaddexp(log_sum(table), absent)
        return np.exp(table - total), float(np.exp(absent - total))

    def _log_table(self, index: int, cells: Array, replacing: int | None = None) -> Array:
        evidence, weights = self.log_evidence(index, replacing), self._log_weights[index]
        if kin := [i for i in self._equation.tied_to(index, self.draw.amplitude) if i != replacing]:
            weights = np.where(self.menus[index] == self.draw.option[kin[0]], 0.0, -np.inf)
        differs = self._presence * (index in self._equation.varying)
        prior = weights[:, None] + np.log(
            cells[1:] * (differs if self._varied[index] else 1 - differs)
        )
        kernels = 0 if index in self._held else np.log(self._equation.basis.kernel_prior)
        return evidence + prior[..., None] + kernels

    def _choose(self, weights: Array) -> tuple[int, ...]:
        if self._rng:
            return pick(weights, self._rng)
        return tuple(int(part) for part in np.unravel_index(weights.argmax(), weights.shape))

    def _if_present(self, index: int | None) -> int | None:
        return index if index is not None and self.draw.amplitude[index] >= 0 else None

    def _remove(self, index: int) -> None:
        if self.draw.amplitude[index] >= 0:
            self.draw.amplitude[index] = -1
            self._keep_only(index, None)
        (self.draw.option[index],) = self._choose(self._equation.terms[index].delay.prior)
        (self.draw.kernel[index],) = self._choose(self._equation.basis.kernel_prior)

    def _place(self, index: int, weights: Array) -> None:
        (choice,) = self._choose(weights.sum(axis=(1, 2)))
        amplitude, kernel = self._choose(weights[choice])
        kernel = self.draw.kernel[index] if index in self._held else kernel
        self._move(index, self.menus[index][choice], amplitude, kernel)

    def _move(self, index: int, *cell: int) -> None:
        draw = self.draw
        if cell != (draw.option[index], draw.amplitude[index], draw.kernel[index]):
            before = self._if_present(index)
            draw.option[index], draw.amplitude[index], draw.kernel[index] = cell
            self._keep_only(before, index)

    def _keep_only(self, old: int | None, new: int | None) -> None:
        """After one term has changed, only what left it out still holds, under its `new` key."""
        self._others = {new: self._others[old]} if old in self._others else {}
        self._evidence = {
            (i, new, kernel): table
            for (i, key, kernel), table in self._evidence.items()
            if key == old
        }
