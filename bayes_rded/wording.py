"""Messages are written with flags, as in `--max-lag (max_lag=)`. Python is shown its arguments."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_on_command_line = ContextVar("on_command_line", default=False)

_FLAG = r"--[a-z][a-z-]*"
_VALUE = r"(?:[ =](?!--)(?:'[^']*'|[^\s()]+))"
_CODE = r"(?:[a-z_]+=|[A-Z]\w+\(|[a-z]+_[a-z_]+\b)"  # how an argument begins
_PARTS = re.compile(
    rf"""(?P<name>(?<![\w=\[])(?:'[^']*'|"[^"]*"))"""
    rf"|(?P<flags>{_FLAG}{_VALUE}?(?:,? (?:and |or )?{_FLAG}{_VALUE}?)*)"
    rf" \((?P<twin>{_CODE}(?:[^()]|\([^()]*\))*\)?)\)"
    rf"|(?P<first>{_FLAG}{_VALUE}?, (?:or )?)(?={_CODE})"
    rf"|(?<![\w-])(?P<bare>{_FLAG})(?:[ =](?P<number>-?\d+(?:\.\d+)?)\b(?!-))?"
)


@contextmanager
def command_line(on: bool = True) -> Iterator[None]:
    """Inside, messages keep their flags."""
    token = _on_command_line.set(on)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def on_command_line() -> bool:
    return _on_command_line.get()


def worded(message: str) -> str:
    """The message for whoever is calling. Users' names, which stand in quotes, are not touched."""
    return message if _on_command_line.get() else _PARTS.sub(_in_python, message)


def _in_python(found: re.Match[str]) -> str:
    if found["twin"]:
        values = dict(re.findall(rf"({_FLAG})[ =]([-\d][^\s,]*)", found["flags"]))
        twin = found["twin"]
        for flag, value in values.items():  # --history 3 (history=)
            shown = value if re.fullmatch(r"-?[\d.]+", value) else f'"{value}"'
            twin = re.sub(rf"\b{_argument(flag)}(?=,|$)", _argument(flag) + shown, twin)
        return twin
    if found["bare"]:
        return _argument(found["bare"]) + (found["number"] or "")
    return found["name"] or ""


def _argument(flag: str) -> str:
    return f"{flag[2:].replace('-', '_')}="
