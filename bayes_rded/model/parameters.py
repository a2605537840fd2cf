"""One draw of all the unknowns. Each part of the model declares its own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.parts.noise import NoiseUnknowns
from bayes_rded.model.parts.readings import ReadingUnknowns
from bayes_rded.model.parts.shocks import ShockUnknowns
from bayes_rded.model.parts.units import UnitUnknowns
from bayes_rded.model.parts.unknowns import Unknown
from bayes_rded.model.terms import TermUnknowns


@dataclass(eq=False)
class Parameters(ReadingUnknowns, UnitUnknowns, ShockUnknowns, NoiseUnknowns, TermUnknowns):
    """One draw, or many along leading axes."""

    @classmethod
    def blank(cls, sizes: Mapping[str, int]) -> "Parameters":
        """With no term and no part present, and axes of these sizes."""
        shapes = {name: [sizes[axis] for axis in each.axes] for name, each in UNKNOWNS.items()}
        return cls(**{name: np.full(shapes[name], u.blank)[()] for name, u in UNKNOWNS.items()})

    def map(self, function: Callable[[Any], Any]) -> "Parameters":
        return Parameters(**{name: function(values) for name, values in vars(self).items()})

    def __getitem__(self, index: Any) -> "Parameters":
        return self.map(lambda values: values[index])

    def __len__(self) -> int:
        return len(self.log_scale)

    def copy(self) -> "Parameters":
        return self.map(lambda values: np.array(values)[()])

    def kept(self) -> "Parameters":
        """A copy to keep: without the reading errors, and with the bulkiest arrays made small."""
        kept = replace(self, reading=self.reading[..., :0, :]).copy()
        for name in ("unit_coefficient", "unit_effect", "group_shock", "factor"):
            setattr(kept, name, getattr(kept, name).astype(np.float32))
        return kept

    def in_full(self) -> "Parameters":
        """A copy of a kept draw that a chain can go on from."""
        return self.map(
            lambda v: np.array(v, float if np.asarray(v).dtype.kind == "f" else int)[()]
        )

    def of_units(self, units: Array) -> "Parameters":
        return replace(
            self,
            unit_log_scale=self.unit_log_scale[..., units],
            unit_coefficient=self.unit_coefficient[..., units, :],
            unit_effect=self.unit_effect[..., units],
            reading=self.reading[..., units],
        )

    def pooled(self, most: int | None = None) -> "Parameters":
        """Merge the chain and draw axes, keeping at most `most` evenly spaced draws."""
        merged = self.map(lambda values: values.reshape(self.log_scale.size, *values.shape[2:]))
        if most is None or most >= len(merged):
            return merged
        return merged[np.arange(most) * len(merged) // most]

    @staticmethod
    def join(parts: Sequence["Parameters"], how: Callable[..., Array] = np.stack) -> "Parameters":
        """Stack draws along a new first axis, or join them with `np.concatenate`."""
        return Parameters(**{name: how([vars(part)[name] for part in parts]) for name in UNKNOWNS})


UNKNOWNS: dict[str, Unknown] = {part.name: part.metadata["unknown"] for part in fields(Parameters)}
