"""Feed any executor a stream of tasks, a few at a time, and survive the death of its workers."""

import logging
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, TypeVar

from faintfit.errors import InputError
from faintfit.flags import Flag, with_code
from faintfit.parallel import usable_cores

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_TASKS_PER_SLOT = 4
# Outcomes that overtake a slow task wait in the caller's memory, so the lead is bounded.
_LONGEST_LEAD = 20_000
_RECOUNT_SECONDS = 10.0

_log = logging.getLogger("faintfit")


@dataclass
class _Ticket(Generic[Task]):
    index: int
    task: Task
    suspect: bool = False


def _stopped(cause: object) -> InputError:
    return InputError(
        f"The workers stopped taking tasks ({cause}). Finished sources are kept: "
        "restore the workers and run the same command again to resume."
    )


def _slots(executor: Executor) -> int:
    """The standard interface does not tell an executor's size, so ask in the known ways."""
    if not hasattr(executor, "slots"):
        return getattr(executor, "_max_workers", None) or max(64, usable_cores())
    try:
        return executor.slots()
    except Exception as error:
        raise _stopped(error) from None


def dispatch(
    work: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    executor: Executor,
    *,
    spare: Executor,
    lost: Callable[[Task, BaseException], Outcome],
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each task's index and outcome as it finishes.

    A worker may die for another task's fault, or for nobody's. So a task that fails is run again
    with no other beside it, and only if it fails then does `lost` give its outcome. If `executor`
    breaks for good, as a process pool does at its first death, `spare` takes over.
    """
    fresh = (_Ticket(index, task) for index, task in enumerate(tasks))
    waiting: deque[_Ticket[Task]] = deque()
    running: dict[Future[Any], tuple[_Ticket[Task], Executor]] = {}
    newest, slots, recount = 0, 0, 0.0

    def replace(broken: Executor, cause: BaseException) -> None:
        nonlocal executor, recount
        if broken is spare:
            raise _stopped(cause) from None
        if broken is executor:
            text = "The executor broke; going on with local worker processes."
            _log.warning(with_code(text, Flag.WORKERS_LOST))
            executor, recount = spare, 0.0

    try:
        while True:
            if time.monotonic() >= recount:
                before, slots = slots, _slots(executor)
                recount = time.monotonic() + _RECOUNT_SECONDS
                if before and not slots:
                    text = "The cluster has no workers left; waiting for new ones."
                    _log.warning(with_code(text, Flag.WORKERS_LOST))

            oldest = min((ticket.index for ticket, _ in running.values()), default=newest)
            while len(running) < _TASKS_PER_SLOT * max(slots, 1):
                if not waiting and not (running and newest - oldest > _LONGEST_LEAD):
                    waiting.extend(islice(fresh, 1))
                if not waiting:
                    break
                if running and (waiting[0].suspect or next(iter(running.values()))[0].suspect):
                    break
                ticket = waiting.popleft()
                newest = max(newest, ticket.index)
                try:
                    running[executor.submit(work, ticket.task)] = ticket, executor
                except BrokenExecutor as error:
                    replace(executor, error)
                    waiting.append(ticket)
                except Exception as error:
                    raise _stopped(error) from None
            if not running:
                return

            for future in wait(running, _RECOUNT_SECONDS, FIRST_COMPLETED).done:
                ticket, runner = running.pop(future)
                if future.cancelled():
                    raise _stopped("a task was cancelled, as when the scheduler is lost")
                failure = future.exception()
                if failure is None:
                    yield ticket.index, future.result()
                elif isinstance(failure, BrokenExecutor):
                    replace(runner, failure)
                    waiting.append(ticket)
                elif not ticket.suspect:
                    ticket.suspect = True
                    waiting.append(ticket)
                else:
                    yield ticket.index, lost(ticket.task, failure)
    finally:
        for future in running:
            future.cancel()
