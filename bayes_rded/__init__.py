"""Bayesian delay dynamics for panels: which drivers, after what delay, how strongly, how surely."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayes_rded.data.panel import Panel
    from bayes_rded.errors import FitWarning, InputError

__version__ = "0.1.0"
__all__ = ["FitWarning", "InputError", "Panel"]

# Names load on first use, so that `bayes-rded --help` needs none of the numerical libraries.
_HOMES = {
    "FitWarning": "errors",
    "InputError": "errors",
    "Panel": "data.panel",
}
_SUBPACKAGES = ("plots", "replication")


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
