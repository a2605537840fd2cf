"""What the chains so far say about where to jump: a pool of terms and lags, and a typical drift."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs.gram import Member
from bayes_rded.model import observation
from bayes_rded.model.design import Design
from bayes_rded.model.equation import Equation
from bayes_rded.model.observation import precision_bands, weighted
from bayes_rded.model.parameters import Parameters

POOL_COLUMNS = 7500  # at most; their Gram matrix takes 225 MB in each process
_POOL_WORK = 3e10  # the most members^2 x rows, which is what that matrix costs
_LEAST_PROBABILITY = 1e-7  # of a member of the pool
_MOST_PRESENT_COLUMNS = 160  # a walk's cost grows with their fourth power
_COVERED = 0.97  # of a term's table
_DRAWS = 200  # that set the typical drift
_TANGLE, _TANGLED = 0.25, 2  # the least correlation of an entangled term, and the most such terms
_APART = 4  # sweeps in which a chain should forget its terms and lags,
_STICKY = 1.5  # to within this many times 1 / sqrt(draws)
_WORTH = 0.15  # or this, where jumps must carry the units' parts along


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Small enough to go with every task. Nothing here can bias a chain; it only sets its pace."""

    pool: list[Member]  # in order
    probabilities: Array  # member
    covered: Array  # term: whether it jumps, with nearly all of its table in the pool
    components: Array  # term x amplitude x shape: how often each was drawn
    most_present: int  # of the pool's terms, in any draw
    typical: Parameters  # the draws' mean; only the drift's parameters have a meaning
    residual: Array  # time x unit: the mean drift
    bands: Array  # the mean curvature of the drift's log density, as a precision
    pull: Array  # the quadratic's slope at a fit of zero, less a part that follows the drift
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def build(cls, design: Design, draws: Parameters, tables: Array) -> "Surrogate":
        """From draws (chain x draw) and the average tables (term x option)."""
        equation, pooled = design.equation, draws.pooled()
        pool, probabilities = _pool(design, tables, _entangled(equation, pooled))
        indices, options = np.array(pool).T
        inside = np.bincount(indices, tables[indices, options], len(tables))
        covered = np.isin(np.arange(len(tables)), jumpers(equation))
        covered &= inside > _COVERED * tables.sum(axis=1)
        most = max(len(term.amplitudes) for term in equation.terms)
        components = np.zeros((len(equation.terms), most, len(equation.basis.shapes)))
        draw, term = np.nonzero(pooled.amplitude >= 0)
        np.add.at(components, (term, pooled.amplitude[draw, term], pooled.shape[draw, term]), 1)
        present = pooled.amplitude[:, np.unique(indices)] >= 0

        few, residual, weight, pull = draws.pooled(_DRAWS), *np.zeros((3, *design.growth.shape))
        for number in range(len(few)):
            one = few[number]
            left, scale = design.residual(one), observation.drift_scale(design, one)
            residual += left / len(few)
            weight += observation.curvature(design, left, scale, one) / len(few)
            pull += observation.pull(design, left, scale, one) / len(few)
        typical = few.map(lambda values: values.mean(axis=0))
        scale = observation.drift_scale(design, typical)
        bands = precision_bands(design, scale, typical.autocorrelation, weight.clip(0))
        pull += weighted(bands, design.growth - residual)
        pull -= observation.pull(design, residual, scale, typical)
        most_present = int(present.sum(axis=1).max())
        return cls(
            pool, probabilities, covered, components, most_present, typical, residual, bands, pull
        )


def jumpers(equation: Equation) -> list[int]:
    """The terms that can jump: those of one feature with a lag or an inclusion to learn.

    Under the horseshoe none do. Most of its covariates are present, which makes jumps dear.
    """
    if equation.selection.first_included:
        return []
    return [
        index
        for index, term in enumerate(equation.terms)
        if term.width == 1 and (term.selectable or term.options > 1)
    ]


def settled(equation: Equation) -> list[int]:
    """The terms that are always present, at one lag."""
    return [i for i, t in enumerate(equation.terms) if not t.selectable and t.options == 1]


def worth_jumping(equation: Equation, draws: Parameters) -> bool:
    """Whether the chains are slow, with few enough terms present for a walk to be cheap."""
    indices = jumpers(equation)
    present = (draws.amplitude[..., indices] >= 0).sum(axis=-1).mean()
    few = present * equation.basis.size <= _MOST_PRESENT_COLUMNS
    return few and sticky(draws, indices, _WORTH * equation.units_differ)


def sticky(draws: Parameters, indices: Sequence[int], least: float = 0.0) -> bool:
    """Whether any of these terms keeps its lag, or stays out, for longer than chance would."""
    cells = np.where(draws.amplitude >= 0, draws.option, -1)[..., indices]
    if cells.shape[1] <= _APART or not len(indices):
        return False
    kept = (cells[:, _APART:] == cells[:, :-_APART]).mean(axis=(0, 1))
    by_chance = sum((cells == cell).mean(axis=(0, 1)) ** 2 for cell in np.unique(cells))
    return bool((kept - by_chance).max() > max(least, _STICKY / np.sqrt(cells[..., 0].size)))


def _entangled(equation: Equation, draws: Parameters) -> list[int]:
    """Settled terms whose amplitude goes with some jumper's lag or absence, and must jump along."""

    def standard(values: Array) -> Array:
        return (values - values.mean(axis=0)) / values.std(axis=0).clip(1e-9)

    cells = standard(np.where(draws.amplitude >= 0, draws.option, -1)[:, jumpers(equation)])
    strength = {
        index: np.abs(standard(draws.amplitude[:, index]) @ cells).max() / len(cells)
        for index in settled(equation)
    }
    ranked = sorted(strength, key=lambda index: -strength[index])[:-1]  # a base must remain
    return [i for i in ranked if strength[i] > _TANGLE and equation.terms[i].width == 1][:_TANGLED]


def _pool(design: Design, tables: Array, entangled: list[int]) -> tuple[list[Member], Array]:
    """The likeliest members. A lag lends some of its probability to its neighbours."""
    equation, found = design.equation, {(index, 0): 1.0 for index in entangled}
    for index in jumpers(equation):
        prior = equation.terms[index].lag_prior
        table = np.convolve(tables[index, : len(prior)], [0.1, 0.8, 0.1])[1:-1]
        found |= {(index, option): table[option] + 1e-30 for option in prior.nonzero()[0].tolist()}
    likely = max(1, sum(probability > _LEAST_PROBABILITY for probability in found.values()))
    units, rows = design.growth.shape[1], design.growth.size
    latent = units * len(equation.part_of_function) + 2 * len(equation.groups) * len(
        equation.window
    )
    work = rows + latent * equation.basis.size**2 / 12  # these products run at a GEMM's pace
    most = min(POOL_COLUMNS // equation.basis.size, int(np.sqrt(_POOL_WORK / work)))
    pool = sorted(sorted(found, key=lambda member: -found[member])[: min(likely, max(most, 1))])
    return pool, np.array([found[member] for member in pool])
