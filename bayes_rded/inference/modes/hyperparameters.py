"""The sds and correlations of Z as one point, on scales where they are nearly normal.

A sd is read as its logarithm, a correlation as its Fisher transform, and the noise's scale as
the mean exponent of its rows.
"""

from dataclasses import dataclass

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.distributions import Coordinated, ZeroOrHalfCauchy
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import UNKNOWNS, Parameters

Key = tuple[str, int | None]  # a field of a draw, and the place in it if it is an array
NOISE: Key = ("log_scale", None)


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    keys: tuple[Key, ...]
    mean_basis: Array

    @classmethod
    def of(cls, equation: Equation, draw: Parameters) -> "Hyperparameters":
        """Those that the draw has. An empty factor's are not among them."""
        fixed = len(equation.parts) - len(draw.factor)
        used = np.append(np.ones(fixed), draw.factor.any(axis=1))
        has = {
            "log_scale": equation.family.additive,
            "autocorrelation": equation.error_model.autocorrelation,
            "reading_scale": draw.reading_scale,
        }
        names = [name for name in has if has[name]]
        names += [name for each in equation.shocks for name in (each.scale, each.autocorrelation)]
        keys: list[Key] = [(name, None) for name in names]
        for name, mask in (("part_spread", used), ("mundlak_spread", used), ("effect_spread", 1)):
            keys += [(name, at) for at in np.flatnonzero(getattr(draw, name) * mask).tolist()]
        return cls(tuple(keys), equation.basis.values.mean(axis=0))

    def __getitem__(self, used: Array) -> "Hyperparameters":
        return Hyperparameters(tuple(self.keys[at] for at in np.flatnonzero(used)), self.mean_basis)

    def in_use(self, draw: Parameters) -> Array:
        return np.array([not optional(key) or value_of(draw, key) > 0 for key in self.keys], bool)

    def read(self, draw: Parameters) -> Array:
        point = [_prior(key).coordinate(value_of(draw, key)) for key in self.keys]
        return np.array(point) + self._offsets(draw)

    def written(self, draw: Parameters, point: Array) -> Parameters:
        """A copy of the draw, moved to this point."""
        draw = draw.copy()
        for key, value in zip(self.keys, point.clip(-30, 30) - self._offsets(draw), strict=True):
            set_value(draw, key, _prior(key).value(value))
        return draw

    def log_prior(self, draw: Parameters) -> float:
        """The density of the draw's point."""
        return float(self.priors(draw)[0].sum())

    def priors(self, draw: Parameters) -> Array:
        """Each coordinate's log density, and its slope."""
        rows = [_prior(key).log_density(value_of(draw, key)) for key in self.keys]
        return np.reshape(rows, (-1, 2)).T

    def _offsets(self, draw: Parameters) -> Array:
        shared = self.mean_basis @ draw.time_log_scale + draw.unit_log_scale.mean()
        return np.array([shared if key == NOISE else 0.0 for key in self.keys])


def _prior(key: Key) -> Coordinated:
    prior = UNKNOWNS[key[0]].prior
    assert prior
    return prior


def optional(key: Key) -> bool:
    """Whether it may be exactly zero."""
    return isinstance(_prior(key), ZeroOrHalfCauchy)


def value_of(draw: Parameters, key: Key) -> float:
    return getattr(draw, key[0]) if key[1] is None else getattr(draw, key[0])[key[1]]


def set_value(draw: Parameters, key: Key, value: float) -> None:
    if key[1] is None:
        setattr(draw, key[0], value)
    else:
        getattr(draw, key[0])[key[1]] = value
