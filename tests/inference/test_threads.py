import threading
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info, threadpool_limits

from bayes_rded.inference.workers import run_tasks


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_a_task_that_ends_leaves_the_others_on_one_thread():
    first_begun, second_begun, first_ended = (threading.Event() for _ in range(3))

    def task(begun, awaited):
        begun.set()
        assert awaited.wait(30)
        return blas_threads()

    class InTurn(ThreadPoolExecutor):
        def submit(self, *arguments):
            future = super().submit(*arguments)
            assert first_begun.wait(30)
            return future

    tasks = [(first_begun, second_begun), (second_begun, first_ended)]
    with threadpool_limits(2), InTurn(2) as pool:
        for _, threads in run_tasks(task, tasks, executor=pool):
            first_ended.set()
            assert threads == {1}
        assert blas_threads() == {2}


def test_tasks_in_this_process_leave_the_limit_as_it_was():
    with threadpool_limits(2):
        assert dict(run_tasks(blas_threads, [()], cores=1)) == {0: {1}}
        assert blas_threads() == {2}
