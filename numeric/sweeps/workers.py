"""Run independent tasks on other processes, and carry on when one of those dies."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from ...models.errors import require_within

Task = TypeVar("Task", bound=Hashable)
Outcomes = Generator[tuple[Any, Any], None, None]
_MOST_WORKERS = 1024
# After this many deaths with no result between them, the fault is not in the tasks.
_MOST_DEATHS = 8
_POLL_SECONDS = 0.1
# Looking through more futures than this after every result would slow the sweep.
_MANY_TASKS = 1000


class WorkersLost(Exception):
    """The outcome of a task that nothing was left to run."""


class WorkerDied(Exception):
    """The outcome of a task that took its process with it."""


def _prepare_worker() -> None:
    """One thread each, deaf to Ctrl-C, and gone when the parent is."""
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def follow() -> None:
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def worker_count(workers: int | None) -> int:
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    require_within("the number of workers", workers, 1, _MOST_WORKERS)
    return workers


@contextmanager
def local_pool(workers: int | None = None) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(worker_count(workers), multiprocessing.get_context("spawn"), _prepare_worker)
    try:
        yield pool
    except BaseException:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def outcomes(executor: Executor, work: Callable[[Task], Any], tasks: Sequence[Task]) -> Outcomes:
    """Each task with its result or its exception, as they finish."""
    pending: dict[Future[Any], Task] = {}
    try:
        for task in tasks:
            try:
                pending[executor.submit(work, task)] = task
            except Exception as error:  # Each kind of executor has its own way to say that it is gone.
                yield task, WorkersLost(error)
        while pending:
            # This polls, since a cancelled future does not always wake those who wait for it.
            wait([next(iter(pending))], _POLL_SECONDS)
            if len(pending) > _MANY_TASKS:
                time.sleep(_POLL_SECONDS)
            for future in [future for future in pending if future.done()]:
                failure = CancelledError("the task was cancelled") if future.cancelled() else future.exception()
                lost = isinstance(failure, BrokenExecutor | CancelledError)
                yield pending.pop(future), WorkersLost(failure) if lost else failure or future.result()
    finally:
        for future in pending:
            future.cancel()


def local_outcomes(workers: int, work: Callable[[Task], Any], tasks: Sequence[Task]) -> Outcomes:
    """The same on fresh processes. After a death, the tasks that may have caused it are tried one at a time."""
    waiting, suspects, deaths = dict.fromkeys(tasks), 0, 0
    while waiting and deaths < _MOST_DEATHS:
        batch = list(waiting)[:suspects] if suspects else list(waiting)
        with local_pool(1 if suspects else workers) as pool:
            for task, outcome in outcomes(pool, work, batch):
                if not isinstance(outcome, WorkersLost):
                    del waiting[task]
                    deaths = 0
                    yield task, outcome
        unfinished = [task for task in batch if task in waiting]
        deaths += bool(unfinished)
        if unfinished and suspects:
            # One worker takes its tasks in order.
            del waiting[unfinished[0]]
            yield unfinished[0], WorkerDied("its process died, perhaps for lack of memory")
        suspects = workers if unfinished and not suspects else 0
    for task in waiting:
        yield task, WorkersLost("the worker processes keep dying")
