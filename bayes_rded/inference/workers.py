"""Run independent tasks in this process, in local processes, or on an executor."""

import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from typing import Any, TypeVar

import loky
from threadpoolctl import threadpool_limits

from bayes_rded.model.validation import check_whole

Result = TypeVar("Result")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def process_count(cores: int | None, tasks: int) -> int:
    """How many tasks run at once on this machine."""
    if cores is not None:
        check_whole("cores", cores, 1)
    return min(cores or loky.cpu_count(), tasks)


def run_tasks(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    *,
    cores: int | None = None,
    executor: Any = None,
    meanwhile: Callable[[], object] = lambda: None,
) -> Iterator[tuple[int, Result]]:
    """Yield each task's number and result as it finishes.

    `executor` is a `concurrent.futures.Executor` or a Dask client. Every task runs on one BLAS
    thread, so that its result does not depend on where it ran. Local processes come from loky,
    which needs no `if __name__ == "__main__"` in the caller's script. `meanwhile` is
    called here while other processes have the tasks.
    """
    processes, local = process_count(cores, len(tasks)), executor is None
    if local and processes <= 1:
        for number, task in enumerate(tasks):
            yield number, _on_one_thread(function, *task)
        return
    if local:
        executor = loky.get_reusable_executor(
            processes, timeout=60, env=_ONE_THREAD, initializer=_leave_interrupts_to_parent
        )
    elif hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    with warnings.catch_warnings():
        # Data goes with each task on purpose: scattered data would be lost with its worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        pending = {executor.submit(_on_one_thread, function, *t): n for n, t in enumerate(tasks)}
    try:
        meanwhile()
        for future in as_completed(list(pending)):
            result = future.result()
            yield pending.pop(future), result
    finally:
        if pending and local:
            executor.shutdown(wait=False, kill_workers=True)
        else:
            for future in pending:
                future.cancel()


def _on_one_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    with threadpool_limits(1):
        return function(*arguments)


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
