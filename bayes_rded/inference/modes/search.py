"""Find the modes from several starts, and weigh them by their evidence.

Persistence can be put down to the own past, the baselines, the noise or reading errors, and each of
those explanations may be a mode of its own. So there is a start for each.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import log_sum
from bayes_rded.inference.gaussian.gram import present
from bayes_rded.inference.gaussian.scans import lag_columns
from bayes_rded.inference.modes.climb import Climb
from bayes_rded.inference.modes.mode import Mode, mode_at
from bayes_rded.inference.modes.position import Position
from bayes_rded.inference.modes.selection import Odds, improved, weigh
from bayes_rded.inference.workers import Workers, warm_up
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters

_ROUNDS, _STEPS = 6, 15  # of choosing the terms, and of the climb after each
_OPENING_KERNEL = 3
_WIDE = 5.0  # a sd of baselines that leaves them free
_NEGLIGIBLE, _HOPELESS = 5.0, 20.0  # nats below the best mode: at the end, and on the way


class _Needless(Exception):
    """A climb that can add nothing to a known mode."""


def find_modes(design: Design, workers: Workers) -> tuple[list[Mode], Array]:
    """The modes that matter, the best first, and their probabilities. No seed enters them."""
    return best_of(*search([design], workers))


def search(designs: list[Design], workers: Workers) -> list[list[Mode]]:
    """For each design, the modes that its starts lead to."""
    if workers.executor is None:
        warm_up(workers.cores, __name__)
    found = workers.map(_first_modes, [(design,) for design in designs])
    known = [max(modes, key=lambda mode: mode.log_evidence) for modes in found]
    starts = [
        (number, draw)
        for number, (design, best) in enumerate(zip(designs, known, strict=True))
        for draw in _other_starts(design, best.draw)
    ]
    starts.sort(key=lambda start: -start[1].reading_scale)  # those climb slowest
    others = workers.map(_mode_from, [(designs[n], draw, known[n]) for n, draw in starts])
    for (number, _), mode in zip(starts, others, strict=True):
        found[number] += [mode] if mode else []
    return found


def best_of(found: list[Mode]) -> tuple[list[Mode], Array]:
    """As `find_modes`, from those that were found."""
    found, modes = sorted(found, key=lambda mode: -mode.log_evidence), list[Mode]()
    for mode in found:
        close = mode.log_evidence > found[0].log_evidence - _NEGLIGIBLE
        if close and not any(kept.holds(mode.draw) for kept in modes):
            modes.append(mode)
    evidence = np.array([mode.log_evidence for mode in modes])
    return modes, np.exp(evidence - log_sum(evidence))


def favoured(design: Design, mode: Mode, factors: Array) -> Mode:
    """A mode that was found before the `design` multiplied each term's prior odds by a factor."""
    shift, chances = np.log(factors)[:, None], mode.tables.sum(axis=1).clip(max=1)
    odds = mode.odds._replace(beside=mode.odds.beside + shift, instead=mode.odds.instead + shift)
    evidence = mode.log_evidence + np.log1p(chances * (factors - 1)).sum()
    if ((factors > 1) & (odds.totals > 0) & (mode.draw.amplitude < 0)).any():
        with threadpool_limits(1):
            mode = _top(Climb(design, mode.draw, mode.rows, loose=False), odds)
        odds = mode.odds
    return replace(mode, odds=odds, log_evidence=evidence)


def mode_near(design: Design, draw: Parameters) -> tuple[list[Mode], Array]:
    """As `find_modes`, from one start that is thought to be close."""
    rows = design.normal_rows(draw)
    mode = _top(Climb(design, draw, rows, loose=False), Odds.unknown(design.equation))
    return [mode], np.ones(1)


def _opening(design: Design) -> Parameters:
    """No covariates, and all persistence left to the own past."""
    equation, draw = design.equation, design.equation.blank(design.growth.shape[1])
    switches, factors = equation.error_model, len(equation.parts) - equation.error_model.factors
    draw.option[:] = [term.delay.prior.argmax() for term in equation.terms]
    draw.unit_spread, draw.time_spread = 0.5 * switches.unit_scale, 0.5 * switches.time_scale
    draw.degrees_of_freedom = 10.0 if switches.student_t else np.inf
    draw.shock_scale, draw.shock_autocorrelation = 1.0 * switches.shocks, 0.3 * switches.shocks
    if equation.groups:
        draw.group_scale, draw.group_autocorrelation = 0.5, 0.3
    draw.part_spread[:] = np.where(np.arange(len(equation.parts)) < factors, 0.5, 0.05)
    draw.mundlak_spread[equation.part_of_mundlak] = draw.part_spread[equation.part_of_mundlak]
    return draw


