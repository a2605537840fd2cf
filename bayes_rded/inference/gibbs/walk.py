"""A compiled Metropolis walk over which terms are present, at what lag and with what prior.

It is a walk over models as in Madigan and York (1995).

It runs on a Gaussian likelihood whose Gram matrix is at hand, with all coefficients integrated out.
A member is a term at one lag. The present members sit in a fixed number of slots, and a visit to a
random slot offers it several others in turn, or emptiness. So one kind of move adds, drops, swaps
and changes lags, and the whole walk is reversible.
"""

from typing import NamedTuple

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs.kernels import compiled

_TRIES = 5  # offers at each visit
_COMPONENTS = 4  # amplitudes and shapes that an offer is averaged over
UNIFORMS = (_TRIES + 1, _COMPONENTS + 4)  # the random numbers that a visit takes


class Likelihood(NamedTuple):
    """The pool's inner products. The base is the terms that are always present, at one lag.

    A member's rows in `explained` and `left` are filled when the walk first meets it.
    """

    blocks: Array  # pair x column x column, for pairs (0, 0), (1, 0), (1, 1), (2, 0), ...
    with_base: Array  # member x column x base column
    score: Array  # member x column
    base_inverse: Array  # of the Cholesky factor of the base's posterior precision
    base_score: Array  # whitened
    met: Array  # member
    explained: Array  # member x column x base column: products with the whitened base
    left: Array  # member x column + 1 x column: its Gram matrix, then its score, given the base


class Proposals(NamedTuple):
    """What a slot is offered. Terms are the pool's, and the number after the last is emptiness."""

    moves: Array  # term x term: the chance of being offered the second while holding the first
    members: Array  # term x member: the chance of each member
    components: Array  # term x component: the chance of each amplitude and shape
    owner: Array  # member: its term
    member_weight: Array  # member: the log of its prior over its chance
    component_weight: Array  # term x component: the same, with the prior's normalising constant
    precisions: Array  # term x component x column x column
    selectable: Array  # term


@compiled
def walk(
    data: Likelihood,
    proposals: Proposals,
    log_odds: Array,
    start: Array,
    slots: int,
    uniforms: Array,
) -> Array:
    """The rows (member, component) that are present after a visit for each of the `uniforms`.

    `log_odds[n]` is the prior's for one more selectable term, when the pool has n present.
    """
    size, base = data.explained.shape[1:]
    count, held, rest = len(start), np.zeros((slots, 2), np.int64), np.zeros((slots, 2), np.int64)
    _copy(start, held, 0)
    inverse, white = np.zeros((0, base)), np.zeros(0)
    for row in range(count):
        inverse, white = _append(data, proposals, held[: row + 1], inverse, white)
    for numbers in uniforms:
        slot = min(int(numbers[0, 0] * slots), count)
        member = component = np.int64(-1)
        if slot < count:  # take it out; the rows before it keep their part of the factor
            member, component, count = held[slot, 0], held[slot, 1], count - 1
            _copy(held[slot + 1 : count + 1], rest, 0)
            _copy(rest[: count - slot], held[slot:], 0)
            inverse = inverse[: slot * size, : base + slot * size].copy()
            white = white[: slot * size]
            for row in range(slot, count):
                inverse, white = _append(data, proposals, held[: row + 1], inverse, white)
        held[count, 0], held[count, 1] = member, component
        _visit(data, proposals, log_odds, held[: count + 1], slots, inverse, white, numbers)
        if held[count, 0] >= 0:
            count += 1
            inverse, white = _append(data, proposals, held[:count], inverse, white)
    return held[:count]


@compiled
def _visit(
    data: Likelihood,
    proposals: Proposals,
    log_odds: Array,
    rows: Array,
    slots: int,
    inverse: Array,
    white: Array,
    uniforms: Array,
) -> None:
    """Redraw the last of the rows, which is -1 for an empty slot.

    Each offer is valued by an average over a few drawn components. What the slot holds is valued
    first, with its own component among them, which keeps the choice exact.
    """
    nobody, last, chosen = len(proposals.selectable), len(rows) - 1, 0
    taken = np.zeros(nobody + 1, np.bool_)
    for row in range(last):
        taken[proposals.owner[rows[row, 0]]] = True
        chosen += proposals.selectable[proposals.owner[rows[row, 0]]]
    # A set of n members has slots! / (slots - n)! arrangements, which share its probability.
    entry = log_odds[chosen] - np.log(slots - last)
    term = proposals.owner[rows[last, 0]] if rows[last, 0] >= 0 else nobody
    worth, measured, gram = 0.0, -1, data.left[0]
    block, solved = np.empty_like(data.blocks[0]), np.empty(gram.shape[1])
    for attempt, numbers in enumerate(uniforms):
        new_term = _pick(proposals.moves[term], numbers[0]) if attempt else term
        if taken[new_term]:
            continue
        member = component = np.int64(-1)
        value = 0.0
        if new_term != nobody:
            member = _pick(proposals.members[new_term], numbers[1]) if attempt else rows[last, 0]
            if member != measured:
                gram, measured = _given(data, rows[:last], member, inverse, white)[1], member
            value, spare = -np.inf, numbers[2]
            for number in range(_COMPONENTS):
                drawn = rows[last, 1]
                if attempt or number:
                    drawn = _pick(proposals.components[new_term], numbers[4 + number])
                part = _factor(gram, proposals.precisions[new_term, drawn], block, solved)
                part += proposals.component_weight[new_term, drawn]
                value = np.logaddexp(value, part)
                share = np.exp(part - value)  # keep one in proportion, reusing the random number
                if spare < share:
                    component, spare = drawn, spare / share
                else:
                    spare = (spare - share) / (1 - share)
            value += entry + proposals.member_weight[member] - np.log(_COMPONENTS)
        ratio = np.exp(value - worth) * proposals.moves[new_term, term]
        if not attempt or numbers[3] * proposals.moves[term, new_term] < ratio:
            term, worth, rows[last, 0], rows[last, 1] = new_term, value, member, component


