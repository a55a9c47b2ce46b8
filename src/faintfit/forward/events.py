"""A documented path. Event lists are read in `faintfit.data.events`."""

from faintfit.data.events import Source, read_events, read_sources

__all__ = ["Source", "read_events", "read_sources"]
