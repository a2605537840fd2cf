"""The description in a saved fit, key by key.

The keys below are the file format. Each is also the name of a field in the class beside it,
unless `_FIELDS` gives another. Changing a key needs a new `FORMAT`,
and a migration.
"""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.conventions import Conventions
from bayes_rded.data.panel import Panel
from bayes_rded.inference.settings import Sampling
from bayes_rded.model import derived_terms, terms, unit_parts
from bayes_rded.model.curves import TimeBasis
from bayes_rded.model.equation import Equation
from bayes_rded.model.lag_prior import LagPrior
from bayes_rded.model.response import Response
from bayes_rded.model.selection import Selection
from bayes_rded.model.spec import Automatic, AutomaticPeriods, Delay, Drift, ModelSpec

FORMAT = 4
Saved = dict[str, Any]
_FIELDS = {
    "shapes": "smoothness",
    "shape_prior": "kernel_prior",
    "delay_prior": "shape_prior",
    "level_prior": "sparsity_prior",
    "level_offset": "recent_offset",
    "level_centre": "recent_centre",
}


class _Record(NamedTuple):
    make: Callable[..., Any]
    plain: str  # the keys of numbers, text and lists of them
    arrays: str = ""

    def dump(self, value: Any) -> Saved:
        keys = f"{self.plain} {self.arrays}".split()
        return {key: getattr(value, _FIELDS.get(key, key)) for key in keys}

    def load(self, saved: Saved, **others: Any) -> Any:
        values = {key: saved[key] for key in self.plain.split()}
        values = {key: tuple(v) if isinstance(v, list) else v for key, v in values.items()}
        values |= {key: np.array(saved[key]) for key in self.arrays.split()}
        return self.make(**{_FIELDS.get(key, key): v for key, v in values.items()}, **others)


_TERM, _SIZES = (
    "name distributed selectable usual_share",
    "amplitudes filters",
)
_LAGGED = f"{_TERM} still"
_PART, _TRAITS = "name width", "trait_centre trait_axes"
_LINKED = f"{_LAGGED} units neighbours", f"{_SIZES} centre weights"
_KINDS = {
    "cycle": _Record(terms.Cycle, f"{_TERM} period", _SIZES),
    "own past": _Record(terms.OwnPast, _LAGGED, f"{_SIZES} centre"),
    "pooled past": _Record(terms.PooledPast, _LAGGED, f"{_SIZES} centre"),
    "driver": _Record(terms.Driver, _LAGGED, f"{_SIZES} centre"),
    "curved driver": _Record(terms.CurvedDriver, _LAGGED, f"{_SIZES} centre knots heights seen"),
    "category driver": _Record(terms.CategoryDriver, _LAGGED, f"{_SIZES} centre codes shares"),
    "second delay": _Record(terms.SecondDelay, _LAGGED, f"{_SIZES} centre knots heights seen"),
    "neighbours": _Record(derived_terms.Neighbours, *_LINKED),
    "shared shock": _Record(derived_terms.SharedShock, *_LINKED),
    "modifier": _Record(
        derived_terms.Modifier,
        f"{_LAGGED} driver by source_kind driver_mean labels",
        f"{_SIZES} centre means seen",
    ),
    "baseline": _Record(unit_parts.Baseline, f"{_PART} opening", _TRAITS),
    "rhythm": _Record(unit_parts.Rhythm, f"{_PART} period", _TRAITS),
    "wander": _Record(unit_parts.Wander, f"{_PART} fades", _TRAITS),
    "echo": _Record(unit_parts.Echo, _PART, f"{_TRAITS} series"),
    "factor": _Record(unit_parts.Factor, f"{_PART} number", _TRAITS),
}
_DELAY = _Record(
    LagPrior, "further", "lags delay_prior spreads roots covariances gains growth_prior"
)
_BASIS = _Record(TimeBasis, "smooth", "shapes movements shape_prior values covariances projection")
_SELECTION = _Record(Selection, "first_included", "amplitudes level_prior weights")
_DRIFT = _Record(
    Drift,
    "autocorrelation unit_scale time_scale level_scale level_window student_t shocks baseline "
    "wander rhythm factors group_shocks unit_effects reading_error",
)
_EQUATION = _Record(
    Equation,
    "first history growth_centre growth_scale level_offset level_centre scale_floor groups "
    "units older",
)
_COVARIATE = _Record(Delay, "kind lag min_lag max_lag lag_prior forced")
_MODEL = _Record(
    ModelSpec,
    "own_past drivers history max_lag own_lag smooth basis_size sparsity "
    "prior_inclusion prior_scale spread rebound steady quiet_centre second_delay nonlinear "
    "shared modifier neighbours free_surface clustered",
)
_PANEL = _Record(
    Panel,
    "units covariate_names unit_name time_name response_name notes accumulated response_kind "
    "cumulative logged group_name groups",
)
SAMPLING = _Record(Sampling, "engine draws tune chains seed")


def dump_model(model: ModelSpec) -> Saved:
    return _MODEL.dump(model) | {
        "periods": None if isinstance(model.periods, AutomaticPeriods) else model.periods,
        "lag_basis_size": None
        if isinstance(model.lag_basis_size, Automatic)
        else model.lag_basis_size,
        "covariates": {name: _COVARIATE.dump(delay) for name, delay in model.covariates.items()},
        "drift": _DRIFT.dump(model.drift),
    }


