"""The equation as a plain PyMC model, with the posterior that the collapsed sampler draws from."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_rded.arrays import Array
from bayes_rded.inference.nuts.curves import CurveMixture
from bayes_rded.inference.nuts.drift import DriftPrior
from bayes_rded.inference.nuts.lags import Combinations
from bayes_rded.inference.nuts.limit import check_combinations
from bayes_rded.inference.nuts.pilot import Frame, run_pilot
from bayes_rded.model.design import Design
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters


def build_pymc(
    design: Design, *, units: Sequence[Any] | None = None, times: Sequence[Any] | None = None
) -> pm.Model:
    """The model, with lags, inclusion, amplitudes and shapes summed out.

    `units` and `times` label those dimensions, which are otherwise numbered.
    """
    check_combinations(design.equation)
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
        self.mixture, self.drift = CurveMixture(equation, frame), DriftPrior(design, frame)
        self.combinations = combinations = Combinations(design, self.mixture)
        names = _numbered([term.name for term in equation.terms])
        coords = {
            "unit": range(design.growth.shape[1]) if units is None else units,
            "time": equation.window if times is None else times,
            "term": names,
            "feature": _numbered([names[index] for index in self.mixture.owner]),
            "basis": range(equation.basis.size),
            "zoom_axis": range(2),
        }
        with pm.Model(coords=coords) as self.model:
            self.curves = self.mixture.add()
            curves = self.curves.coefficient @ equation.basis.values.T
            extra = pm.Data("extra_growth", np.zeros_like(design.growth), dims=("time", "unit"))
            extra = pt.specify_shape(extra, design.growth.shape) / equation.growth_scale
            residual = design.growth - extra - pt.sum(curves[:, :, None] * frame.reference, axis=0)
            if equation.drift.shocks:
                residual -= self.drift.add_shocks(residual)[:, None]
            whitening = self.drift.add_whitening()
            innovation = whitening(residual)
            weight = self.drift.add_innovations(innovation, bool(combinations.undecided))
            self.lags = combinations.sum(
                self.curves,
                combinations.log_likelihoods(curves, innovation, whitening, weight)
                if combinations.undecided
                else 0.0,
            )
            pm.Potential("lags_and_inclusion", self.lags.log_total)
            self._add_summaries(equation, names, curves)

    def start(self, draw: Parameters) -> dict[str, Array]:
        """The free variables that a draw of the collapsed sampler fixes."""
        return self.mixture.start(draw) | self.drift.start(draw)

    def _add_summaries(self, equation: Equation, names: list[str], curves: TensorVariable) -> None:
        """Inclusion, and the lags and effects of single-lag terms in the panel's own units."""
        terms, tables = equation.terms, self.lags.tables
        pm.Deterministic("inclusion", tables.sum(axis=1), dims="term")
        delays = [i for i in equation.indices("own", "driver") if not terms[i].distributed]
        if not delays:
            return
        lags = np.arange(max(terms[index].lags[-1] for index in delays) + 1)
        self.model.add_coords({"delay": [names[index] for index in delays], "lag": lags})
        options = lags - np.array([terms[index].lags[:1] for index in delays])
        inside = np.array([np.isin(lags, terms[index].lags) for index in delays])
        by_lag = tables[np.array(delays)[:, None], options * inside] * inside
        pm.Deterministic("lag_probability", by_lag, dims=("delay", "lag"))
        rows = [equation.features[index].start for index in delays]
        sizes = np.array([terms[index].filters[0] for index in delays]) * equation.growth_scale
        pm.Deterministic("effect", curves[rows] * sizes, dims=("delay", "time"))


def _numbered(names: list[str]) -> list[str]:
    """The names, with those that repeat told apart as name[0], name[1] and so on."""
    counts = Counter(names)
    return [
        name if counts[name] == 1 else f"{name}[{names[:index].count(name)}]"
        for index, name in enumerate(names)
    ]
