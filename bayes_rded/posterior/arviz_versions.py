"""The one place that knows ArviZ 0.23 from ArviZ 1."""

import warnings
from types import ModuleType
from typing import Any

import xarray as xr


def import_arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces its successor
        import arviz
    return arviz


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    """The installed ArviZ's container: InferenceData, or a DataTree from version 1 on."""
    arviz = import_arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
