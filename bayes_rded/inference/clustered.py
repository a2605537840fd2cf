"""The findings of the default engine: means over units, with bands that rest on whole units.

A noise model that weighs each row by how quiet it is finds the effect in a typical row, and is as
sure as that model is right. So the findings come from the same equation under a plain one. At each
of its modes the inner products are computed once, widened by leaving out each unit, and then serve
every step of the chains over the terms.
"""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple
from uuid import UUID, uuid4

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference import laplace
from bayes_rded.inference.gaussian.algebra import row_shares
from bayes_rded.inference.gaussian.curve_priors import Priors
from bayes_rded.inference.gaussian.draws import draw_coefficients
from bayes_rded.inference.gaussian.enumeration import Enumeration
from bayes_rded.inference.gaussian.gram import Gram, present
from bayes_rded.inference.gaussian.leaving_out import LeavingOut
from bayes_rded.inference.gaussian.scans import lag_columns
from bayes_rded.inference.modes.mode import Mode, swap_tables, tables_of
from bayes_rded.inference.modes.search import best_of, favoured, find_modes, mode_near, search
from bayes_rded.inference.modes.selection import Odds, weigh_terms
from bayes_rded.inference.settings import Sample, Sampling
from bayes_rded.inference.staggered import later_growth
from bayes_rded.inference.sweeps.chains import Chains
from bayes_rded.inference.workers import Workers
from bayes_rded.model.design import Design
from bayes_rded.model.effects import Effect
from bayes_rded.model.equation import Equation
from bayes_rded.model.lag_prior import IN_PROPORTION
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.terms import Driver, OwnPast, SecondDelay

_WEIGHTS = ("student_t", "time_scale", "level_scale")
_SURE, _KEPT, _DOUBTED = 0.95, 1e4, 0.03  # a share of draws; the most and least of a factor on odds
_NEGLIGIBLE = 0.01  # the rough inclusion of a driver that stays out of the chains
_LIKELIEST, _ROUNDS = 3, 3  # delays whose movement over time is widened at first; of adding more
_MENU, _OFFERS = 48, 200.0  # a sure driver's delays at most; a delay's chance over its probability
_COLUMNS, _CELLS = 2400, 3e7  # of all menus, and of those times the rows
_BRIEF = 1 / 3  # of those sizes, in a check's refit


def plain(design: Design, own: Parameters | None = None) -> Design:
    """With one weight for each unit, and no latent factor that could take up a driver's effect.

    Given the model's `own` draws, it has their `_favours`.
    """
    equation, terms = design.equation, list(design.equation.terms)
    if own is not None:
        for index, factor in enumerate(_favours(equation, own)):
            if factor != 1:
                terms[index] = replace(terms[index], delay=terms[index].delay.favoured(factor))
    error_model = replace(equation.error_model, **dict.fromkeys(_WEIGHTS, False))
    return replace(
        design, equation=replace(equation, terms=tuple(terms), error_model=error_model, plain=True)
    )


def _favours(equation: Equation, own: Parameters) -> Array:
    """Factors on each term's odds, where the model's `own` draws know better.

    Normal errors take a few wild rows at face value, so a driver that those draws leave out needs
    more evidence. And leaving out units tests only a mean effect, so one that surely acts
    differently in each unit stays in.
    """
    factors = np.sqrt(2 * np.mean(own.amplitude >= 0, axis=(0, 1))).clip(_DOUBTED, 1)
    factors[equation.varying[np.mean(own.effect_spread > 0, axis=(0, 1)) > _SURE]] = _KEPT
    return np.where([term.selectable for term in equation.terms], factors, 1.0)


def samples(
    design: Design, sampling: Sampling, workers: Workers
) -> tuple[Parameters, Generator[Sample, None, None]]:
    """The model's own draws, and ever better samples of the findings."""
    own_modes, modes = search([design, plain(design)], workers)
    with closing(laplace.short_samples(design, best_of(own_modes), sampling, workers)) as it:
        own = next(it).draws
    factors, design = _favours(design.equation, own), plain(design, own)
    found = best_of([favoured(design, mode, factors) for mode in modes])
    return own, laplace.short_chains(TermChains, design, *found, sampling, workers)


