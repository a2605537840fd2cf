"""Save a fit as one netCDF file, and restore it. The file holds arrays and JSON, never pickles."""

import json
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd
import xarray as xr

from bayes_rded.errors import InputError
from bayes_rded.model.spec import ModelSpec
from bayes_rded.outputs import atomic_file, check_replaceable, check_writable
from bayes_rded.posterior.older_fits import migrate
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.saving import schema
from bayes_rded.posterior.saving.draw_arrays import (
    continuous_variables,
    draws_from,
    index_variables,
    stored_groups,
)
from bayes_rded.posterior.saving.schema import FORMAT
from bayes_rded.posterior.sentences.robustness import COLUMNS
from bayes_rded.version import __version__

FILE_NAME = "posterior.nc"
_OPTIONAL = ("exposure", "offsets")  # arrays of a panel
_GROUP, _CLUSTERED = "bayes_rded", "bayes_rded_clustered"


def save(fit: Posterior, path: str | PathLike[str], *, overwrite: bool = True) -> None:
    """Write the whole fit, data included, to a netCDF file that ArviZ opens too.

    Parameters
    ----------
    path
        The file. One that exists is replaced, once the new one is whole.
    overwrite
        If false, a file that this package did not write is refused.

    Examples
    --------
    >>> fit.save("fit.nc")
    """
    check_writable(Path(path), directory=False)
    if not overwrite:
        check_replaceable(path)
    arrays = {
        "response": (("unit", "position"), fit.panel.response),
        "tables": (("term", "lag_option"), fit.tables),
        **index_variables(fit.draws),
    }
    if len(fit.panel.covariates):
        arrays["covariates"] = (("covariate", "unit", "position"), fit.panel.covariates)
    for name in _OPTIONAL:
        if (values := getattr(fit.panel, name)) is not None:
            arrays[name] = (("unit", "position"), values)
    description = {
        "model": schema.dump_model(fit.model),
        "panel": schema.dump_panel(fit.panel),
        "equation": schema.dump_equation(fit.equation),
        "sampling": schema.SAMPLING.dump(fit.sampling),
        "diagnostics": fit.diagnostics.to_dict("list"),
        "checks": None if fit.checked is None else fit.checked.to_dict("list"),
        "detectable": fit.detectable,
        "variants": None if fit.variants is None else _plain(fit.variants),
        "remarks": fit.remarks,
        "gaps": fit.gaps,
        "notes": fit.notes,
        "doubts": fit.doubts,
        "seconds": fit.seconds,
    }
    text = json.dumps(description, default=lambda array: array.tolist()).encode()
    arrays["description"] = (("byte",), np.frombuffer(text, dtype=np.uint8))
    groups = {**stored_groups(fit), _GROUP: xr.Dataset(arrays)}
    if fit.clustered is not None:
        variables = continuous_variables(fit.equation, fit.clustered)
        groups[_CLUSTERED] = xr.Dataset(variables | index_variables(fit.clustered))
    root = {"bayes_rded_format": FORMAT, "bayes_rded_version": __version__}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=root | {"crc32": crc32(text)}), **groups})
    checked = {"zlib": True, "complevel": 1, "fletcher32": True}
    encoding = {
        f"/{name}": dict.fromkeys(map(str, group), checked) for name, group in groups.items()
    }
    # Made in memory: HDF5 does not survive a full disk, and plain writing reports one cleanly.
    content = tree.to_netcdf(engine="h5netcdf", encoding=encoding)
    with atomic_file(Path(path)) as temporary:
        temporary.write_bytes(content)


def _plain(table: pd.DataFrame) -> dict[str, list[Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("list")


def read(path: str | PathLike[str], model_kind: type[ModelSpec]) -> Posterior:
    """What `save` wrote, from its file or folder, with the model as a `model_kind`."""
    path = Path(path)
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"There is no fit at {path}. Give the --out folder of `fit`, or its file.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            _check_format(path, tree.attrs)
            return _restore(tree.load(), model_kind)
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:  # a damaged file can fail in any way at any depth
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, ImportError) or getattr(error, "errno", None) or _is_whole(path):
            raise OSError(
                f"Cannot open {path}, though nothing shows a fault in the file ({cause}). Keep "
                "it, and mend that cause"
            ) from error
        raise InputError(
            f"{path} is damaged or is not a saved fit ({cause}). Restore it from a copy, or fit "
            "again."
        ) from error


def _is_whole(path: Path) -> bool:
    """Whether HDF5 alone reads every part of a saved fit, and all pass their checksums."""
    import h5py

    def read_part(_: str, part: Any) -> None:
        dict(part.attrs)
        if isinstance(part, h5py.Dataset):
            part[()]

    try:
        with h5py.File(path, locking=False) as file:
            file.visititems(read_part)
            return bool(crc32(file[_GROUP]["description"][()].tobytes()) == file.attrs["crc32"])
    except (OSError, KeyError, RuntimeError, ValueError, TypeError):
        return False


def _check_format(path: Path, attributes: dict[Any, Any]) -> None:
    if "bayes_rded_format" not in attributes:
        raise InputError(f"{path} was not saved by bayes-rded. Give a file written by `fit`.")
    if attributes["bayes_rded_format"] > FORMAT:
        raise InputError(
            f"{path} has format {attributes['bayes_rded_format']}, from a newer bayes-rded; this "
            f"one ({__version__}) reads up to format {FORMAT}. Upgrade bayes-rded to open it."
        )


def _restore(tree: xr.DataTree, model_kind: type[ModelSpec]) -> Posterior:
    own = tree[_GROUP].to_dataset()
    text = own["description"].to_numpy().tobytes()
    if crc32(text) != tree.attrs["crc32"]:
        raise ValueError("its description fails the checksum")
    saved = json.loads(text)
    response = own["response"].to_numpy()
    covariates = own["covariates"].to_numpy() if "covariates" in own else response[None][:0]
    optional = [own[name].to_numpy() if name in own else None for name in _OPTIONAL]
    migrate(saved, int(tree.attrs["bayes_rded_format"]))
    model, equation = (
        schema.load_model(saved["model"], model_kind),
        schema.load_equation(saved["equation"]),
    )
    names = {term.name for term in equation.terms}
    equation = replace(equation, beliefs={n: b for n, b in model.beliefs.items() if n in names})
    stats = tree["sample_stats"].data_vars if "sample_stats" in tree else {}
    other = tree[_CLUSTERED].to_dataset() if _CLUSTERED in tree else None
    return Posterior(
        model=model,
        panel=schema.load_panel(saved["panel"], response, covariates, *optional),
        gaps=saved["gaps"],
        equation=equation,
        draws=draws_from(equation, len(response), tree["posterior"].to_dataset(), own),
        clustered=None if other is None else draws_from(equation, len(response), other, other),
        tables=own["tables"].to_numpy(),
        stats={str(name): values.to_numpy() for name, values in stats.items()},
        sampling=schema.SAMPLING.load(saved["sampling"]),
        diagnostics=pd.DataFrame(saved["diagnostics"]),
        notes=tuple(saved["notes"]),
        doubts=tuple(saved["doubts"]),
        seconds=saved["seconds"],
        checked=None if saved["checks"] is None else pd.DataFrame(saved["checks"]),
        detectable=saved["detectable"],
        variants=saved["variants"] and pd.DataFrame(saved["variants"]).astype(COLUMNS),
        remarks=tuple(saved["remarks"]),
    )