def load_model(saved: Saved, kind: type[ModelSpec]) -> ModelSpec:
    return _MODEL._replace(make=kind).load(
        saved,
        periods=AutomaticPeriods() if saved["periods"] is None else saved["periods"],
        lag_basis_size=saved["lag_basis_size"] or ModelSpec.lag_basis_size,
        covariates={name: _COVARIATE.load(delay) for name, delay in saved["covariates"].items()},
        drift=_DRIFT.load(saved["drift"]),
    )


def dump_panel(panel: Panel) -> Saved:
    """All but the columns' values."""
    return _PANEL.dump(panel) | {
        "grid": panel.grid.to_dict(),
        "levels": dict(panel.levels),
        "exposure_name": panel.exposure_name,
        "drop_backlogs": panel.drop_backlogs,
        "keep_backlogs": panel.keep_backlogs,
        "conventions": asdict(panel.conventions),
    }


def load_panel(saved: Saved, response: Array, covariates: Array, exposure: Array | None) -> Panel:
    return _PANEL.load(
        saved,
        grid=TimeGrid.from_dict(saved["grid"]),
        levels={name: tuple(labels) for name, labels in saved["levels"].items()},
        response=response,
        covariates=covariates,
        exposure=exposure,
        exposure_name=saved["exposure_name"],
        drop_backlogs=saved["drop_backlogs"],
        keep_backlogs=saved["keep_backlogs"],
        conventions=Conventions.from_dict(saved["conventions"]),
    )


def dump_equation(equation: Equation) -> Saved:
    def tagged(value: Any) -> Saved:
        [kind] = (kind for kind, record in _KINDS.items() if record.make is type(value))
        return {"kind": kind, **_KINDS[kind].dump(value)}

    return _EQUATION.dump(equation) | {
        "terms": [tagged(term) | _DELAY.dump(term.delay) for term in equation.terms],
        "parts": [tagged(part) for part in equation.parts],
        "basis": _BASIS.dump(equation.basis),
        "selection": _SELECTION.dump(equation.selection),
        "drift": _DRIFT.dump(equation.drift),
        "response": equation.response.kind,
        "hasty": equation.response.hasty,
        "logged": equation.response.logged,
        "run_in": equation.run_in,
        "idle": equation.idle,
    }


def load_equation(saved: Saved) -> Equation:
    return _EQUATION.load(
        saved,
        terms=tuple(
            _KINDS[term["kind"]].load(term, delay=_DELAY.load(term)) for term in saved["terms"]
        ),
        parts=tuple(_KINDS[part["kind"]].load(part) for part in saved["parts"]),
        basis=_BASIS.load(saved["basis"]),
        selection=_SELECTION.load(saved["selection"]),
        drift=_DRIFT.load(saved["drift"]),
        response=Response(saved["response"], hasty=saved["hasty"], logged=saved["logged"]),
        run_in=saved["run_in"],
        idle=tuple(saved["idle"]),
    )


def migrate(saved: Saved, version: int) -> None:
    """Bring a description of an earlier format up to this one, in place."""
    for step in (_from_format_1, _from_format_2, _from_format_3)[version - 1 :]:
        step(saved)


def _from_format_1(saved: Saved) -> None:
    """Units were identical, delays single, and every response a level: an accumulated one too."""
    switches = "baseline wander rhythm factors group_shocks unit_effects reading_error"
    for holder in (saved["model"], saved["equation"]):
        holder["drift"] |= dict.fromkeys(switches.split(), False)
    saved["model"] |= {"spread": False, "nonlinear": [], "shared": []}
    saved["panel"] |= {"response_kind": "level", "cumulative": False, "logged": [], "levels": {}}
    saved["panel"] |= {"group_name": None, "groups": []}
    saved["equation"] |= {"response": "level", "parts": [], "groups": []}
    saved["checks"] = None
    kinds = {"intercept": "cycle", "periodic": "cycle", "own": "own past", "driver": "driver"}
    for term in saved["equation"]["terms"]:
        term |= {"kind": kinds[term["role"]], "spreads": [], "centre": [term["centre"]]}


def _from_format_2(saved: Saved) -> None:
    """Every curve moved, no delay had a rebound, and every fit came from a sampler."""
    equation = saved["equation"]
    saved |= {"doubts": [], "detectable": {}, "variants": None, "remarks": []}
    saved["model"] |= dict.fromkeys(("rebound", "steady", "quiet_centre", "second_delay"), False)
    saved["model"] |= {"modifier": [], "neighbours": None}
    equation["terms"] = [term | {"usual_share": 0.0} for term in equation["terms"]]
    shapes = len(equation["basis"]["shapes"])
    equation["basis"] |= {"movements": [1.0] * shapes, "shape_prior": [1 / shapes] * shapes}
    # Early files of this format lack these.
    lacking: Saved = {"exposure_name": None, "keep_backlogs": False, "conventions": {}}
    saved["panel"] = lacking | saved["panel"]
    equation["parts"] = [{"fades": False, "opening": False} | part for part in equation["parts"]]
    saved["equation"] = {
        "run_in": 0,
        "idle": [],
        "hasty": equation["response"] == "count",
    } | equation


def _from_format_3(saved: Saved) -> None:
    """Shapes were fixed and alike in all units, and a logged amount's noise read its logarithm."""
    saved["model"] |= {"free_surface": False, "clustered": False}
    panel = saved["panel"]
    panel["drop_backlogs"] = panel["response_kind"] == "count" and not panel["keep_backlogs"]
    saved["equation"] |= {"older": True, "units": [], "logged": False}
    for term in saved["equation"]["terms"]:
        term |= {"delay_prior": term["lag_prior"], "roots": [], "covariances": [], "further": 0}
        term |= {"gains": [[1.0]], "growth_prior": [1.0], "still": []}