def brief_samples(
    design: Design, sampling: Sampling, like: Parameters | None
) -> Generator[Sample, None, None]:
    """For a check's refit, of a `plain` design or else of the model as it is."""
    _sites.clear()
    found = find_modes(design, Workers()) if like is None else mode_near(design, like)
    kind = partial(TermChains, menus=_BRIEF) if design.equation.plain else Chains
    return laplace.short_chains(kind, design, *found, sampling, Workers(), brief=True)


def judged_terms(equation: Equation) -> list[int]:
    """Those whose bands allow for how much the units disagree."""
    return [*equation.of_kind(Driver) | equation.of_kind(SecondDelay) | equation.of_kind(OwnPast)]


def likeliest(design: Design, tables: Array, indices: Iterable[int]) -> dict[int, Array]:
    """For each of these terms, the options at which it is `widened`."""
    own = design.equation.of_kind(OwnPast)
    return {
        index: np.argsort(-tables[index, : design.equation.terms[index].options])[
            : 1 if index in own else _LIKELIEST
        ]
        for index in indices
    }


def widened(gram: Gram, draw: Parameters, options: dict[int, Array]) -> Gram:
    """The draw's Gram matrix, with its `disagreement` among the latent blocks."""
    return gram.widened(disagreement(gram, draw, options))


def disagreement(gram: Gram, draw: Parameters, options: dict[int, Array]) -> Array:
    """The errors that leaving out units shows in some terms, as whitened columns.

    Those are sought in each lag's weight and, at the terms' `options`, in the movement over time
    and the growth with scale.
    """
    design, noise, judge = gram.design, gram.latent.noise, LeavingOut(gram, draw)
    own = [index for index in options if index in design.equation.of_kind(OwnPast)]
    errors = [design.growth[..., None][..., :0]]
    for group in filter(None, [own, *([index] for index in options if index not in own)]):
        steady, moving = [], []
        for index in group:
            delay, best = design.equation.terms[index].delay, options[index]
            shapes = [design.values(index, option, draw.carried).swapaxes(1, 2) for option in best]
            felt = design.gain(index, delay.growth[best])
            moving += [shape * gain[:, None] for shape, gain in zip(shapes, felt, strict=True)]
            steady.append(lag_columns(design, index))
            size = design.equation.terms[index].amplitudes[-1]
            errors.append(noise.white(size * later_growth(design, index)))
            if delay.growth.any():
                gains = design.gain(index, np.unique([*delay.growth[best], IN_PROPORTION]))
                steady += [shape * gain[:, None] for shape in shapes for gain in gains]
                sized = best[delay.growth[best] > 0]
                if sized.size:
                    errors.append(noise.white(_common_course(design, index, sized, draw.carried)))
        others, functions = judge.others(group), gram.priors.of(group[0], 0).functions[:, 1:]
        errors.append(judge.errors(others, noise.white(np.concatenate(steady, axis=2))))
        if functions.size:
            white = noise.white_curves(np.concatenate(moving, axis=2), functions)
            if judge.by_blocks:  # or else noisy times would lose their weight in the mean effect
                white = judge.apart_from(others, white, noise.white(np.dstack(moving)))
            errors.append(judge.errors(others, white))
    return np.concatenate(errors, axis=2)


def _common_course(design: Design, index: int, options: Array, carried: Array) -> Array:
    """What centring took off a driver, as units feel it at these options: time x unit x option.

    The shocks take up only what all feel alike. Left out, this would shrink an effect that grows.
    """
    term = design.equation.of_kind(Driver)[index]
    delay, centre = term.delay, term.centre_series(design.equation.window)
    pushes = delay.pushes(delay.profiles[options, None], options, carried)[:, 0]
    course = term.at(centre - centre.mean(axis=0), pushes).swapaxes(1, 2)
    return term.amplitudes[-1] * course * design.gain(index, delay.growth[options]).T


