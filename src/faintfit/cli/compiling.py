"""Tells the user why a first run waits."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import click
from numba.core import event


class _Announcer(event.Listener):
    def __init__(self) -> None:
        self._may_speak = os.getpid()  # once, and not in each worker that is a copy

    def on_start(self, event: event.Event) -> None:
        if self._may_speak == os.getpid():
            self._may_speak = 0
            click.echo("Compiling for this processor: under a minute, on first use only.", err=True)

    def on_end(self, event: event.Event) -> None:
        pass


@contextmanager
def announce_compiling() -> Iterator[None]:
    """Numba raises this event only when its cache does not hold a kernel."""
    with event.install_listener("numba:compile", _Announcer()):
        yield
