"""Weigh every delay of every term at one position, and move to the likeliest set of them."""

from copy import copy
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import log_sum
from bayes_rded.inference.gaussian.enumeration import Enumeration, cell_prior
from bayes_rded.inference.gaussian.gram import Gram, Scan
from bayes_rded.inference.gaussian.scans import LagScan
from bayes_rded.inference.gaussian.unit_block import slope_evidence
from bayes_rded.inference.modes.position import Position
from bayes_rded.model import priors
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters

_ALIKE = 0.3  # the correlation from which a term is also weighed in the place of a present one
_TRIED, _PROMISING = 3, -4.0  # a term's best options are tried if its rough log odds reach this
_MOST_NEW = 8
# Stretches of the prior of the units' effects' sd, finer in its tail: their shares, and middles.
_SHARES = np.append(np.full(19, 0.05), 0.05 / 2 ** np.array([1, 2, 3, 4, 4]))
_SDS = priors.EFFECT_SPREAD.median * np.tan(np.pi / 2 * (_SHARES.cumsum() - _SHARES / 2))
_DIFFERS = 1.5  # the log Bayes factor from which a mode has an effect that differs between units
_LARGE = 1.0  # an sd of units' effects that is far in its prior's tail


class Odds(NamedTuple):
    """Rough log odds of each term at each option: term x option."""

    beside: Array  # against its absence, with all other terms as they are
    instead: Array  # against the present term that is most like it
    certain: Array  # term: whether it cannot be absent

    @classmethod
    def unknown(cls, equation: Equation) -> "Odds":
        shape = len(equation.terms), max(term.options for term in equation.terms)
        certain = np.array([not term.optional for term in equation.terms])
        return cls(np.full(shape, -np.inf), np.full(shape, -np.inf), certain)

    @property
    def totals(self) -> Array:
        """Each term's, over its options and in its better place."""
        return np.where(self.certain, np.inf, log_sum(np.maximum(self.beside, self.instead), 1))

    def far(self, draw: Parameters) -> Array:
        """Whether each term is absent from the draw, and was weighed and found wanting."""
        return np.isfinite(self.totals) & (self.totals <= _PROMISING) & (draw.amplitude < 0)


def weigh(position: Position, which: Array, earlier: Odds, *, hasty: bool = False) -> Odds:
    """The `earlier` odds, with those of some terms weighed again.

    An effect that differs between units is weighed together with those differences.
    """
    draw, varied = position.draw, position.gram.design.equation.varied(position.draw)
    odds = weigh_terms(position.gram, draw, which & ~varied, earlier, hasty=hasty)
    for index in np.flatnonzero(which & varied).tolist():
        here = _with_one_effect(position, index)
        slopes = log_sum(_slope_evidence(here, index), 1)
        odds = weigh_terms(here.gram, draw, np.arange(len(which)) == index, odds, hasty=hasty)
        odds.beside[index, : len(slopes)] += slopes
    return odds


def weigh_terms(
    gram: Gram,
    draw: Parameters,
    which: Array,
    earlier: Odds,
    *,
    hasty: bool = False,
    sized: bool = False,
) -> Odds:
    """Unless `sized`, growth with the units' scale is tried only for a present term."""
    equation = gram.design.equation
    beside, instead = np.where(which[:, None], -np.inf, [earlier.beside, earlier.instead])
    held = equation.varied(draw) & ~which
    present = [(i, int(draw.option[i])) for i in equation.selectable if draw.amplitude[i] >= 0]
    without = cache(partial(gram.terms, draw))
    for index in sorted(
        np.flatnonzero(which).tolist(), key=lambda index: draw.amplitude[index] < 0
    ):
        term, absent = equation.terms[index], draw.amplitude[index] < 0
        if term.options == 1 and not term.optional:
            beside[index, 0] = 0
            continue
        cells, own = cell_prior(equation, draw, index), np.s_[index, : term.options]
        if not cells[1:].any():
            continue
        with np.errstate(divide="ignore"):
            log_prior = np.log(term.delay.prior * cells[1:].sum() / (cells[0] or 1))
        scan = LagScan(gram, index, draw.carried, sized=sized or not absent, hasty=hasty)
        beside[own] = log_prior + scan.log_evidence(without(None if absent else index))
        if term.selectable and absent and present:
            alike = [_likeness(gram, scan.scans[0], leaving) for leaving in present]
            if max(alike) > _ALIKE:
                leaving, _ = present[int(np.argmax(alike))]
                if held[leaving]:
                    continue
                instead[own] = (
                    log_prior + scan.log_evidence(without(leaving)) - log_sum(beside[leaving])
                )
    return Odds(beside, instead, earlier.certain)


def _with_one_effect(position: Position, index: int) -> Position:
    """The position with this term's effect alike in all units."""
    gram, draw = position.gram, position.draw.copy()
    draw.effect_spread[gram.design.equation.varying == index] = 0
    return Position(Gram.at(gram.design, gram.priors, draw, position.rows), draw, position.rows)


def _likeness(gram: Gram, scan: Scan, member: tuple[int, int]) -> float:
    columns = gram.columns[member]
    sizes = np.outer(gram.matrix[columns, columns], scan.own.diagonal()).clip(1e-300)
    return np.abs(scan.cross[columns] / np.sqrt(sizes)).max()


