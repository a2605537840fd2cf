"""Parquet, as one file or as the folder of parts that Spark and Dask write."""

import io
from pathlib import Path

import pandas as pd
import pyarrow as pa

from bayes_rded.errors import InputError

MARK = b"PAR1"
_DASK_ROW_NUMBERS = "__null_dask_index__"


def read_file(stream: io.BytesIO) -> pd.DataFrame:
    return _without_row_numbers(pd.read_parquet(stream))


def read_folder(folder: Path) -> pd.DataFrame:
    """All the parts. A subfolder such as `site=01001` gives a column, as text."""
    from pyarrow import dataset

    if (folder / "_delta_log").is_dir():
        raise InputError(
            f"{folder} is a Delta table, whose files hold its earlier versions too. Export it as "
            "plain Parquet."
        )
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    parts = sorted(path for path in files if not any(part[0] in "._" for part in path.parts))
    other = next((path for path in parts if not _is_parquet(folder / path)), None)
    if other or not parts:
        raise InputError(
            f"{folder} is a folder, and not one of Parquet files alone"
            f"{f': it holds {other}' if other else ''}. Name the file with the table."
        )
    names = (part.partition("=")[0] for path in parts for part in path.parts[:-1] if "=" in part)
    keys = pa.schema(dict.fromkeys(names, pa.string()))
    paths = [(folder / path).as_posix() for path in parts]
    schemas = [part.physical_schema for part in dataset.dataset(paths).get_fragments()]
    schema = pa.unify_schemas(schemas, promote_options="permissive")
    keys = pa.schema([key for key in keys if key.name not in schema.names])
    whole = dataset.dataset(
        paths,
        schema=pa.unify_schemas([schema, keys]),
        partitioning=dataset.partitioning(keys, flavor="hive"),
        partition_base_dir=folder.as_posix(),
    )
    return _without_row_numbers(whole.to_table().to_pandas(integer_object_nulls=True))


def _is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(MARK)) == MARK


def _without_row_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.reset_index(drop=True) if frame.index.name == _DASK_ROW_NUMBERS else frame
