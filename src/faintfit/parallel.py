"""Threads for the compiled kernels, which release the interpreter's lock."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_REPORT_SECONDS = 0.2
# The limit is the whole process's. Of calls that overlap, a second would take the first's limit
# for the user's own, and leave it behind.
_LIMITING_BLAS = threading.Lock()


def usable_cores() -> int:
    """Count the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def thread_pool(threads: int | None) -> Iterator[ThreadPoolExecutor]:
    """Start a pool that an error or Ctrl-C leaves at once, without waiting for running tasks."""
    pool = ThreadPoolExecutor(threads or usable_cores())
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown()


def thread_map(
    work: Callable[[Item], Outcome], items: Iterable[Item], threads: int | None = None
) -> list[Outcome]:
    """Apply `work` to each item, keeping their order, by default on a thread for each core."""
    tasks = list(items)
    workers = min(threads or usable_cores(), len(tasks))
    if workers <= 1:
        return [work(task) for task in tasks]
    with thread_pool(workers) as pool:
        return list(pool.map(work, tasks))


class Progress:
    """This counts a fit's simulations as threads finish them, and stops the threads on Ctrl-C.

    `report` is called with the number done and their total, first with 0.
    """

    def __init__(self, report: Callable[[int, int], None] | None = None) -> None:
        self._report = report or (lambda done, total: None)
        self._done = self._total = self._reserved = 0
        self._abandoned = False
        self._lock = threading.Lock()

    def expect(self, simulations: int) -> None:
        self._total += simulations

    def reserve(self, simulations: int) -> None:
        """Expect so many for work that does not know its size, and will call `make_room`."""
        self._total += simulations
        self._reserved += simulations

    def make_room(self, simulations: int) -> None:
        """Take these from the reserve. One is left, so that the work does not seem finished."""
        self.reserve(max(simulations + 1 - self._reserved, 0))
        self._reserved -= simulations

    def release(self) -> None:
        """Skip what is left of the reserve."""
        self.skip(self._reserved)
        self._reserved = 0

    def skip(self, simulations: int) -> None:
        """Count as done these simulations, which were expected but not needed."""
        self.advance(simulations)
        self._report(self._done, self._total)

    def advance(self, simulations: int) -> None:
        """Tasks call this after each block of simulations."""
        if self._abandoned:
            raise CancelledError
        with self._lock:
            self._done += simulations

    def map(
        self, work: Callable[[Item], Outcome], items: Iterable[Item], threads: int | None
    ) -> list[Outcome]:
        """Do as `thread_map`, but only wait in this thread: in a kernel it would miss Ctrl-C."""
        self._report(self._done, self._total)
        try:
            with thread_pool(threads) as pool:
                pending = set(futures := [pool.submit(work, item) for item in items])
                while pending:
                    finished, pending = wait(pending, _REPORT_SECONDS, FIRST_EXCEPTION)
                    for future in finished:
                        future.result()
                    self._report(self._done, self._total)
        except BaseException:
            self._abandoned = True
            raise
        return [future.result() for future in futures]


@cache
def _blas_libraries(with_scipy: bool) -> "ThreadpoolController":
    """A controller finds only what is loaded, so another is made once SciPy's BLAS is."""
    import numpy  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are small: more BLAS threads only spin, on cores that other work needs.

    The user's own setting returns when the block ends. Also a decorator.
    """
    with ExitStack() as stack:
        if _LIMITING_BLAS.acquire(blocking=False):
            stack.callback(_LIMITING_BLAS.release)
            libraries = _blas_libraries("scipy.linalg" in sys.modules)
            stack.enter_context(libraries.limit(limits=1, user_api="blas"))
        yield
