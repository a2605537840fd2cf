"""Tell the files that this package wrote from a user's own of the same name.

A run's JSON file lists the checksums of its tables and figures, and a folder's record those of
tables that were written alone. A saved fit and a report name their maker. Results of releases
that kept no checksums are known by how they begin, beside their run's JSON file.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from bayes_rded.errors import InputError
from bayes_rded.outputs.scratch import PREFIX
from bayes_rded.outputs.tables import write_json

RECORD = ".bayes-rded.json"
_SUMS = "checksums"
_END = 2**16  # the bytes at each end of a file that are searched for a mark
_BAND = "mean,lower,upper"
_PNG = r"\x89PNG.*Matplotlib"

# For each command: its JSON file, keys that this has in every release, and how its other files
# began in the releases without checksums.
_RUNS = {
    "summary.json": (
        {"increments", "max_rhat", "min_ess_bulk", "version"},
        {
            "checks.csv": "check,covariate,passed",
            "cumulative.csv": f"term,time,{_BAND}",
            "delays.csv": f"covariate,lag,{_BAND}",
            "diagnostics.csv": "quantity,rhat,ess_bulk",
            "drivers.csv": "covariate,probability,lag,lag_probability",
            "effects.csv": f"term,time,{_BAND}",
            "history.csv": f"term,time,lag,{_BAND}",
            "inclusion.csv": "covariate,probability",
            "lags.csv": "covariate,lag,probability",
            "modifiers.csv": f"term,value,{_BAND}",
            "robustness.csv": "variant,covariate,probability",
            "shapes.csv": f"term,value,{_BAND}",
            "shapes_by_lag.csv": f"term,value,lag,{_BAND}",
            "units.csv": f"unit,term,{_BAND}",
        },
    ),
    "forecast.json": (
        {"horizon", "paths", "seed", "converged"},
        {
            "contrast.csv": "unit,time,mean,median,lower,upper",
            "forecast.csv": "unit,time,mean,median,lower,upper",
            "quantiles.csv": "reference_date,target,horizon,location,target_end_date,output_type,",
            "contrast.png": _PNG,
            "forecast.png": _PNG,
        },
    ),
    "backtest.json": (
        {"origins", "horizon", "level", "converged"},
        {"backtest.csv": "method,origin,unit,step", "scores.csv": "step,method,forecasts"},
    ),
    "replication.json": (
        {"initial_lags", "selection_share", "loo_error"},
        {
            "effects.csv": "term,time,pointwise,smoothed",
            "fits.csv": "unit,time,derivative,delay",
            "history.csv": "lag,time,gamma",
            "lag_errors.csv": "covariate,lag,loo_error",
            **{
                f"{name}.png": _PNG for name in ("effects", "fits", "history", "residuals", "votes")
            },
        },
    ),
}
# What needs no company: the demo's tables, and the scores of loo and compare under any name.
_ALONE = {
    r"panel\.csv": r"(unit,time,response,u1,u2,u3,u4,u5,u6"
    r"|state,year,sales,price,income,neighbour_price)\r?\n",
    r"true_\w+\.csv": r"(covariate|term,time|term,time,lag),truth\r?\n",
    r".*": r"unit,elpd,pareto_k,refit,|model,elpd,se,elpd_diff,dse,refits,",
}
_REFIT = re.compile(rf"[0-9a-f]{{24}}\.json|{re.escape(PREFIX)}.*")


def foreign(folder: Path, names: Iterable[str]) -> list[Path]:
    """Those of the named files that exist, and that no run wrote as they now are."""
    paths = (folder / name for name in names)
    return [path for path in paths if os.path.lexists(path) and not _is_ours(path)]


def refuse_foreign(folder: Path, names: Iterable[str], remedy: str) -> None:
    """Raise InputError, with their names, if any of the named files is `foreign`."""
    if paths := foreign(folder, names):
        raise InputError(
            f"This would replace or remove {', '.join(repr(path.name) for path in paths)} in "
            f"{folder}, which no earlier run wrote, or which changed since. {remedy}"
        )


def check_replaceable(path: str | os.PathLike[str]) -> None:
    """Raise InputError if a file that no run wrote is at `path`."""
    path = Path(path)
    refuse_foreign(path.parent, [path.name], "Choose another name, or pass overwrite=True.")


def record_as_ours(stage: Path, folder: Path) -> None:
    """Note the checksums of the files in `stage`, which are about to move to `folder`."""
    runs = [stage / name for name, (keys, _) in _RUNS.items() if keys <= _json(stage / name).keys()]
    drafts = [path for path in sorted(stage.iterdir()) if not (path in runs or _is_signed(path))]
    sums = {path.name: _checksum(path) for path in drafts}
    if runs:
        write_json(_json(runs[0]) | {_SUMS: sums}, runs[0])
    elif sums:
        kept = {
            name: old for name, old in _sums(folder / RECORD).items() if (folder / name).exists()
        }
        write_json({_SUMS: kept | sums}, stage / RECORD)


def _sums(path: Path) -> dict[str, str]:
    sums = _json(path).get(_SUMS)
    return sums if isinstance(sums, dict) else {}


def _json(path: Path) -> dict:
    with suppress(OSError, ValueError):
        if path.is_file() and isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _head(path: Path) -> str:
    with path.open("rb") as file:
        return file.read(_END).decode("latin-1")


def _is_signed(path: Path) -> bool:
    """Whether this is a saved fit or a report."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _END, 0))
        report = b"<footer>Made by bayes-rded " in file.read()
    return report or bool(re.match(r"\x89HDF.*bayes_rded", _head(path), re.DOTALL))


def _is_ours(path: Path) -> bool:
    if path.is_dir():
        return path.name == "loo-cache" and all(_REFIT.fullmatch(p.name) for p in path.iterdir())
    if not path.is_file() or not os.access(path, os.R_OK):
        return False
    listed = {_sums(path.with_name(name)).get(path.name) for name in (RECORD, *_RUNS)} - {None}
    if _is_signed(path) or (listed and _checksum(path) in listed):
        return True
    head = _head(path)
    for name, (keys, beginnings) in _RUNS.items():
        run = _json(path.with_name(name))
        alike = path.name in beginnings and re.match(beginnings[path.name], head, re.DOTALL)
        if keys <= run.keys() and (path.name == name or (alike and _SUMS not in run)):
            return True
    return not listed and any(
        re.fullmatch(name, path.name) and re.match(start, head) for name, start in _ALONE.items()
    )
