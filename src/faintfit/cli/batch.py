"""`faintfit batch`."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from typing import Any

import click

from faintfit.catalog.batch import fit_catalog
from faintfit.cli import options as shared
from faintfit.cli.inputs import event_filter_options
from faintfit.cluster import dask_executor
from faintfit.errors import InputError

_INTERRUPTED = 130
_LOG_SECONDS = (5.0, 60.0)  # between lines of progress in a log, at first and at most


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a line now and then in a log."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bar = progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("sources,"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=console,
        transient=True,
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
        if console.is_terminal or not (done == total or time.monotonic() >= due):
            return
        pause = min(2 * pause, _LOG_SECONDS[1])
        due, left = time.monotonic() + pause, bar.tasks[0].time_remaining
        estimate = "" if left is None else f", {timedelta(seconds=round(left))} left"
        click.echo(f"{done}/{total} sources{estimate}", err=True)

    try:
        yield show
    finally:
        if console.is_terminal:
            bar.stop()


@click.command("batch")
@click.argument("sources", nargs=-1, required=True, metavar="TABLE|SPECTRUM...|EVENTS")
@click.option("--out", required=True, metavar="DIR", help="The folder for the results.")
@click.option("--bkg", metavar="FILE|none", help="Background of the rows that give none.")
@click.option("--rmf", metavar="FILE", help="Response matrix of the rows that give none.")
@click.option("--arf", metavar="FILE|none", help="Effective area of the rows that give none.")
@click.option("--region", metavar="FILE", help="Events: DS9 or CIAO file, a shape for each source.")
@click.option(
    "--bkg-region", metavar="FILE", help="Events: one background for all, or one around each."
)
@click.option(
    "--bkg-scale",
    type=float,
    metavar="RATIO",
    help="Events: source area times exposure, over the background's.",
)
@click.option("--exposure", type=float, metavar="SECONDS", help="Events: the live time.")
@event_filter_options
@click.option("--allow-mismatch", is_flag=True, help="Use files that seem not to belong together.")
@shared.model_options
@shared.fit_options
@click.option("--jobs", type=int, metavar="N", help="Local processes.  [default: all cores]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
def command(sources: tuple[str, ...], out: str, scheduler: str | None, **options: Any) -> None:
    """Fit each source of a table, of a list of spectra, or of an event list's region file.

    A table (CSV, ECSV or FITS) has a column `spectrum`, and may have `name`, `bkg`, `rmf`, `arf`,
    `distance`, `redshift` and `nh_galactic`. Run the same command again to resume. The exit
    status is 1 if any source failed.
    """
    model, settings = shared.pop_model(options), shared.pop_fit_settings(options)
    if scheduler is not None and options["jobs"] is not None:
        raise InputError("--jobs: has no effect with --scheduler. Leave one of them out.")
    try:
        with ExitStack() as stack:
            if scheduler is not None:
                # These print tracebacks when the scheduler is lost, which we report in a line.
                for name in ("distributed.client", "tornado.application"):
                    logging.getLogger(name).disabled = True
                options["executor"] = stack.enter_context(dask_executor(scheduler))
            progress = stack.enter_context(_progress())
            catalog = fit_catalog(sources, out, model, progress=progress, **settings, **options)
    except KeyboardInterrupt:
        click.echo("Stopped. Run the same command again to resume.", err=True)
        sys.exit(_INTERRUPTED)
    click.echo(catalog)
    sys.exit(1 if catalog.failed else 0)