def resample_units(design: Design, draws: Parameters, rng: np.random.Generator) -> None:
    """Where units' effects differ, make the common one a Bayesian bootstrap's mean of them.

    The model's own is too sure: a unit's scale reflects its effect, so growth with scale takes up
    some or all of how units differ. No fitted value changes. The draws share their discrete parts.
    """
    equation, draw, units = design.equation, draws[0], design.growth.shape[1]
    evenness = np.full(units, max(units - 4, 1) / units)  # gives the mean Student's variance
    for row, index in enumerate(equation.varying.tolist()):
        option, feature = draw.option[index], equation.features[index].start
        growth = equation.terms[index].delay.growth[option]
        if draw.amplitude[index] < 0 or not (growth or draw.effect_spread[row]):
            continue
        gain = design.gain(index, growth)
        common = draws.coefficient[:, feature] @ equation.averaging(index, option)
        apart = np.outer(common, gain - 1) + draws.unit_effect[:, row]
        shift = np.sum(rng.dirichlet(evenness, len(draws)) * apart, axis=1)
        if belief := equation.beliefs.get(equation.terms[index].name):  # it must still hold
            trial = draws.copy()
            trial.coefficient[:, feature] += np.outer(shift, equation.basis.one)
            ends = Effect(equation, [index]).response(trial, belief.step, design.damping())[:, -1]
            shift *= (belief.sign * ends > 0) & (not belief.sd)
        draws.coefficient[:, feature] += np.outer(shift, equation.basis.one)
        draws.unit_effect[:, row] -= np.outer(shift, gain)
        if equation.error_model.baseline:
            usual = design.usual(index, option, draw.carried)
            draws.unit_coefficient[..., 0] -= np.outer(shift, gain * usual)


class _Base:
    """A mode's widened Gram matrix, with a menu of delays for each term that may matter."""

    def __init__(self, design: Design, mode: Mode, menus: float, rng: np.random.Generator) -> None:
        equation, self._draw, self._menus = design.equation, mode.draw, menus
        gram = Gram.at(design, Priors(equation), mode.draw, mode.rows)
        guess = mode.tables + swap_tables(mode.odds)
        near = guess.sum(axis=1) > _NEGLIGIBLE
        near = np.isin(equation.leader, equation.leader[near | (mode.draw.amplitude >= 0)])
        options = likeliest(design, guess, [i for i in judged_terms(equation) if near[i]])
        # A delay that was not widened has an unfair claim, so one that wins is widened in turn.
        for _ in range(_ROUNDS):
            self.gram = widened(gram, mode.draw, options)
            odds = weigh_terms(self.gram, mode.draw, near, Odds.unknown(equation), sized=True)
            tables = tables_of(odds)
            winners = [
                index
                for index in equation.drivers
                if index in options
                and np.delete(tables[index], options[index]).max(initial=0) > 0.5
            ]
            if not winners:
                break
            for index, more in likeliest(design, tables, winners).items():
                options[index] = np.union1d(options[index], more)
        self.tables = np.where(near[:, None], tables, mode.tables)
        self.chances = self._chances(near[:, None] * (self.tables + swap_tables(odds)), odds)
        # Systematic sampling, so that a menu is spread evenly over the delays.
        ends = self.chances.cumsum(axis=1) + rng.random(len(near))[equation.leader, None]
        offered = (np.floor(ends) > np.floor(ends - self.chances)) | (self.chances == 1)
        self.gram.add([(index, option) for index, option in np.argwhere(offered).tolist()])
        self.gram.complete()

    def _chances(self, tables: Array, odds: Odds) -> Array:
        equation = self.gram.design.equation
        wanted = np.sqrt(tables.sum(axis=1).clip(max=1))
        guess = row_shares(tables) + 0.3 * row_shares(tables_of(odds, 0.5)) * (wanted > 0)[:, None]
        sizes = np.array([term.width * equation.basis.size for term in equation.terms])
        budget = self._menus * min(_COLUMNS, _CELLS / self.gram.design.growth.size)
        factors = np.full(len(tables), _OFFERS)
        most = self._menus * _MENU * wanted
        while True:
            chances = (factors[:, None] * guess).clip(max=1)
            counts = chances.sum(axis=1)
            if (counts * sizes)[equation.drivers].sum() > budget and most.max() > 2:
                most *= 0.9
            elif not (counts > most.clip(2)).any():
                break
            factors[counts > most.clip(2)] *= 0.8
        for index, option in present(self._draw):
            chances[index, option] = 1
        np.maximum.at(chances, equation.leader, chances.copy())
        return chances[equation.leader]


