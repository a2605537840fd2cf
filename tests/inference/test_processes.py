"""Local workers: inside a pool, without a main guard, and when their parent is killed."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from bayes_rded.inference.workers import Workers, run_tasks

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and signals")

TASK = """
import os, time
def wait(*shared):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(60)
"""
WAIT = """
import multiprocessing, time
from bayes_rded.inference.workers import Processes, run_tasks
from task import wait
"""
POOL = WAIT + "list(run_tasks(wait, [(), ()], cores=2))"
OWN = (
    WAIT
    + """
multiprocessing.set_start_method("{}")
for _ in range(2):
    Processes().Process(target=wait, args=(Processes().RawArray("c", 8),), daemon=True).start()
time.sleep(60)
"""
)


def test_a_pools_worker_runs_the_tasks_itself():
    def work(results):
        results.put([pid for _, pid in run_tasks(os.getpid, [(), ()], cores=2)])

    context = multiprocessing.get_context("fork")
    results = context.Queue()
    worker = context.Process(target=work, args=(results,), daemon=True)
    worker.start()
    assert results.get(timeout=20) == [worker.pid] * 2


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("script", "ending"),
    [
        (POOL, "SIGTERM"),
        (POOL, "SIGKILL"),
        (OWN.format("fork"), "SIGKILL"),
        (OWN.format("spawn"), "SIGTERM"),
    ],
    ids=["terminated", "killed", "forked", "spawned without a guard"],
)
def test_workers_end_with_their_parent(script, ending, tmp_path):
    (tmp_path / "script.py").write_text(script)
    (tmp_path / "task.py").write_text(TASK)
    command = [sys.executable, str(tmp_path / "script.py")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        workers = [psutil.Process(int(parent.stdout.readline())) for _ in range(2)]
        parent.send_signal(getattr(signal, ending))
        deadline = time.monotonic() + 10
        while (left := list(filter(alive, workers))) and time.monotonic() < deadline:
            time.sleep(0.05)
        for worker in left:
            worker.kill()
    assert left == []


def test_a_killed_worker_is_reported_as_a_lack_of_memory():
    with pytest.raises(MemoryError, match="worker was killed"):
        list(run_tasks(signal.raise_signal, [(signal.SIGKILL,)] * 2, cores=2))


def test_this_process_shares_the_tasks_with_one_other():
    def task(number):
        time.sleep(0.2)
        return number, os.getpid()

    numbers, processes = zip(*Workers(2).map(task, [(n,) for n in range(4)]), strict=True)
    assert numbers == (0, 1, 2, 3)
    assert len(set(processes)) == 2 and os.getpid() in processes


@pytest.mark.parametrize("failing", [0, 1], ids=["here", "elsewhere"])
def test_a_failure_in_either_process_is_raised_and_the_next_call_works(failing):
    def task(number):
        time.sleep(0.2)
        return 1 / (number - failing)

    with pytest.raises(ZeroDivisionError):
        Workers(2).map(task, [(0,), (1,)])
    assert Workers(2).map(abs, [(-1,), (-2,)]) == [1, 2]
