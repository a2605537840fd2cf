"""Units followed over time: one response and its candidate drivers, on one regular grid."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.grid import TimeGrid
from bayes_rded.data.long_table import panel_fields
from bayes_rded.errors import InputError, suggest


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """`response` is (unit, time) and `covariates` (covariate, unit, time); NaN is missing."""

    units: tuple[str, ...]
    grid: TimeGrid
    response: Array
    covariates: Array
    covariate_names: tuple[str, ...] = ()
    unit_name: str = "unit"
    time_name: str = "time"
    response_name: str = "response"
    notes: tuple[str, ...] = ()

    @classmethod
    def from_frame(
        cls, frame: pd.DataFrame, *, unit: str, time: str, response: str, covariates: Any = None
    ) -> "Panel":
        return cls(**panel_fields(frame, unit, time, response, covariates))

    @classmethod
    def from_file(cls, path: str | Path, **columns: Any) -> "Panel":
        return cls.from_frame(pd.read_csv(path, dtype={columns["unit"]: str}), **columns)

    @classmethod
    def from_xarray(cls, data: Any, **columns: Any) -> "Panel":
        return cls.from_frame(data.to_dataframe().reset_index(), **columns)

    def to_frame(self) -> pd.DataFrame:
        """The long table, with a row for every unit at every time of the grid."""
        at = np.tile(np.arange(len(self.grid)), len(self.units))
        columns = {
            self.unit_name: np.repeat(np.array(self.units, dtype=object), len(self.grid)),
            self.time_name: self.grid.values()[at],
            self.response_name: self.response.ravel(),
        }
        for name, values in zip(self.covariate_names, self.covariates, strict=True):
            columns[name] = values.ravel()
        return pd.DataFrame(columns)

    def select_units(self, names: Iterable[str]) -> "Panel":
        """Only these units, in the order given."""
        at = _indices(names, self.units, "unit")
        return replace(
            self,
            units=tuple(self.units[i] for i in at),
            response=self.response[at],
            covariates=self.covariates.take(at, axis=1),
        )

    def select_covariates(self, names: Iterable[str]) -> "Panel":
        """Only these covariates, in the order given."""
        at = _indices(names, self.covariate_names, "covariate")
        if at == list(range(len(self.covariate_names))):
            return self
        return replace(
            self,
            covariate_names=tuple(self.covariate_names[i] for i in at),
            covariates=self.covariates[at],
        )

    def until(self, position: int) -> "Panel":
        """The panel as it was known at grid `position`, which is kept; later times are dropped."""
        if position < 0:
            raise InputError(f"The panel has no times before {self.grid.labels([0])[0]}.")
        length = min(position + 1, len(self.grid))
        return replace(
            self,
            grid=self.grid.resized(length),
            response=self.response[:, :length],
            covariates=self.covariates[:, :, :length],
        )


def _indices(names: Iterable[str], known: tuple[str, ...], kind: str) -> list[int]:
    index = {name: i for i, name in enumerate(known)}
    wanted = [names] if isinstance(names, str) else list(dict.fromkeys(map(str, names)))
    for name in wanted:
        if name not in index:
            raise InputError(f"The panel has no {kind} {name!r}. {suggest(name, known)}")
    return [index[name] for name in wanted]


def read_like(panel: Panel, source: Any, *, need_response: bool) -> Panel:
    """Read a table against `panel`'s column names; it holds those covariates that it has."""
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    names = [name for name in panel.covariate_names if name in frame]
    return Panel(
        **panel_fields(frame, panel.unit_name, panel.time_name, panel.response_name, names)
    )
