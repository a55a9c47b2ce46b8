"""A documented path. Event lists are read in `faintfit.data.events.reading`."""

from faintfit.data.events.reading import Source, read_events, read_sources

__all__ = ["Source", "read_events", "read_sources"]
