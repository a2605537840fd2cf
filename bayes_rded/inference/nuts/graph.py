"""The equation as a plain PyMC model, with the posterior that the collapsed sampler draws from."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_rded.arrays import Array
from bayes_rded.inference.nuts.coefficients import CurveMixture
from bayes_rded.inference.nuts.combinations import Combinations, Effects
from bayes_rded.inference.nuts.limit import check_combinations
from bayes_rded.inference.nuts.noise import NoisePrior
from bayes_rded.inference.nuts.pilot import Frame, run_pilot
from bayes_rded.inference.nuts.random_effects import LatentPrior
from bayes_rded.model.design import Design
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.terms import Lagged


def build_pymc(
    design: Design, *, units: Sequence[Any] | None = None, times: Sequence[Any] | None = None
) -> pm.Model:
    """The model, with lags, inclusion, amplitudes and kernels summed out.

    `units` and `times` label those dimensions, which are otherwise numbered.
    """
    check_combinations(design)
    return Graph(design, run_pilot(design, np.random.SeedSequence(0), 2), units, times).model


class Graph:
    """The model, and the parts of it that the engine needs to start and to finish a run."""

    def __init__(
        self,
        design: Design,
        pilot: Parameters,
        units: Sequence[Any] | None = None,
        times: Sequence[Any] | None = None,
    ) -> None:
        equation, frame = design.equation, Frame.build(design, pilot)
        self.mixture, self.noise = CurveMixture(equation, frame), NoisePrior(design)
        self.latent = LatentPrior(design, frame.precision)
        self.combinations = combinations = Combinations(design, self.mixture)
        names = _numbered([term.name for term in equation.terms])
        coords: dict[str, Sequence[Any]] = {
            "unit": range(design.growth.shape[1]) if units is None else units,
            "time": equation.window if times is None else times,
            "term": names,
            "feature": _numbered([names[index] for index in self.mixture.owner]),
            "basis": range(equation.basis.size),
            "zoom_axis": range(2),
        }
        coords |= {"group": equation.groups} if equation.groups else {}
        with pm.Model(coords=coords) as self.model:
            self.curves = self.mixture.add()
            curves = self.curves.coefficient @ equation.basis.values.T
            extra = pm.Data("extra_growth", np.zeros_like(design.growth), dims=("time", "unit"))
            extra = pt.specify_shape(extra, design.growth.shape) / equation.growth_scale
            own = self.latent.add_unit_effects()
            effects = Effects(curves[:, :, None] + own, own)
            residual = design.growth - extra - pt.sum(effects.whole * frame.reference, axis=0)
            residual += pt.sum(own * frame.usual, axis=0)
            residual = self.latent.subtract(residual)
            self.lags = combinations.sum(self.curves, self._add_observations(effects, residual))
            pm.Potential("lags_and_inclusion", self.lags.log_total)
            self._add_summaries(equation, names, curves)

    def _add_observations(
        self, effects: Effects, residual: TensorVariable
    ) -> TensorVariable | float:
        """Add the noise. Returns what each combination of lags adds to the log density."""
        combinations = self.combinations
        if not combinations.design.equation.family.additive:
            return self.noise.add_events(combinations.residuals(effects, residual))
        whitening = self.noise.add_whitening()
        innovation = whitening(residual)
        weight = self.noise.add_innovations(innovation, bool(combinations.undecided))
        if not combinations.undecided:
            return 0.0
        return combinations.log_likelihoods(effects, innovation, whitening, weight)

    def start(self, draw: Parameters) -> dict[str, Array]:
        """The free variables that a draw of the collapsed sampler fixes."""
        return self.mixture.start(draw) | self.noise.start(draw) | self.latent.start(draw)

    def _add_summaries(self, equation: Equation, names: list[str], curves: TensorVariable) -> None:
        """Inclusion, and the lags and effects of discrete terms in the panel's own units."""
        tables = self.lags.tables
        pm.Deterministic("inclusion", tables.sum(axis=1), dims="term")
        terms = {i: term for i, term in equation.of_kind(Lagged).items() if not term.distributed}
        if not terms:
            return
        lags = np.arange(max(term.lags[-1] for term in terms.values()) + 1)
        self.model.add_coords({"delay": [names[index] for index in terms], "lag": lags})
        by_lag = [
            tables[i, : t.options] @ (1.0 * (t.delay.peaks[:, None] == lags))
            for i, t in terms.items()
        ]
        pm.Deterministic("lag_probability", pt.stack(by_lag), dims=("delay", "lag"))
        sizes = np.zeros((len(terms), equation.features[-1].stop))
        for row, (index, term) in zip(sizes, terms.items(), strict=True):
            row[equation.features[index]] = equation.growth_scale * term.rise * term.filters[:, 0]
        pm.Deterministic("effect", sizes @ curves, dims=("delay", "time"))


def _numbered(names: list[str]) -> list[str]:
    """The names, with those that repeat told apart as name[0], name[1] and so on."""
    counts = Counter(names)
    return [
        name if counts[name] == 1 else f"{name}[{names[:index].count(name)}]"
        for index, name in enumerate(names)
    ]