def _other_starts(design: Design, draw: Parameters) -> list[Parameters]:
    """A mode's draw, with its persistence put down to each of the other parts in turn."""
    switches, starts = design.equation.error_model, []
    if switches.baseline:
        starts.append(apart := replace(draw.copy(), autocorrelation=0.0))
        apart.part_spread[0], apart.mundlak_spread[0] = _WIDE, _WIDE * bool(draw.mundlak_spread[0])
    if switches.autocorrelation:
        starts.append(noisy := draw.copy())
        noisy.autocorrelation = 0.95 if draw.autocorrelation < 0.7 else 0.0
        if switches.baseline and draw.autocorrelation < 0.7:
            noisy.part_spread[0], noisy.mundlak_spread[0] = _WIDE, apart.mundlak_spread[0]
    if switches.reading_error:
        scale = np.exp(np.log(design.noise_scale(draw))[design.observed].mean())
        blurred = {"reading_scale": 0.6 * scale, "autocorrelation": 0.3 * switches.autocorrelation}
        starts.append(replace(draw.copy(), log_scale=draw.log_scale - 0.7, **blurred))
    return starts


def _first_modes(design: Design) -> list[Mode]:
    """The opening's mode, and that to which it leads once all of its effects are carried on.

    A climb without covariates suits the own past to the noise. Drivers then come in undoing it,
    and none can stop doing so unless the others and the noise change with it.
    """
    first = _top(_start(design, _opening(design), None), Odds.unknown(design.equation))
    draw = first.draw.copy()
    for index, option in present(draw):
        draw.option[index] = design.equation.terms[index].delay.carrying(option)
    if (draw.option != first.draw.option).any():
        with suppress(_Needless):
            return [first, _top(Climb(design, draw, first.rows, loose=False), first.odds, first)]
    return [first]


def _mode_from(design: Design, draw: Parameters, known: Mode) -> Mode | None:
    """Nothing if the climb leads to the `known` mode, or has no hope of coming near it."""
    with suppress(_Needless):
        return _top(_start(design, draw, known), known.odds, known)
    return None


def _start(design: Design, draw: Parameters, known: Mode | None) -> Climb:
    """From the draw's sds and correlations, without covariates and with nothing to undo."""
    terms, draw = design.equation.terms, draw.copy()
    draw.amplitude[:] = [-1 if t.optional else max(len(t.amplitudes) - 2, 0) for t in terms]
    draw.option[:] = draw.option[design.equation.leader]
    draw.kernel[:], draw.effect_spread[:], draw.carried[:] = _OPENING_KERNEL, 0, 0
    return Climb(design, draw, known.rows if known else design.equation.family.opening_rows(design))


def _top(climb: Climb, odds: Odds, known: Mode | None = None) -> Mode:
    """Climb, and choose the terms, by turns.

    Candidates that the `odds` put far out are weighed again only at a top that is the highest yet.
    """

    def behind() -> float:
        return -np.inf if known is None else known.log_climbed - climb.log_evidence()

    def give_up() -> bool:
        if known is None or climb.loose:
            return False
        hopeless = (gap := behind()) > _HOPELESS + _STEPS / 2 * climb.promise
        return hopeless or (gap > 0 and climb.steps > 0 and known.holds(climb.position.draw))

    for turn in range(not climb.loose, _ROUNDS):
        near = climb.run(_STEPS if turn else 2 if known else 3, give_up)
        while turn and not give_up() and climb.add_factor():
            near = climb.run(_STEPS, give_up)
        if give_up():
            raise _Needless
        # Only from the opening may drivers come in undoing an own past that was found without them.
        if climb.position.draw.carried.size and (turn or known is None):
            climb.go_to(_with_carried(climb.position), climb.position.rows)
        position, last = climb.position, turn == _ROUNDS - 1
        far, top = odds.far(position.draw), turn > 1 or (turn and near)
        odds = weigh(position, ~far, odds, hasty=climb.loose)
        draw = improved(position, odds)
        stays = _choices(draw) == _choices(position.draw)
        if (last or (stays and top)) and behind() < 0:
            odds = weigh(position, far, odds)
            if (far & ~odds.far(position.draw)).any():
                draw = improved(position, odds)
                stays = _choices(draw) == _choices(position.draw)
        if last or (stays and top):
            break
        if not stays or climb.loose:
            climb.loose = False
            climb.go_to(draw, position.rows)
    return mode_at(climb, odds)


def _with_carried(position: Position) -> Parameters:
    """The draw, with what its own past carries over when its drivers have free weights on all lags.

    At their own delays, one that undoes the own past would hold that to the weights that it undoes.
    """
    gram, draw, equation = position.gram, position.draw, position.gram.design.equation
    free = [
        term.amplitudes[-1] * lag_columns(gram.design, index)
        for index, term in enumerate(equation.terms)
        if term.delay.further and draw.amplitude[index] >= 0
    ]
    if free:
        gram = gram.widened(gram.latent.noise.white(np.concatenate(free, axis=2)))
    terms, means = gram.terms(draw), Parameters.join([draw])
    gram.write(terms, terms.colour(terms.score[:, None]), means)
    return replace(draw.copy(), carried=equation.carried_over(means)[0])


def _choices(draw: Parameters) -> tuple[list[int], list[bool]]:
    return np.where(draw.amplitude < 0, -1, draw.option).tolist(), (draw.effect_spread > 0).tolist()
