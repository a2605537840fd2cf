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
from bayes_rded.model import derived_terms, terms
from bayes_rded.model.curves import TimeBasis
from bayes_rded.model.equation import Equation
from bayes_rded.model.families import FAMILIES, Amount
from bayes_rded.model.lag_prior import LagPrior
from bayes_rded.model.parts import unit_parts
from bayes_rded.model.sparsity import Sparsity
from bayes_rded.model.spec import Automatic, AutomaticPeriods, Delay, Drift, ModelSpec
from bayes_rded.posterior.older_fits import HastyCount, Rebounding, Saved

FORMAT = 4
_FIELDS = {
    "shapes": "smoothness",
    "shape_prior": "kernel_prior",
    "delay_prior": "shape_prior",
    "level_prior": "sparsity_prior",
    "trait_centre": "mundlak_centre",
    "trait_axes": "mundlak_axes",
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
    "name distributed selectable between usual_share",
    "amplitudes filters",
)
_LAGGED = f"{_TERM} still"
_PART, _MUNDLAK = "name width", "trait_centre trait_axes"
_LINKED = f"{_LAGGED} units neighbours", f"{_SIZES} centre weights"
_KINDS = {
    "cycle": _Record(terms.Cycle, f"{_TERM} period", _SIZES),
    "own past": _Record(terms.OwnPast, _LAGGED, f"{_SIZES} centre"),
    "pooled past": _Record(terms.PooledPast, _LAGGED, f"{_SIZES} centre"),
    "driver": _Record(terms.Driver, _LAGGED, f"{_SIZES} centre"),
    "curved driver": _Record(terms.CurvedDriver, _LAGGED, f"{_SIZES} centre knots heights seen"),
    "category driver": _Record(terms.CategoryDriver, _LAGGED, f"{_SIZES} centre codes shares"),
    "second delay": _Record(terms.SecondDelay, _LAGGED, f"{_SIZES} centre knots heights seen"),
    "bend": _Record(terms.Bend, _LAGGED, f"{_SIZES} centre knots heights seen"),
    "neighbours": _Record(derived_terms.Neighbours, *_LINKED),
    "shared shock": _Record(derived_terms.SharedShock, *_LINKED),
    "modifier": _Record(
        derived_terms.Modifier,
        f"{_LAGGED} driver by source_kind driver_mean labels",
        f"{_SIZES} centre means seen",
    ),
    "baseline": _Record(unit_parts.Baseline, f"{_PART} opening", _MUNDLAK),
    "rhythm": _Record(unit_parts.Rhythm, f"{_PART} period", _MUNDLAK),
    "wander": _Record(unit_parts.RandomWalk, f"{_PART} fades", _MUNDLAK),
    "echo": _Record(unit_parts.CovariateFactor, _PART, f"{_MUNDLAK} series"),
    "factor": _Record(unit_parts.Factor, f"{_PART} number", _MUNDLAK),
}
_DELAY = _Record(
    LagPrior, "further carried_on", "lags delay_prior spreads roots covariances gains growth_prior"
)
_BASIS = _Record(TimeBasis, "smooth", "shapes movements shape_prior values covariances projection")
_SELECTION = _Record(Sparsity, "first_included", "amplitudes level_prior weights")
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
    "own_past drivers history max_lag own_lag smooth basis_size lag_basis_size sparsity "
    "prior_inclusion prior_scale spread rebound steady quiet_centre second_delay nonlinear "
    "shared between positive negative prior modifier neighbours free_surface clustered",
)
_PANEL = _Record(
    Panel,
    "units covariate_names unit_name time_name response_name notes accumulated response_kind "
    "cumulative logged group_name groups between",
)
SAMPLING = _Record(Sampling, "engine draws tune chains seed")


def dump_model(model: ModelSpec) -> Saved:
    settings = vars(model) | vars(model.drift)
    return _MODEL.dump(model) | {
        "automatic": [name for name, value in settings.items() if isinstance(value, Automatic)],
        "periods": None if isinstance(model.periods, AutomaticPeriods) else model.periods,
        "covariates": {name: _COVARIATE.dump(delay) for name, delay in model.covariates.items()},
        "drift": _DRIFT.dump(model.drift),
    }


def load_model(saved: Saved, kind: type[ModelSpec]) -> ModelSpec:
    def marked(values: Saved) -> Saved:
        return values | {n: Automatic(values[n]) for n in saved["automatic"] if n in values}

    return _MODEL._replace(make=kind).load(
        marked(saved),
        periods=AutomaticPeriods() if saved["periods"] is None else saved["periods"],
        covariates={name: _COVARIATE.load(delay) for name, delay in saved["covariates"].items()},
        drift=_DRIFT.load(marked(saved["drift"])),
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


def load_panel(
    saved: Saved,
    response: Array,
    covariates: Array,
    exposure: Array | None,
    offsets: Array | None = None,
) -> Panel:
    return _PANEL.load(
        saved,
        grid=TimeGrid.from_dict(saved["grid"]),
        levels={name: tuple(labels) for name, labels in saved["levels"].items()},
        response=response,
        covariates=covariates,
        exposure=exposure,
        offsets=offsets,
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
        "selection": _SELECTION.dump(equation.sparsity),
        "drift": _DRIFT.dump(equation.error_model),
        "response": equation.family.kind,
        "hasty": isinstance(equation.family, HastyCount),
        "logged": equation.family.logged,
        "run_in": equation.run_in,
        "idle": equation.idle,
        "attendance": equation.attendance,
    }


def load_equation(saved: Saved) -> Equation:
    kind = HastyCount if saved["hasty"] else FAMILIES[saved["response"]]
    family = Amount(saved["logged"]) if kind is Amount else kind()
    delay = _DELAY._replace(make=Rebounding) if saved["older"] else _DELAY
    return _EQUATION.load(
        saved,
        terms=tuple(
            _KINDS[term["kind"]].load(term, delay=delay.load(term)) for term in saved["terms"]
        ),
        parts=tuple(_KINDS[part["kind"]].load(part) for part in saved["parts"]),
        basis=_BASIS.load(saved["basis"]),
        sparsity=_SELECTION.load(saved["selection"]),
        error_model=_DRIFT.load(saved["drift"]),
        family=family,
        run_in=saved["run_in"],
        idle=tuple(saved["idle"]),
        attendance=tuple(saved["attendance"]),
    )
