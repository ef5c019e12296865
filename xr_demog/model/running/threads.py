"""Sharing tasks among threads, so that Ctrl-C works and progress can be shown while compiled code runs."""

import contextlib
import contextvars
import functools
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import Any

import numpy as np

from xr_demog.model.errors import require
from xr_demog.numerics import Floats
from xr_demog.numerics.jit import progress

_POLL_SECONDS = 0.1  # seconds between checks on the threads


def run_and_wait(
    run: Callable[[Any], None], tasks: Sequence[Any], passes: Sequence[int], threads: int, show: bool
) -> None:
    """Run the tasks on other threads while this one waits. If any fail, raise the error of the earliest.

    Each thread takes the next task itself: waking a thread to hand it one costs as much as a task does.
    `passes` is what each task is worth on the progress bar, in the units that kernels add to their progress counter.
    """
    queue, counters, finished = deque(enumerate(tasks)), np.zeros((threads, 2)), [0] * threads
    errors: dict[int, Exception] = {}
    busy = [0] * threads

    def work(thread: int) -> None:
        progress.attach(counters[thread])
        for number, task in _taken_from(queue):
            counters[thread, progress.DONE], busy[thread] = 0, passes[number]
            try:
                run(task)
            except Exception as error:
                errors[number] = error
                queue.clear()
            busy[thread], finished[thread] = 0, finished[thread] + passes[number]

    workers = [
        threading.Thread(target=contextvars.copy_context().run, args=(work, thread), daemon=True)
        for thread in range(threads)
    ]
    try:
        with progress_bar(sum(passes), show) as move_to:
            for worker in workers:
                worker.start()
            for worker in workers:
                while worker.is_alive():
                    worker.join(_POLL_SECONDS)
                    move_to(sum(finished) + np.minimum(counters[:, progress.DONE], busy).sum())
            if errors:
                raise errors[min(errors)]
    finally:  # After Ctrl-C the workers are not awaited: long loops see the stop flag, and short ones end anyway.
        queue.clear()
        counters[:, progress.STOP] = 1


def _taken_from(queue: deque[Any]) -> Iterator[Any]:
    """The tasks that this thread takes, until it and the others have emptied the queue."""
    with contextlib.suppress(IndexError):
        while True:
            yield queue.popleft()


def available() -> int:
    """The threads that a call may use: one if it is itself on one of several, as under dask."""
    from xr_demog.numerics.jit.decorators import thread_count

    return thread_count() if threading.current_thread() is threading.main_thread() else 1


def run_all(run: Callable[[Any], None], tasks: Sequence[Any], *, alone: bool = False) -> None:
    """Run brief tasks on this thread and, unless `alone`, on others that are `available`. Raise the earliest error."""
    count, queue = 1 if alone or len(tasks) < 2 else min(available(), len(tasks)), deque(enumerate(tasks))
    errors: dict[int, Exception] = {}

    def work() -> None:
        for number, task in _taken_from(queue):
            try:
                run(task)
            except Exception as error:
                errors[number] = error
                queue.clear()

    others = [_thread_pool(os.getpid()).submit(contextvars.copy_context().run, work) for _ in range(count - 1)]
    try:
        work()
    finally:
        queue.clear()
        for other in others:
            if not other.cancel():  # One that has not started has nothing left to do.
                other.result()
    if errors:
        raise errors[min(errors)]


@functools.cache
def _thread_pool(process: int) -> futures.ThreadPoolExecutor:
    """A lasting pool. New threads start on the caller's core, and are not moved within the milliseconds of a step."""
    return futures.ThreadPoolExecutor(max(available() - 1, 1), f"xr-demog in process {process}")


@contextlib.contextmanager
def progress_bar(total: int, show: bool) -> Iterator[Callable[[float], Any]]:
    """A function that moves a bar to some point from 0 to `total`, if there is to be a bar."""
    if not show:
        yield lambda done: None
        return
    tqdm = require("tqdm.auto", extra="progress", purpose="A progress bar").tqdm
    with tqdm(total=100, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        yield lambda done: bar.update(max(min(int(100 * done / max(total, 1)), 99) - bar.n, 0))
        bar.update(100 - bar.n)


_dask_counters: dict[int, Floats] = {}  # the progress counters of threads started by others, such as dask


@contextlib.contextmanager
def stoppable() -> Iterator[None]:
    """Give this thread a progress counter, whose stop flag `stop_with_dask` can set."""
    outer, own = progress.current(), np.zeros(2)
    _dask_counters[id(own)] = own
    progress.attach(own)
    try:
        yield
    finally:
        progress.attach(outer)
        del _dask_counters[id(own)]


def check_stopped() -> None:
    """Raise to end a long loop in a dask task after Ctrl-C, which only the main thread receives."""
    if progress.current()[progress.STOP]:
        raise InterruptedError("The analysis was stopped before it had an answer.")


def stop_with_dask() -> None:
    """After Ctrl-C, dask leaves its threads to finish their tasks, however long. Have it stop our kernels."""
    from dask.callbacks import Callback

    Callback.active.add((None, None, None, None, _stop_if_interrupted))


def _stop_if_interrupted(graph: Any, state: Any, failed: bool) -> None:
    if failed and isinstance(sys.exception(), KeyboardInterrupt):
        for own in list(_dask_counters.values()):
            own[progress.STOP] = 1
