"""The times whose growth is modelled."""

import numpy as np

from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError

MIN_TIMES = 5


def choose_window(panel: Panel, *, reach: int, start: object = None, end: object = None) -> range:
    """Grid positions t of the modelled increments X(t+1) - X(t), looking `reach` steps back.

    Without `start` or `end`, the window runs as far as the response does.
    """
    grid = panel.grid
    seen = np.isfinite(panel.response)
    growing = np.flatnonzero((seen[:, 1:] & seen[:, :-1]).any(axis=0))
    if len(growing) < MIN_TIMES:
        raise InputError(
            f"Too few times: the growth of {panel.response_name!r} is seen at {len(growing)}, and "
            f"a fit needs {MIN_TIMES}. Supply longer series, with values at consecutive times."
        )
    earliest, latest = int(growing[0]), int(growing[-1])
    first = max(reach, earliest) if start is None else grid.position(start)
    last = latest if end is None else grid.position(end)

    def label(position: int) -> str:
        return grid.labels(np.array([position]))[0]

    for flag, given, position in (("start", start, first), ("end", end, last)):
        if given is not None and not earliest <= position <= latest:
            raise InputError(
                f"--{flag} {label(position)} is outside the data. Growth at a time needs the next "
                f"time too, so choose it between {label(earliest)} and {label(latest)}."
            )
    if start is not None and first < reach:
        later = f"Start at {label(reach)} or later, or set" if reach < last else "Set"
        raise InputError(
            f"--start {label(first)} has {first} earlier times, but lags and history look {reach} "
            f"back. {later} --max-lag and --history to at most {first}."
        )
    if last - first + 1 >= MIN_TIMES:
        return range(first, last + 1)
    if start is not None or last - earliest + 1 < MIN_TIMES:
        raise InputError(
            f"The window from {label(first)} to {label(last)} holds fewer than {MIN_TIMES} times. "
            "Move --start earlier or --end later."
        )
    fits = last + 1 - MIN_TIMES
    advised = min(fits, (last + 1) // 4)
    raise InputError(
        f"The series are too short for lags and history of {reach} steps: they have {last + 2} "
        f"times, so at most {fits} fits. Try --max-lag {advised} --history {advised}."
    )