@compiled
def _given(
    data: Likelihood, rows: Array, member: int, inverse: Array, white: Array
) -> tuple[Array, Array]:
    """A member's whitened products with the rows, and its Gram matrix above its score given them.

    `inverse` turns a column's products with the base and the rows into its whitened products with
    the rows, and `white` is their whitened score.
    """
    size, base = data.explained.shape[1:]
    explained, left = data.explained[member], data.left[member]
    if not data.met[member]:
        data.met[member] = True
        _copy(np.dot(data.with_base[member], data.base_inverse.T), explained, 0)
        _copy_block(data, member, member, left, 0)
        _copy(data.score[member : member + 1], left[size:], 0)
        _take_out(explained, data.base_score, left, left)
    cross = np.empty((size, inverse.shape[1]))
    _copy(explained, cross, 0)
    for row in range(len(rows)):
        _copy_block(data, member, rows[row, 0], cross, base + row * size)
    whitened, given = np.dot(cross, inverse.T), np.empty_like(left)
    _take_out(whitened, white, left, given)
    return whitened, given


@compiled
def _take_out(whitened: Array, white: Array, before: Array, after: Array) -> None:
    """A Gram matrix above its score, less what some whitened columns explain."""
    gram, score, size = np.dot(whitened, whitened.T), np.dot(whitened, white), len(whitened)
    for i in range(size):
        after[size, i] = before[size, i] - score[i]
        for j in range(size):
            after[i, j] = before[i, j] - gram[i, j]


@compiled
def products(data: Likelihood, members: Array) -> Array:
    """The members' Gram matrix, the base not taken out."""
    size = data.blocks.shape[1]
    out = np.empty((len(members) * size, len(members) * size))
    for row in range(len(members)):
        for column in range(len(members)):
            _copy_block(data, members[row], members[column], out[row * size :], column * size)
    return out


@compiled
def _copy_block(data: Likelihood, member: int, other: int, target: Array, first: int) -> None:
    later, earlier = max(member, other), min(member, other)
    block = data.blocks[later * (later + 1) // 2 + earlier]
    for i in range(len(block)):
        for j in range(len(block)):
            target[i, first + j] = block[i, j] if member == later else block[j, i]


@compiled
def _factor(gram: Array, prior: Array, block: Array, solved: Array) -> float:
    """(b' A^-1 b - log |A|) / 2 for A = gram + prior, where the score b lies below `gram`.

    Leaves A's Cholesky factor L in `block`, and L^-1 b in `solved`.
    """
    value, score = 0.0, gram[-1]
    for i in range(len(score)):
        left, pivot = score[i], gram[i, i] + prior[i, i]
        for j in range(i):
            total = gram[i, j] + prior[i, j]
            for k in range(j):
                total -= block[i, k] * block[j, k]
            block[i, j] = entry = total / block[j, j]
            left, pivot = left - entry * solved[j], pivot - entry**2
        block[i, i] = np.sqrt(max(pivot, 1e-12))
        solved[i] = left / block[i, i]
        value += solved[i] ** 2 / 2 - np.log(block[i, i])
    return value


@compiled
def _append(
    data: Likelihood, proposals: Proposals, rows: Array, inverse: Array, white: Array
) -> tuple[Array, Array]:
    """`inverse` and `white` with the last of the rows in them."""
    member, (height, width) = rows[-1, 0], inverse.shape
    whitened, gram = _given(data, rows[:-1], member, inverse, white)
    block, solved, size = np.empty_like(data.blocks[0]), np.empty(len(whitened)), len(whitened)
    _factor(gram, proposals.precisions[proposals.owner[member], rows[-1, 1]], block, solved)
    grown, through = np.zeros((height + size, width + size)), np.dot(whitened, inverse)
    _copy(inverse, grown, 0)
    for i in range(size):
        new, explained = grown[height + i], data.explained[member, i]
        for column in range(width):
            new[column] = -through[i, column]
        for column in range(len(explained)):
            new[column] -= explained[column]
        new[width + i] = 1
        for j in range(i):
            earlier, weight = grown[height + j], block[i, j]
            for column in range(len(new)):
                new[column] -= weight * earlier[column]
        for column in range(len(new)):
            new[column] /= block[i, i]
    return grown, np.concatenate((white, solved))


@compiled
def _copy(source: Array, target: Array, first: int) -> None:
    """Into the top rows, from column `first`. Assigning to a slice takes far longer to compile."""
    for i in range(source.shape[0]):
        row, destination = source[i], target[i, first:]
        for j in range(len(row)):
            destination[j] = row[j]


@compiled
def _pick(chances: Array, uniform: float) -> int:
    last = 0
    for position in range(len(chances)):
        if chances[position] > 0:
            last, uniform = position, uniform - chances[position]
            if uniform < 0:
                break
    return last
