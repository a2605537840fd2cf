"""Scenarios as users state them: tables of covariates' values, and simple changes."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.files.encodings import read_toml
from bayes_rded.data.files.table import is_frame
from bayes_rded.data.matching import with_fitted_categories
from bayes_rded.data.names import tidy
from bayes_rded.data.new_rows import ignored, read_like
from bayes_rded.data.panel import Panel
from bayes_rded.data.phrases import count, first_cell, quoted
from bayes_rded.dynamics.forecasts.future_covariates import pin
from bayes_rded.dynamics.forecasts.origin import Origin
from bayes_rded.errors import InputError, suggest
from bayes_rded.model.validation import is_number


@dataclass(frozen=True)
class Change:
    """A covariate becomes `multiply` times what it would have been, plus `add`.

    Parameters
    ----------
    covariate
        Its name, or that of a count's exposure.
    multiply, add
        In the covariate's own units, before any logarithm.
    start, end
        The first and last time changed. By default all times after the forecast's origin.
    units
        The units changed. By default all.

    Examples
    --------
    >>> dearer = rded.Change("price", add=0.5, units=panel.units[:2])
    >>> ahead = fit.forecast(5, scenario=dearer, draws=50)
    """

    covariate: str
    _: KW_ONLY
    multiply: float = 1.0
    add: float = 0.0
    start: object = None
    end: object = None
    units: Sequence[str] | None = None

    def __post_init__(self) -> None:
        for name in ("multiply", "add"):
            if not is_number(value := getattr(self, name)):
                raise InputError(f"A change's {name} must be a number, not {value!r}.")
        if self.units is not None:
            units = self.units if pd.api.types.is_list_like(self.units) else [self.units]
            object.__setattr__(self, "units", tuple(tidy(unit) for unit in units))
            if not self.units:
                raise InputError("A change's units is empty. Leave it out to change all units.")


Part: TypeAlias = Change | Panel | pd.DataFrame | str | PathLike[str]
Scenario: TypeAlias = Part | Sequence[Part]


@dataclass(eq=False)
class Plan:
    """A scenario on the grid. Step 0 is the origin."""

    values: dict[str, Array] = field(default_factory=dict)  # step x unit, NaN where not given
    changes: list[tuple[Change, slice, Array]] = field(default_factory=list)  # steps, unit mask
    notes: list[str] = field(default_factory=list)

    def change(self, name: str, paths: Array, units: Array) -> None:
        """Make each change in turn to a column's `paths` (draw x step x unit)."""
        for change, steps, chosen in self.changes:
            if change.covariate == name:
                part = paths[:, steps]
                part[...] = np.where(chosen[units], change.multiply * part + change.add, part)

    def exposure(self, origin: Origin, units: Array) -> Array:
        """Step after the origin x unit. After a given value it goes on in proportion."""
        name, paths = origin.panel.exposure_name, origin.exposure[None, units, origin.position :]
        paths = paths.swapaxes(1, 2).copy()
        if name in self.values:
            paths = np.log(paths)
            pin(paths, np.log(self.values[name][:, units]))
            paths = np.exp(paths)
        if name is not None:
            self.change(name, paths, units)
        return paths[0, 1:]


def make_plan(scenario: Scenario | None, origin: Origin, horizon: int) -> Plan:
    plan = Plan()
    for part in _parts(scenario, (*_columns(origin.panel), *origin.panel.units)):
        if isinstance(part, Change):
            plan.changes.append(_place_change(part, origin, horizon))
            continue
        if not isinstance(part, Panel):
            part = read_like(origin.panel, part, need_response=False)
        plan.notes += [f"Scenario: {note}" for note in part.notes]
        _place_table(part, origin, horizon, plan)
    if (plan.exposure(origin, np.arange(len(origin.panel.units))) <= 0).any():
        raise InputError(
            f"The scenario takes the exposure {origin.panel.exposure_name!r} to zero or below. Use "
            "a smaller change, or multiply."
        )
    return plan


def _columns(panel: Panel) -> tuple[str, ...]:
    """Those that a scenario may set."""
    return (*panel.covariate_names, *filter(None, [panel.exposure_name]))


def _parts(scenario: Any, names: tuple[str, ...]) -> Iterator[Change | Panel | pd.DataFrame | Path]:
    if isinstance(scenario, str | PathLike):
        path = Path(scenario).expanduser()
        yield from _read_changes(path, names) if path.suffix.lower() == ".toml" else [path]
    elif isinstance(scenario, Change | Panel) or is_frame(scenario):
        yield scenario
    elif isinstance(scenario, Sequence) and not isinstance(scenario, bytes):
        for part in scenario:
            yield from _parts(part, names)
    elif scenario is not None:
        raise InputError(
            "A scenario is a Change, a table of covariates, a file or a list of these, not "
            f'{type(scenario).__name__}. For instance, Change("price", multiply=1.1).'
        )