def _slope_evidence(position: Position, index: int) -> Array:
    """For units' own effects about their mean: option x sd, with the sd's prior."""
    latent, design = position.gram.latent, position.gram.design
    term = design.equation.terms[index]
    options = np.flatnonzero(term.delay.growth == 0)
    shapes = term.delay.profiles[options, None]
    profiles = term.delay.pushes(shapes, options, position.draw.carried)[:, 0].T
    features = design.lagged(index)[:, 0] - design.usual(index, 0)[:, None]
    information = latent.units.information(latent.noise.white(features))
    information = np.sum(information @ profiles * profiles, axis=1).clip(0)
    scores = position.slope_scores(features) @ profiles
    scores -= information * scores.sum(axis=0) / information.sum(axis=0).clip(1e-300)
    each = [slope_evidence(information, scores, sd) for sd in _SDS]
    return (np.transpose(each) + np.log(_SHARES))[term.delay.alike]


def entrances(position: Position, odds: Odds) -> tuple[Array, Array]:
    """Rough log odds of being in with units' own effects, and their sd: each term x option.

    A plain model's chains make no such move.
    """
    equation, draw = position.gram.design.equation, position.draw
    logs, sds = np.full_like(odds.beside, -np.inf), np.ones_like(odds.beside)
    for row, index in enumerate([] if equation.plain else equation.varying.tolist()):
        term = equation.terms[index]
        if term.selectable and draw.effect_spread[row]:
            logs[index], sds[index] = odds.beside[index], draw.effect_spread[row]
        elif term.selectable and draw.amplitude[index] < 0:
            evidence, own = (
                _slope_evidence(position, index),
                np.s_[index, : term.options],
            )
            logs[own] = odds.beside[own] + log_sum(evidence, 1)
            sds[own] = _SDS[evidence.argmax(axis=1)]
    return logs, sds


def improved(position: Position, odds: Odds) -> Parameters:
    """The draw with the likeliest terms and delays, and with the effects that differ set free."""
    gram, draw, equation = copy(position.gram), position.draw.copy(), position.gram.design.equation
    best, totals = np.maximum(odds.beside, odds.instead), odds.totals
    order = [index for index in np.argsort(-totals).tolist() if totals[index] > _PROMISING]
    order = order[: np.sum(draw.amplitude >= 0) + _MOST_NEW]
    tried = {index: np.argsort(-best[index])[:_TRIED].tolist() for index in order}
    members = [(i, option) for i in order for option in tried[i] if np.isfinite(best[i, option])]
    leader, members = equation.leader, [*members, *gram.columns]
    members = [(k, o) for i, o in members for k in np.flatnonzero(leader == leader[i]).tolist()]
    gram.add(list(dict.fromkeys(members)))
    terms = Enumeration(gram, draw, None)
    for _ in range(2):
        for index in dict.fromkeys([*order, *terms.menus]):
            terms.update(index)
        for index in terms.replaceable().tolist():
            terms.swap(index)
    stayed = (draw.amplitude >= 0) & (position.draw.amplitude >= 0)
    stayed &= draw.option == position.draw.option
    for row, index in enumerate(equation.varying.tolist()):
        if draw.effect_spread[row]:
            likeliest = int(odds.beside[index].argmax())
            draw = _better(position, draw, index, likeliest, draw.effect_spread[row])
        elif stayed[index]:
            draw = _set_free(position, odds, draw, index)
    return draw


def _set_free(position: Position, odds: Odds, draw: Parameters, index: int) -> Parameters:
    """The draw with units' own effects for this term, if the data call for them.

    Large ones may go with another delay, which the term would not take without them.
    """
    equation = position.gram.design.equation
    evidence = _slope_evidence(position, index)
    totals, cells, own = log_sum(evidence, 1), evidence.argmax(axis=1), draw.option[index]
    if totals[own] > _DIFFERS:
        draw.effect_spread[equation.varying == index] = _SDS[cells[own]]
        return draw
    gains = totals + odds.beside[index, : len(totals)] - odds.beside[index, own]
    best = int(np.where(_SDS[cells] > _LARGE, gains, -np.inf).argmax())
    if _SDS[cells[best]] <= _LARGE or gains[best] < _PROMISING:
        return draw
    return _better(position, draw, index, best, _SDS[cells[best]], np.log(_SHARES[cells[best]]))


def _better(
    position: Position, draw: Parameters, index: int, option: int, sd: float, gain: float = 0.0
) -> Parameters:
    """The draw, or the same with another delay and this sd of the units' own effects.

    `gain` is in the log prior of that sd.
    """
    if option == draw.option[index]:
        return draw
    gram, equation, trial = position.gram, position.gram.design.equation, draw.copy()
    trial.option[[index, *equation.tied_to(index, draw.amplitude)]] = option
    trial.effect_spread[equation.varying == index] = sd

    def log_odds(each: Parameters) -> float:
        marginal = Gram.at(gram.design, gram.priors, each, position.rows).log_marginal(each)
        return marginal + np.log(equation.terms[index].delay.prior[each.option[index]])

    return trial if log_odds(trial) + gain > log_odds(draw) else draw
