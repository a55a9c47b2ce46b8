"""Make the record of a region's photons from the rows of an event list."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from faintfit.arrays import Ints
from faintfit.data.events.times import Timeline
from faintfit.data.photons import Photons
from faintfit.formats.events import intervals
from faintfit.formats.events.event_list import EventTable
from faintfit.formats.events.good_time import GoodTime, LiveCurve
from faintfit.formats.file_identity import file_identity
from faintfit.stats.timing.clock import Clock

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, so that a product with it loses no bit


def fingerprints(events: EventTable, rows: Ints, other: EventTable) -> NDArray[np.uint64]:
    """Return a number for each of these events, made from the columns that both lists have."""
    prints = np.zeros(len(rows), np.uint64)
    for name in ("time", "x", "y", "energy" if events.pi is None else "pi"):
        if getattr(events, name) is not None and getattr(other, name) is not None:
            bits = getattr(events, name)[rows].astype(float).view(np.uint64)
            prints = (prints ^ (prints >> np.uint64(32)) ^ bits) * _MIXER
    return prints


def _chip_clock(good: GoodTime) -> Clock:
    if isinstance(good.live, LiveCurve):
        return Clock(good.live.times, good.live.live_seconds).during(good.intervals)
    return Clock.of_intervals(good.intervals, good.live or 1.0)


def _clock(events: EventTable, chips: list[tuple[GoodTime, Ints]]) -> Clock | None:
    """Make a region's clock. Each chip counts by its rate there, as it does for the exposure."""
    chips = [(good, members) for good, members in chips if good.exposure]
    if events.time is None or not chips:
        return None
    chips = [pair for pair in chips if len(pair[1])] or chips[:1]
    rates = np.array([max(len(members), 1) / good.exposure for good, members in chips])
    clock = Clock.added([_chip_clock(good) for good, _ in chips], rates / rates.sum())
    if stamps := events.stamps:
        return replace(clock, start=events.start, frame=stamps.seconds, lead=stamps.lead)
    frames, members = (
        events.readout.frame_seconds if events.readout else {},
        chips[rates.argmax()][1],
    )
    chip = None if events.chip is None or not len(members) else int(events.chip[members[0]])
    return replace(clock, start=events.start, frame=frames.get(chip, frames.get(None, clock.frame)))


def photons_of(timeline: Timeline, rows: Ints, channels: Ints, with_places: bool) -> Photons:
    """Record the events in `rows`, whose `channels` are given. Those in no channel are left out.

    Unless `with_places`, the record has neither positions nor fingerprints.
    """
    events = timeline.events
    chips = timeline.by_chip(rows)
    used = [good for good, members in chips if len(members)] or [good for good, _ in chips]
    rows, channels = rows[channels >= 0], channels[channels >= 0]
    time, x, y = (
        None if column is None else column[rows].astype(float)
        for column in (events.time, *((events.x, events.y) if with_places else (None, None)))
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
        fingerprints=fingerprints(events, rows if with_places else rows[:0], events),
        origin=instrument if is_dated else file_identity(events.name),
        clock=_clock(events, chips),
        is_scan=events.scans,
    )
