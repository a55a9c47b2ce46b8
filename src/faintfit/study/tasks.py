"""A running study: its settings, its random streams, and the executor that does its tasks.

The work is cut into batches of a fixed size, each with its own stream, and the outcomes are
combined in order. So neither the number of threads nor the executor changes a result.
"""

import warnings
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from faintfit.cluster import ClusterExecutor
from faintfit.parallel import one_blas_thread
from faintfit.report.progress import progress_display
from faintfit.study.bench import Bench
from faintfit.study.settings import StudySettings

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

BATCH_SIZE = 250
# A task sent to another process carries the response, so small tasks are grouped. A cluster's
# scheduler holds them all at once, and gets only a few for each of its slots.
_MOST_TASKS = 500
_TASKS_A_SLOT = 8


@dataclass(frozen=True)
class Batch:
    """A batch is `size` realisations with a random stream of their own."""

    size: int
    entropy: tuple[int, ...]

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.entropy)


def _run_group(task: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    with one_blas_thread():
        return [task(item) for item in items]


@dataclass
class Study:
    """An experiment's `run(study)` takes its settings, templates and workers from this."""

    settings: StudySettings
    executor: Executor
    progress: bool = False
    _bench: Bench | None = field(default=None, init=False, repr=False)

    def realizations(self, default: int) -> int:
        return int(self.settings.realizations or default)

    def bench(self, points: int | None = None) -> Bench:
        """Make the templates, by default on the lattice of the settings. The last are kept."""
        points = points or self.settings.lattice_points
        if self._bench is None or self._bench.points != points:
            self._bench = None  # free it first
            self._bench = Bench(self.settings, points)
        return self._bench

    def batches(self, stream: str, total: int, size: int = BATCH_SIZE) -> list[Batch]:
        """Split up realisations, whose random numbers depend on the seed and `stream` alone."""
        key = zlib.crc32(stream.encode())
        return [
            Batch(min(size, total - first), (key, first, int(self.settings.seed)))
            for first in range(0, total, size)
        ]

    def map(
        self, label: str, task: Callable[[Item], Outcome], items: Sequence[Item]
    ) -> list[Outcome]:
        """Apply `task` to each item. It must pickle: use a module's function, or a partial."""
        slots = self.executor.slots() if isinstance(self.executor, ClusterExecutor) else _MOST_TASKS
        step = -(-len(items) // min(_MOST_TASKS, _TASKS_A_SLOT * max(slots, 1)))
        groups = [items[first : first + step] for first in range(0, len(items), step)]
        futures: list[Any] = []
        silent = nullcontext(lambda done, total: None)
        display = progress_display(f"parts of {label}") if self.progress else silent
        try:
            with display as report:
                report(0, len(groups))
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")  # the response
                    futures.extend(self.executor.submit(_run_group, task, each) for each in groups)
                for done, future in enumerate(as_completed(futures), start=1):
                    future.result()
                    report(done, len(groups))
            return [outcome for future in futures for outcome in future.result()]
        finally:
            for future in futures:
                future.cancel()
