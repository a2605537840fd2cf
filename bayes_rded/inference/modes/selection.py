"""Weigh every delay of every term at one position, and move to the likeliest set of them."""

from typing import NamedTuple

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import log_sum
from bayes_rded.inference.gaussian.enumeration import Enumeration, cell_prior
from bayes_rded.inference.gaussian.gram import Gram, Scan
from bayes_rded.inference.gaussian.unit_block import slope_evidence
from bayes_rded.inference.modes.position import Position
from bayes_rded.model.parameters import Parameters, optional_spread

_ALIKE = 0.3  # the correlation from which a term is also weighed in the place of a present one
_TRIED, _PROMISING = 3, -4.0  # a term's best options are tried if its rough log odds reach this
_SPREADS = np.array([optional_spread(quantile) for quantile in np.linspace(0.505, 0.995, 30)])
_DIFFERS = 1.5  # the log Bayes factor from which a mode has an effect that differs between units


class Odds(NamedTuple):
    """Rough log odds of each term at each option: term x option."""

    beside: Array  # against its absence, with all other terms as they are
    instead: Array  # against the present term that is most like it
    certain: Array  # term: whether it cannot be absent


def weigh(position: Position) -> Odds:
    gram, draw, equation = position.gram, position.draw, position.gram.design.equation
    shape = len(equation.terms), max(term.options for term in equation.terms)
    beside, instead = np.full((2, *shape), -np.inf)
    replaceable = [index for index in equation.selectable if draw.amplitude[index] >= 0]
    without = {index: gram.terms(draw, index) for index, _ in position.terms.members}

    def log_odds(index: int, scan: Scan, leaving: int) -> Array:
        products = scan.beside(without.get(leaving, position.terms))
        evidence = gram.priors[index].mean_evidence(*products, rough=True)
        cells = cell_prior(equation, draw, index)
        with np.errstate(divide="ignore"):
            prior = equation.terms[index].lag_prior * cells[1:].sum() / (cells[0] or 1)
            return evidence + np.log(prior)

    for index in sorted(range(shape[0]), key=lambda index: draw.amplitude[index] < 0):
        term = equation.terms[index]
        if term.options == 1 and not term.selectable:
            beside[index, 0] = 0
            continue
        scan = gram.scan(gram.design.series[index], term.profiles, gram.priors[index])
        beside[index, : term.options] = log_odds(index, scan, index)
        if draw.amplitude[index] < 0 and replaceable:
            alike = [_likeness(gram, scan, (other, draw.option[other])) for other in replaceable]
            if max(alike) > _ALIKE:
                rival = replaceable[int(np.argmax(alike))]
                instead[index, : term.options] = log_odds(index, scan, rival) - log_sum(
                    beside[rival]
                )
    return Odds(beside, instead, np.array([not term.selectable for term in equation.terms]))


def _likeness(gram: Gram, scan: Scan, member: tuple[int, int]) -> float:
    columns = gram.columns[member]
    sizes = np.outer(gram.matrix[columns, columns], scan.own.diagonal()).clip(1e-300)
    return np.abs(scan.cross[columns] / np.sqrt(sizes)).max()


def improved(position: Position, odds: Odds) -> Parameters:
    """The draw with the likeliest terms and delays, and with the effects that differ set free."""
    gram, draw, equation = position.gram, position.draw.copy(), position.gram.design.equation
    best = np.maximum(odds.beside, odds.instead)
    totals = np.where(odds.certain, np.inf, log_sum(best, 1))
    order = [index for index in np.argsort(-totals).tolist() if totals[index] > _PROMISING]
    tried = {index: np.argsort(-best[index])[:_TRIED].tolist() for index in order}
    gram.add([(i, option) for i in order for option in tried[i] if np.isfinite(best[i, option])])
    terms = Enumeration(gram, draw, None)
    for _ in range(2):
        for index in dict.fromkeys([*order, *terms.menus]):
            terms.update(index)
        for index in terms.replaceable().tolist():
            terms.swap(index)
    stayed = (draw.amplitude >= 0) & (position.draw.amplitude >= 0)
    stayed &= draw.option == position.draw.option
    for row, index in enumerate(equation.varying.tolist()):
        if (
            draw.effect_spread[row]
            and tried.get(index, [draw.option[index]])[0] != draw.option[index]
        ):
            draw = _better(position, draw, index, tried[index][0])
        elif stayed[index] and not draw.effect_spread[row]:
            draw.effect_spread[row] = _effect_spread(position, index)
    return draw


def _better(position: Position, draw: Parameters, index: int, option: int) -> Parameters:
    """The draw, or the same with another delay for an effect that differs between units."""
    gram, trial = position.gram, draw.copy()
    trial.option[index] = option

    def log_odds(each: Parameters) -> float:
        prior = gram.design.equation.terms[index].lag_prior[each.option[index]]
        return Gram.at(gram.design, gram.priors, each, position.rows).log_marginal(each) + np.log(
            prior
        )

    return max(draw, trial, key=log_odds)


def _effect_spread(position: Position, index: int) -> float:
    latent, option = position.gram.latent, position.draw.option[index]
    feature = latent.design.values(index, option)[:, 0, :, None]
    information = latent.units.information(latent.noise.white(feature))
    evidence = slope_evidence(information, position.slope_scores(feature), _SPREADS)
    return _SPREADS[evidence.argmax()] * (log_sum(evidence) - np.log(len(evidence)) > _DIFFERS)
