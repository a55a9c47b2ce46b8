"""How far a long run has come, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

_LOG_SECONDS = (3.0, 60.0)  # between lines of progress in a log, at first and at most


def someone_watches() -> bool:
    """Whether standard error goes to a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_display(what: str, only_if_slow: bool = False) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total), to be called first with 0 done.

    It shows a bar on a terminal, and a line now and then in a log. The log gets a last line too,
    unless the work was quick and the display is `only_if_slow`.
    """
    from rich import progress
    from rich.console import Console

    # A notebook's kernel poses as a terminal, but cannot redraw a bar.
    terminal = False if "ipykernel" in sys.modules else None
    console = Console(stderr=True, force_jupyter=False, force_terminal=terminal)
    bar = progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn(f"{what},", markup=False),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=console,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=2,
    )
    task = bar.add_task("", start=False)
    pause = _LOG_SECONDS[0]
    due = time.monotonic() + pause

    def show(done: int, total: int) -> None:
        nonlocal due, pause
        bar.update(task, completed=done, total=total)
        if done == 0:
            bar.start_task(task)
            if console.is_terminal:
                bar.start()
        last_line = done == total and not (only_if_slow and pause == _LOG_SECONDS[0])
        if console.is_terminal or not (last_line or time.monotonic() >= due):
            return
        pause = min(2 * pause, _LOG_SECONDS[1])
        due, left = time.monotonic() + pause, bar.tasks[0].time_remaining
        estimate = "" if left is None else f", {timedelta(seconds=round(left))} left"
        print(f"{done}/{total} {what}{estimate}", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if console.is_terminal:
            bar.stop()