def _read_changes(path: Path, names: tuple[str, ...]) -> list[Change]:
    try:
        content = read_toml(path, names=names)
    except (OSError, InputError) as error:
        reason = error.strerror if isinstance(error, OSError) else str(error).rstrip(".")
        raise InputError(f"Cannot read the scenario {path} (--scenario): {reason}.") from error
    entries = content.pop("change", None)
    listed = isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)
    if content or not entries or not listed:
        raise InputError(f"{path} must hold one or more [[change]] sections, and nothing else.")
    keys = [part.name for part in fields(Change)]
    for entry in entries:
        for key in sorted(entry.keys() - set(keys)):
            raise InputError(f"{path}: a change has no setting {key!r}. {suggest(key, keys)}")
        if "covariate" not in entry or not entry.keys() & {"multiply", "add"}:
            raise InputError(f"{path}: each change needs covariate, and multiply or add.")
    return [Change(**entry) for entry in entries]


def _place_change(change: Change, origin: Origin, horizon: int) -> tuple[Change, slice, Array]:
    panel, name = origin.panel, change.covariate
    if name not in _columns(panel):
        hint = suggest(str(name), _columns(panel))
        raise InputError(f"The scenario changes {name!r}, which the fit does not use. {hint}")
    if name in panel.levels:
        raise InputError(
            f"{name!r} holds text, so it cannot be multiplied or added to. Give its future values "
            "in a table."
        )
    for unit in sorted(set(change.units or ()) - set(panel.units)):
        hint = suggest(unit, panel.units)
        raise InputError(f"The scenario changes {unit!r}, which is not a unit forecast. {hint}")
    first, last = (
        default if time is None else panel.grid.position(time) - origin.position
        for time, default in ((change.start, 1), (change.end, horizon))
    )
    now, end = panel.grid.labels([origin.position, origin.position + horizon])
    if first < 0:
        raise InputError(
            f"The change to {name!r} starts at {change.start}, before the origin, {now}. Start it "
            "there or later, or move the origin back (origin= of contrast, or --data ending then)."
        )
    if first > min(last, horizon):
        raise InputError(
            f"The change to {name!r} covers none of the times from {now} to {end}. Check its "
            "start and end, or raise --horizon (horizon=)."
        )
    chosen = pd.Index(panel.units).isin(change.units or panel.units)
    return change, slice(first, last + 1), chosen


def _given_columns(table: Panel, panel: Panel, notes: list[str]) -> dict[str, Array]:
    """What a scenario's `table` has of the columns of the fitted `panel`: each unit x time."""
    names = [name for name in table.covariate_names if name in _columns(panel)]
    values = with_fitted_categories(panel, table.select_covariates(names)).covariates
    columns = dict(zip(names, values, strict=True))
    unused = [name for name in table.covariate_names if name not in names]
    if table.exposure is not None and panel.exposure_name is not None:
        columns[panel.exposure_name] = table.exposure
    elif table.exposure_name is not None:
        unused.append(table.exposure_name)
    if not columns:
        raise InputError(
            "The scenario has none of the fit's covariates "
            f"({quoted(_columns(panel)) or 'it has none'}). Give each its own column."
        )
    for name in columns.keys() & {panel.exposure_name, *panel.logged}:
        if (bad := columns[name] <= 0).any():
            raise InputError(
                f"In the scenario {name!r} is "
                f"{first_cell(columns[name], bad, table.units, table.grid)}, but the fit reads its "
                "logarithm. Give a value above zero, or leave the cell empty."
            )
    if unused:
        notes.append(f"Scenario: {ignored(unused)}")
    fitted = dict(zip(panel.units, panel.groups, strict=False))
    given = zip(table.units, table.groups, strict=False)
    if any(fitted.get(unit, group) != group for unit, group in given):
        notes.append(f"Scenario: Ignored {table.group_name!r}, since a unit keeps its group.")
    if np.isfinite(table.response).any():
        notes.append(
            f"Scenario: Ignored the response, {table.response_name!r}. To start from newer values "
            "of it, give them as --data (data=)."
        )
    return columns


def _place_table(table: Panel, origin: Origin, horizon: int, plan: Plan) -> None:
    panel = origin.panel
    columns = _given_columns(table, panel, plan.notes)
    names, values = list(columns), np.array([*columns.values()])
    units = pd.Index(panel.units).get_indexer(table.units)
    steps = panel.grid.offset_of(table.grid) + np.arange(len(table.grid)) - origin.position
    inside, known = (steps >= 0) & (steps <= horizon), units >= 0
    used = values[:, known][:, :, inside]
    now, end = panel.grid.labels([origin.position, origin.position + horizon])
    if np.isnan(used).all():
        raise InputError(
            f"The scenario has no values from {now} to {end} for the units forecast "
            f"({quoted(panel.units, 3)}). Check its units and times."
        )
    if strangers := [unit for unit, found in zip(table.units, known, strict=True) if not found]:
        plan.notes.append(f"Ignored the scenario for {quoted(strangers)}: not units forecast.")
    if early := np.isfinite(values[:, :, steps < 0]).sum():
        plan.notes.append(f"Ignored {count(early, 'scenario value')} before the origin, {now}.")
    cells = np.ix_(steps[inside], units[known])
    for name, block in zip(names, used, strict=True):
        given = plan.values.setdefault(name, np.full((horizon + 1, len(panel.units)), np.nan))
        given[cells] = np.where(np.isnan(block.T), given[cells], block.T)
