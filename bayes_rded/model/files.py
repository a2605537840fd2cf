"""Models as TOML files and as plain dictionaries."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar, cast

from bayes_rded.data.files.encodings import read_toml
from bayes_rded.errors import InputError, suggest
from bayes_rded.model.spec import Delay, Drift, ModelSpec

Model = TypeVar("Model", bound=ModelSpec)
Settings = TypeVar("Settings", bound=ModelSpec | Delay | Drift)


def shipped_models() -> dict[str, Path]:
    """The model files by name. A wheel holds them inside the package, a checkout beside it."""
    package = Path(__file__).parents[1]
    files = sorted(package.glob("models/*.toml")) or sorted(package.parent.glob("models/*.toml"))
    return {file.stem: file for file in files}


def read_model_file(
    source: str | PathLike[str],
    kind: type[Model],
    encoding: str | None = None,
    names: Iterable[str] = (),
) -> Model:
    """The data's `names` show the file's code page, unless its `encoding` is given."""
    shipped = shipped_models()
    path = shipped.get(str(source), Path(source))
    if not path.is_file():
        raise InputError(
            f"{str(source)!r} is neither a TOML file nor a shipped model. "
            + suggest(str(source), shipped)
        )
    settings = read_toml(path, encoding, names)
    if isinstance(links := settings.get("neighbours"), str):
        settings["neighbours"] = path.parent / Path(links).expanduser()
    try:
        return model_from_dict(settings, kind)
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None


def model_from_dict(settings: Mapping[str, Any], kind: type[Model]) -> Model:
    """The inverse of `dataclasses.asdict`, naming any key or value that is wrong."""
    covariates = {
        name: _build(Delay, table, f"covariates.{name}")
        for name, table in _table(settings.get("covariates", {}), "covariates").items()
    }
    drift = _build(Drift, settings.get("drift", {}), "drift")
    return _build(kind, {**settings, "covariates": covariates, "drift": drift}, "")


def _table(value: Any, section: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{section} must be a table, headed [{section}], not {value!r}.")
    return value


def _build(kind: type[Settings], table: Any, section: str) -> Settings:
    where = f"[{section}] " if section else ""
    known = [part.name for part in fields(kind)]
    for key in _table(table, section):
        if key in known:
            continue
        if key in {part.name for part in fields(ModelSpec)}:
            raise InputError(f"{where}{key!r} belongs above the first table: move it there.")
        raise InputError(f"{where}{key!r} is not a setting. {suggest(key, known)}")
    try:
        return cast(Settings, kind(**table))
    except InputError as error:
        raise InputError(f"{where}{error}") from None
