"""The drift's sds and correlations as one point, on scales where they are nearly normal.

A sd is read as its logarithm, a correlation as its Fisher transform, and the noise's scale as
the mean exponent of its rows.
"""

from dataclasses import dataclass

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model import parameters as prior
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters

Key = tuple[str, int | None]  # a field of a draw, and the place in it if it is an array
_BOUNDS = {
    "autocorrelation": prior.AUTOCORRELATION_BOUND,
    "shock_autocorrelation": prior.SHOCK_AUTOCORRELATION_BOUND,
    "group_autocorrelation": prior.SHOCK_AUTOCORRELATION_BOUND,
}
OPTIONAL = ("reading_scale", "effect_spread")  # these may be exactly zero


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    keys: tuple[Key, ...]
    mean_basis: Array

    @classmethod
    def of(cls, equation: Equation, draw: Parameters) -> "Hyperparameters":
        """Those that the draw has. A count's scale is not among them, nor an empty factor's."""
        drift = equation.drift
        names = ["log_scale"] * (not equation.response.is_count)
        names += ["autocorrelation"] * drift.autocorrelation
        names += ["reading_scale"] * bool(draw.reading_scale)
        names += ["shock_scale", "shock_autocorrelation"] * drift.shocks
        names += ["group_scale", "group_autocorrelation"] * bool(equation.groups)
        used = np.append(np.ones(len(equation.parts) - drift.factors), draw.factor.any(axis=1))
        keys: list[Key] = [(name, None) for name in names]
        for name, mask in (("part_spread", used), ("trait_spread", used), ("effect_spread", 1)):
            keys += [(name, at) for at in np.flatnonzero(getattr(draw, name) * mask).tolist()]
        return cls(tuple(keys), equation.basis.values.mean(axis=0))

    def __getitem__(self, used: Array) -> "Hyperparameters":
        return Hyperparameters(tuple(self.keys[at] for at in np.flatnonzero(used)), self.mean_basis)

    def in_use(self, draw: Parameters) -> Array:
        return np.array(
            [key[0] not in OPTIONAL or value_of(draw, key) > 0 for key in self.keys], bool
        )

    def read(self, draw: Parameters) -> Array:
        point = []
        for key in self.keys:
            value = value_of(draw, key)
            if key[0] == "log_scale":
                point.append(value + self._shared_exponent(draw))
            else:
                bound = _BOUNDS.get(key[0])
                point.append(np.arctanh(value / bound) if bound else np.log(value))
        return np.array(point)

    def written(self, draw: Parameters, point: Array) -> Parameters:
        """A copy of the draw, moved to this point."""
        draw = draw.copy()
        for key, value in zip(self.keys, point.clip(-30, 30), strict=True):
            if key[0] == "log_scale":
                value -= self._shared_exponent(draw)
            else:
                bound = _BOUNDS.get(key[0])
                value = bound * np.tanh(value) if bound else np.exp(value)
            set_value(draw, key, value)
        return draw

    def log_prior(self, draw: Parameters) -> float:
        """The density of the draw's point."""
        return float(self.priors(draw)[0].sum())

    def priors(self, draw: Parameters) -> Array:
        """Each coordinate's log density, and its slope."""
        rows = []
        for key in self.keys:
            name, value = key[0], value_of(draw, key)
            if name == "log_scale":
                size = prior.LOG_SCALE_SD
                density = -((value / size) ** 2 + np.log(2 * np.pi * size**2)) / 2
                rows.append((density, -value / size**2))
            elif name in _BOUNDS:
                share = value / _BOUNDS[name]
                rows.append((np.log((1 - share**2) / 2) if share**2 < 1 else -np.inf, -2 * share))
            else:
                ratio = value / (prior.SHOCK_SCALE if name == "shock_scale" else prior.PART_SCALE)
                density = np.log(2 / np.pi * ratio / (1 + ratio**2))
                inside = abs(np.log(value)) < prior.LOG_SD_BOUND
                rows.append((density if inside else -np.inf, (1 - ratio**2) / (1 + ratio**2)))
        return np.reshape(rows, (-1, 2)).T

    def _shared_exponent(self, draw: Parameters) -> float:
        return self.mean_basis @ draw.time_log_scale + draw.unit_log_scale.mean()


def value_of(draw: Parameters, key: Key) -> float:
    return getattr(draw, key[0]) if key[1] is None else getattr(draw, key[0])[key[1]]


def set_value(draw: Parameters, key: Key, value: float) -> None:
    if key[1] is None:
        setattr(draw, key[0], value)
    else:
        getattr(draw, key[0])[key[1]] = value
