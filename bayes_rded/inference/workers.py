"""Run independent tasks in this process, in local processes, or on an executor."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from itertools import chain, islice
from multiprocessing.context import BaseContext, SpawnProcess
from types import ModuleType
from typing import Any, TypeVar

import loky
import psutil
from loky.process_executor import TerminatedWorkerError
from threadpoolctl import threadpool_limits

from bayes_rded.limits import collect_seldom
from bayes_rded.model.validation import check_whole

Result = TypeVar("Result")

_WATCH_SECONDS = 0.2
_USUAL = 4  # tasks for which the pool is kept ready, since a new process is slow to start
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# loky would take the inner products that a worker keeps for a leak, and restart it with a warning.
_ENVIRONMENT = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
_HEAP_BYTES = 2**25 - 2**16


def process_count(cores: int | None, tasks: int) -> int:
    """How many tasks run at once on this machine. A pool's worker may start no processes."""
    if cores is not None:
        check_whole("cores", cores, 1)
    if multiprocessing.current_process().daemon:
        return min(1, tasks)
    return min(cores or loky.cpu_count(), tasks)


def warm_up(cores: int | None, module: str) -> None:
    """Let the processes of `Workers` start and import a module, without waiting."""
    for _ in range(others := process_count(cores, _USUAL) - 1):
        _local_pool(others).submit(_load, module)


def _local_pool(processes: int) -> Any:
    return loky.get_reusable_executor(
        processes, timeout=60, env=_ENVIRONMENT, initializer=_serve, initargs=(os.getpid(),)
    )


def _load(module: str) -> None:
    import_module(module)


def run_tasks(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    *,
    cores: int | None = None,
    executor: Any = None,
) -> Iterator[tuple[int, Result]]:
    """Yield each task's number and result as it finishes.

    `executor` is a `concurrent.futures.Executor` or a Dask client. Every task runs on one BLAS
    thread, so that its result does not depend on where it ran. Local processes come from loky,
    which needs no `if __name__ == "__main__"` in the caller's script.
    """
    processes, local = process_count(cores, len(tasks)), executor is None
    if local and processes <= 1:
        for number, task in enumerate(tasks):
            with threadpool_limits(1):
                result = _on_one_thread(function, *task)
            yield number, result
        return
    if local:
        executor = _local_pool(processes)
    elif hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    pending: dict[Any, int] = {}
    try:
        # The limit is for an executor's threads in this process, until all are done.
        with _watching_memory(), threadpool_limits(1):
            with warnings.catch_warnings():
                # Data goes with each task on purpose: scattered data would be lost with its worker.
                warnings.filterwarnings("ignore", "Sending large graph")
                for number, task in enumerate(tasks):
                    pending[executor.submit(_on_one_thread, function, *task)] = number
            for future in as_completed(list(pending)):
                result = future.result()
                yield pending.pop(future), result
    finally:
        if pending and local:
            executor.shutdown(wait=False, kill_workers=True)
        else:
            for future in pending:
                future.cancel()


@contextmanager
def _watching_memory() -> Iterator[None]:
    try:
        yield
    except TerminatedWorkerError as error:
        raise MemoryError("a worker was killed, as happens when memory runs out") from error


@dataclass(frozen=True)
class Workers:
    """Where a few short tasks run, and whether an engine shows its progress.

    This process counts as one of the `cores`, which saves starting one.
    """

    cores: int | None = 1
    executor: Any = None
    progress: bool = False

    @property
    def parallel(self) -> bool:
        return self.executor is not None or process_count(self.cores, 2) > 1

    def map(
        self,
        function: Callable[..., Result],
        tasks: Sequence[tuple[Any, ...]],
        meanwhile: Callable[[], object] | None = None,
    ) -> list[Result]:
        """This process calls `meanwhile` before it takes any task. Put the longest tasks first."""
        others = process_count(self.cores, max(len(tasks), _USUAL)) - 1
        if self.executor is None and others and len(tasks) + bool(meanwhile) > 1:
            done = _shared_out(function, tasks, others, meanwhile)
        else:
            if meanwhile:
                meanwhile()
            done = dict(run_tasks(function, tasks, cores=1, executor=self.executor))
        return [done[number] for number in range(len(tasks))]


def _shared_out(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    others: int,
    meanwhile: Callable[[], object] | None,
) -> dict[int, Result]:
    """This process and so many others each take the next task whenever they are free."""
    pool, done, numbers = _local_pool(others), {}, iter(range(len(tasks)))
    # Packed beforehand, since a task that runs here may fill its arguments' caches.
    distinct = {id(argument): argument for task in tasks for argument in task}
    packed = {key: pickle.dumps(argument) for key, argument in distinct.items()}

    def relay() -> None:
        try:
            for number in numbers:
                arguments = [packed[id(argument)] for argument in tasks[number]]
                done[number] = pool.submit(_unpacked, function, arguments).result()
        finally:
            list(numbers)  # after a failure, nobody starts another

    first = list(islice(numbers, not meanwhile))
    with _watching_memory(), ThreadPoolExecutor(others) as threads:
        relays = [threads.submit(relay) for _ in range(others)]
        try:
            if meanwhile:
                meanwhile()
            with threadpool_limits(1):
                for number in chain(first, numbers):
                    done[number] = _on_one_thread(function, *tasks[number])
            for each in relays:
                each.result()
        except BaseException:
            list(numbers)
            pool.shutdown(wait=False, kill_workers=True)
            raise
    return done


def _unpacked(function: Callable[..., Result], arguments: list[bytes]) -> Result:
    return _on_one_thread(function, *map(pickle.loads, arguments))


class Processes(BaseContext):
    """A `multiprocessing` context for libraries that start their own workers, as PyMC does.

    They end with this process, and need no main guard in the caller's script.
    """

    def get_start_method(self, allow_none: bool = False) -> str:
        usual = multiprocessing.get_start_method(allow_none=True)
        forks = (usual or multiprocessing.get_all_start_methods()[0]) == "fork"
        return "fork" if forks else "spawn"

    def Process(
        self, *, target: Callable[..., object], args: tuple[Any, ...], **options: Any
    ) -> Any:
        forks = self.get_start_method() == "fork"
        kind = multiprocessing.get_context("fork").Process if forks else _Spawned
        return kind(target=_watched, args=(os.getpid(), target, *args), **options)


class _Spawned(SpawnProcess):
    def start(self) -> None:
        """Hide the caller's script, which the new process would otherwise run again."""
        script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            super().start()
        finally:
            sys.modules["__main__"] = script


def _watched(parent: int, function: Callable[..., object], *arguments: Any) -> None:
    _end_with(parent)
    function(*arguments)


def _on_one_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    # Once it has freed a block this large, glibc stops handing smaller ones back to the system.
    bytes(_HEAP_BYTES)
    threadpool_limits(1)  # the limit is the process's, so lifting it here would free other tasks
    return function(*arguments)


def _serve(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers it
    collect_seldom()
    _end_with(parent)


def _end_with(parent: int) -> None:
    """End this process soon after `parent`, even if that is killed and can tell nobody."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, name="parent watch", daemon=True).start()