@dataclass(frozen=True, eq=False)
class _Site:
    """A mode, whose `base` is made wherever it is first needed. That is too large to send."""

    design: Design
    mode: Mode
    menus: float
    seed: np.random.SeedSequence
    name: tuple[UUID, int]  # of its chains, and its own among their modes

    def __reduce__(self) -> tuple[Callable[..., "_Site"], tuple]:
        return _received, (self.design, self.mode, self.menus, self.seed, self.name)

    @cached_property
    def base(self) -> _Base:
        return _Base(self.design, self.mode, self.menus, np.random.default_rng(self.seed))


_sites: dict[tuple[UUID, int], _Site] = {}  # in a worker, of the latest chains: they may go on


def _received(*given: Any) -> _Site:
    site = _Site(*given)
    if any(chains != site.name[0] for chains, _ in list(_sites)):
        _sites.clear()
    return _sites.setdefault(site.name, site)


class _Stretch(NamedTuple):
    """Some steps of a chain."""

    chain: tuple[Parameters, np.random.Generator]  # where it now stands
    draws: Parameters  # step x draw
    tables: Array  # step x term x option
    menus: tuple[Array, Array]  # its base's chances and tables


def _advance(
    chains: list[tuple[_Site, Parameters, np.random.Generator]], turns: range, keep: int
) -> list[_Stretch]:
    stretches = []
    for site, start, generator in chains:
        base, draws, tables = site.base, [], []
        draw, rng = deepcopy((start, generator))
        terms = Enumeration(base.gram, draw, rng, base.chances, tied_effects=False)
        for turn in turns:
            tables.append(terms.sweep(turn))
            some = draw_coefficients(base.gram, terms.terms(), draw, keep, rng)[0]
            resample_units(base.gram.design, some, rng)
            draws.append(some.kept())
        steps = Parameters.join(draws), np.array(tables, dtype=np.float32)
        stretches.append(_Stretch((draw, rng), *steps, (base.chances, base.tables)))
    return stretches


class TermChains:
    """As `Chains`, but only the terms move."""

    def __init__(
        self,
        design: Design,
        modes: list[Mode],
        mode_of: Array,
        sampling: Sampling,
        workers: Workers,
        menus: float = 1.0,
    ) -> None:
        """`menus` is their share of the usual size."""
        self._mode_of, self._workers = mode_of, workers
        seeds = np.random.SeedSequence([sampling.seed or 0, 1]).spawn(len(modes) + len(mode_of))
        name = uuid4()
        sites = [_Site(design, mode, menus, seeds.pop(), (name, n)) for n, mode in enumerate(modes)]
        self._sites = [sites[number] for number in mode_of]
        self._chains = [(modes[n].draw, np.random.default_rng(seeds.pop())) for n in mode_of]
        self._menus: dict[int, tuple[Array, Array]] = {}
        self._draws: list[Parameters] = []
        self._tables: list[Array] = []

    def close(self) -> None:
        self._sites.clear()

    def until(self, sweeps: int, keep: int) -> tuple[Parameters, Array]:
        turns = range(sum(tables.shape[1] for tables in self._tables), sweeps)
        order = np.argsort(self._mode_of, kind="stable")
        halves = np.array_split(order, 1 + self._workers.parallel)
        tasks = [
            ([(self._sites[n], *self._chains[n]) for n in half], turns, keep) for half in halves
        ]
        done = [stretch for half in self._workers.map(_advance, tasks) for stretch in half]
        chains, draws, tables, menus = zip(*(done[place] for place in order.argsort()), strict=True)
        self._chains, self._menus = list(chains), dict(zip(self._mode_of, menus, strict=True))
        self._draws = [*(each[:, :, :keep] for each in self._draws), Parameters.join(draws)]
        self._draws = [Parameters.join(self._draws, partial(np.concatenate, axis=1))]
        self._tables = [np.concatenate([*self._tables, np.array(tables)], axis=1)]
        return self._draws[0], self._tables[0]

    def smoothed(self, number: int, tables: Array, sweeps: int) -> Array:
        """The mean `tables`, where each delay that was offered by chance stands for many."""
        chances, guess = self._menus[number]
        unsure = chances < 1
        rest = np.sum(tables * unsure, axis=1, keepdims=True) * row_shares(guess * unsure)
        return np.where(chances.any(axis=1, keepdims=True), np.where(unsure, rest, tables), guess)
