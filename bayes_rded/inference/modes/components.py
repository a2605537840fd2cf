"""The variance components of the growth, each as Z u with u ~ N(0, K^-1) and K tridiagonal.

The growth's covariance is the sum of Z K^-1 Z', so a component gives its own slope in any sd.
Columns are time x unit x column, and values are value x column.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import Tridiagonal
from bayes_rded.inference.gaussian.whitening import Noise
from bayes_rded.inference.modes.hyperparameters import NOISE, Key, value_of
from bayes_rded.model.design import Design
from bayes_rded.model.families.likelihood import NormalRows
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.parts.shocks import OF_ALL, OF_GROUPS, Shocks

_OWNERS = {each.autocorrelation: each.scale for each in (OF_ALL, OF_GROUPS)}
_OWNERS["autocorrelation"] = "log_scale"


class Component(NamedTuple):
    gather: Callable[[Array], Array]  # Z'
    scatter: Callable[[Array], Array]  # Z
    precision: Callable[[Parameters], Tridiagonal]  # K, at a draw's hyperparameters


def owner(key: Key) -> Key:
    """The component whose precision depends on this sd or correlation."""
    return _OWNERS.get(key[0], key[0]), key[1]


def components(design: Design, draw: Parameters, rows: NormalRows) -> dict[Key, Component]:
    """By the key of each one's sd."""
    equation, (times, units) = design.equation, design.growth.shape
    functions, features = equation.functions(draw), iter(design.varied_features(draw))
    found = {
        NOISE: Component(
            lambda columns: columns.swapaxes(0, 1).reshape(units * times, -1),
            lambda values: values.reshape(units, times, -1).swapaxes(0, 1),
            lambda at: Noise(design, replace(at, reading_scale=0.0), rows).precision,
        )
    }

    def add(key: Key, count: int, gather: Callable, scatter: Callable) -> None:
        def precision(at: Parameters) -> Tridiagonal:
            return Tridiagonal(np.full(count, value_of(at, key) ** -2.0), np.zeros(count - 1))

        found[key] = Component(lambda p: gather(p).reshape(count, -1), scatter, precision)

    def add_part(number: int) -> None:
        own = equation.part_of_function == number
        values, mundlak = functions[:, own], design.mundlak[:, own]
        mundlak = mundlak[..., equation.part_of_mundlak == number].reshape(units * own.sum(), -1)

        def gather(columns: Array) -> Array:
            return (values.T @ columns.swapaxes(0, 1)).reshape(len(mundlak), -1)

        def scatter(each: Array) -> Array:
            return np.tensordot(values, each.reshape(units, own.sum(), -1), (1, 1))

        add(("part_spread", number), len(mundlak), gather, scatter)
        if count := mundlak.shape[1]:
            key = "mundlak_spread", number
            add(key, count, lambda p: mundlak.T @ gather(p), lambda each: scatter(mundlak @ each))

    def add_effect(row: int, feature: Array) -> None:
        add(
            ("effect_spread", row),
            units,
            lambda columns: np.einsum("tu,tuc->uc", feature, columns),
            lambda each: feature[..., None] * each,
        )

    def add_shocks(shocks: Shocks) -> None:
        count, series_of = len(members := design.members(shocks)), members.argmax(axis=0)
        found[shocks.scale, None] = Component(
            lambda columns: (members @ columns).swapaxes(0, 1).reshape(count * times, -1),
            lambda values: values.reshape(count, times, -1).swapaxes(0, 1)[:, series_of],
            lambda at: Tridiagonal.autoregression(*shocks.of(at)[1:], times, count),
        )

    for number in range(len(equation.parts)):
        add_part(number)
    for row in np.flatnonzero(draw.effect_spread).tolist():
        add_effect(row, next(features))
    for shocks in equation.shocks:
        add_shocks(shocks)
    if draw.reading_scale:
        add(
            ("reading_scale", None),
            (times + 1) * units,
            lambda columns: -np.diff(columns, axis=0, prepend=0, append=0),
            lambda values: np.diff(values.reshape(times + 1, units, -1), axis=0),
        )
    return found
