"""The drift's scale for the units of a forecast, including those that the fit has not seen."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.dynamics.coefficients import Coefficients
from bayes_rded.dynamics.origin import Origin
from bayes_rded.model.design import Design, covariate, log_level
from bayes_rded.model.equation import Equation
from bayes_rded.model.observation import log_density
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.rows import bridge, usable_rows

_ANCHORS = 8
_NODES = 81
_ENOUGH_ROWS = 10


class UnitScales:
    """A new unit's log scale has the prior N(0, unit_spread^2) and the likelihood of its own rows.

    That posterior is tabulated at a few anchor draws. Every draw takes a value from one of them,
    corrected for the difference in their shared scales.
    """

    def __init__(
        self, equation: Equation, draws: Parameters, origin: Origin, rng: np.random.Generator
    ) -> None:
        self._draws, self._origin = draws, origin
        self._anchors = None
        if equation.drift.unit_scale and (origin.fitted < 0).any():
            count = min(_ANCHORS, len(draws))
            chosen = np.arange(count) * len(draws) // count
            self._anchor_of = np.arange(len(draws)) * count // len(draws)
            shared = draws.log_scale + draws.time_log_scale @ equation.basis.values.mean(axis=0)
            self._correction = shared[chosen][self._anchor_of] - shared
            positions = range(equation.first, origin.position)
            self._anchors = Coefficients.draw(equation, draws[chosen], positions, rng)

    def draw(self, units: Array, rng: np.random.Generator) -> Array:
        """Log scales: draw x unit."""
        numbers = self._origin.fitted[units]
        result = self._draws.unit_log_scale[:, numbers]
        new = np.flatnonzero(numbers < 0)
        if self._anchors is not None and len(new):
            nodes = np.linspace(-1, 1, _NODES) * max(4, 5 * self._draws.unit_spread.max())
            tables = self._posterior(self._anchors, units[new], nodes)[self._anchor_of]
            picked = np.argmax(tables + rng.gumbel(size=tables.shape), axis=1)
            jitter = (nodes[1] - nodes[0]) * rng.uniform(-0.5, 0.5, picked.shape)
            result[:, new] = nodes[picked] + jitter + self._correction[:, None]
        return result

    def _posterior(self, anchors: Coefficients, units: Array, nodes: Array) -> Array:
        """The log posterior, up to a constant: anchor x node x unit."""
        equation, panel, positions = anchors.equation, self._origin.panel, anchors.positions
        past = bridge(panel.response[units])
        observed = usable_rows(panel.response[units], positions, equation.history).T
        # Past the window a residual also holds the error of the extended coefficients.
        inside = len(equation.window)
        observed[inside:] &= observed[:inside].sum(axis=0) < _ENOUGH_ROWS
        growth = np.diff(past).T[positions.start :]
        level = log_level(equation, past, np.array(positions)).T
        series = [(name, covariate(panel, name)[units].T) for name in anchors.drivers]
        fitted = np.stack([anchors.growth(t, t, past.T, series) for t in positions], axis=1)
        residual = np.where(observed, growth - fitted, 0) / equation.growth_scale
        design = Design(equation, growth, observed, level, ())
        tables = np.empty((len(anchors.draws), len(nodes), len(units)))
        for index, table in enumerate(tables):
            draw = anchors.draws[index]
            exponent = anchors.log_scale[index, :, None] + draw.level_power / 2 * level
            scale = equation.scale_floor + np.exp(nodes)[:, None, None] * np.exp(exponent)
            table[:] = log_density(design, residual[index], scale, draw).sum(axis=1)
            table -= (nodes[:, None] / draw.unit_spread) ** 2 / 2
        return tables
