"""Make the record of a region's photons from the rows of an event list."""

import numpy as np
from numpy.typing import NDArray

from faintfit.arrays import Ints
from faintfit.data.events.times import Timeline
from faintfit.data.photons import Photons
from faintfit.formats.events import intervals
from faintfit.formats.events.event_list import EventTable
from faintfit.formats.file_identity import file_identity

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, so that a product with it loses no bit


def fingerprints(events: EventTable, rows: Ints, other: EventTable) -> NDArray[np.uint64]:
    """Return a number for each of these events, made from the columns that both lists have."""
    prints = np.zeros(len(rows), np.uint64)
    for name in ("time", "x", "y", "energy" if events.pi is None else "pi"):
        if getattr(events, name) is not None and getattr(other, name) is not None:
            bits = getattr(events, name)[rows].astype(float).view(np.uint64)
            prints = (prints ^ (prints >> np.uint64(32)) ^ bits) * _MIXER
    return prints


def photons_of(timeline: Timeline, rows: Ints, channels: Ints) -> Photons:
    """Record the events in `rows`, whose `channels` are given. Those in no channel are left out."""
    events = timeline.events
    chips = timeline.by_chip(rows)
    used = [good for good, members in chips if len(members)] or [good for good, _ in chips]
    rows, channels = rows[channels >= 0], channels[channels >= 0]
    time, x, y = (
        None if column is None else column[rows].astype(float)
        for column in (events.time, events.x, events.y)
    )
    # A real time tells a photon in any copy of its list. Simulated lists may share their times.
    is_dated = time is not None and not events.simulated
    instrument = events.origin.telescope, events.origin.instrument
    return Photons(
        channel=channels,
        time=time,
        x=x,
        y=y,
        good_time=intervals.merged(np.vstack([each.intervals for each in used])) if used else None,
        fingerprints=fingerprints(events, rows, events),
        origin=instrument if is_dated else file_identity(events.name),
    )
