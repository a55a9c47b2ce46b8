"""Open an event list with its response, good time and background, ready for extraction."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from faintfit.data.energy_filters import uncut_event_channels
from faintfit.data.event_channels import ChannelMap
from faintfit.data.events.background_lists import (
    WHOLE_FIELD,
    BackgroundField,
    are_simultaneous,
    field_in_other_list,
    marked_as_background,
    read_background_list,
    was_cut_to_a_region,
)
from faintfit.data.events.extraction import EventFinder, Extractor, instrument_for
from faintfit.data.events.flares import find_flares
from faintfit.data.events.times import Timeline
from faintfit.data.events.unrecorded_cuts import channels_within_list
from faintfit.data.observation import Observation
from faintfit.data.pooling import background_files, numbered_inputs, scale_for_each
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.events import intervals
from faintfit.formats.events.event_list import EventTable, read_event_table
from faintfit.formats.missions import check_same_instrument, setup_warnings
from faintfit.formats.names import means_none
from faintfit.formats.regions.reading import read_region
from faintfit.formats.regions.shapes import Region
from faintfit.units import check_positive, in_unit

_EVENTS_SAMPLED = 100_000  # to see where in energy a list ends


def read_regions(
    events: EventTable, region: PathLike | None, bkg_region: PathLike | None
) -> tuple[Region | None, Region | None]:
    """Return the source's region and the background's."""
    if region is None:
        if events.x is not None or bkg_region is not None:
            raise InputError(
                f"{events.name}: is an event list, and needs a source region. "
                "Give --region FILE, or --region 'field()' to take every event."
            )
        return None, None
    drawn = read_region(region, events.frames)
    marked = tuple(part for part in drawn.parts if part.background)
    source = replace(drawn, parts=tuple(part for part in drawn.parts if not part.background))
    if not source.parts:
        raise InputError(f"{drawn.name}: has only background shapes. Give a source as --region.")
    if bkg_region is None:
        return source, Region(marked, drawn.name) if marked else None
    if os.fspath(bkg_region).lower() == "none":
        return source, None
    background = read_region(bkg_region, events.frames)
    background = marked_as_background(background) or background
    if set(background.parts) <= set(source.parts):
        raise InputError(
            f"{background.name}: is the source region itself. Give a source-free --bkg-region."
        )
    return source, background


def _exposure_warnings(events: EventTable, option: str) -> list[Caution]:
    texts = []
    if any(good.live is None for good in events.good_time.values()):
        texts.append(
            "states no live time or dead-time factor, so all good time counts as exposure. "
            f"Give {option} if that is wrong."
        )
    if events.scans:
        texts.append(
            "is from a scan or slew, in which a source is seen for only part of the good time, so "
            f"fluxes may be far too low. Give the {option} that goes with the ARF."
        )
    return [Caution(Flag.EXPOSURE_ASSUMED, f"{events.name}: {text}") for text in texts]


def without_flares(
    extractor: Extractor, watched: Extractor, quiet: Region | None, bin_seconds: float | None
) -> Extractor:
    """Cut the times at which `quiet`, a region of `watched` that is free of sources, was bright."""
    instrument = extractor.instrument
    timeline = watched.timeline.narrowed(np.array(intervals.ALWAYS))
    groups = timeline.by_chip(watched.finder.rows(quiet))
    good = max(groups, key=lambda group: len(group[1]))[0].intervals
    assert timeline.events.time is not None  # `narrowed` refuses a file without
    times = timeline.events.time[np.concatenate([rows for _, rows in groups])]
    flares = find_flares(times, good, bin_seconds)
    if flares is None or not len(times):
        raise InputError(
            f"{timeline.events.name}: {len(times)} background events in "
            f"{intervals.duration(good):.0f} s are too few to find flares. Enlarge --bkg-region, "
            "shorten --flare-bin, or leave out --remove-flares."
        )
    lost = intervals.duration(intervals.intersection(good, flares))
    inputs = {**instrument.inputs, "flares": flares.tolist(), "flare_seconds": lost}
    note = (
        Caution(
            Flag.FLARES_REMOVED,
            f"{timeline.events.name}: {lost:.0f} s of high background were removed, "
            f"{lost / intervals.duration(good):.0%} of the good time.",
        ),
    )
    return replace(
        extractor,
        instrument=replace(
            instrument, inputs=inputs, warnings=instrument.warnings + (note if lost else ())
        ),
        timeline=extractor.timeline.narrowed(intervals.complement(flares)),
    )


def _flares_removed(
    extractor: Extractor,
    source: Region | None,
    fields: Sequence[BackgroundField],
    bin_seconds: float | None,
) -> Extractor:
    events = extractor.finder.events
    for field in fields:
        theirs = field.extractor.finder.events
        if theirs is events or are_simultaneous(events, theirs):
            watched = _in_same_windows(field, extractor).extractor
            quiet = field.region and field.region.without(field.sources)
            return without_flares(extractor, watched, quiet, bin_seconds)
    if source is None:
        raise InputError(
            f"{events.name}: has no positions, so a flare of the background cannot be told "
            "from one of the source. Choose the quiet times with --time."
        )
    quiet = read_region(WHOLE_FIELD, events.frames).without(source.parts)
    return without_flares(extractor, extractor, quiet, bin_seconds)


def _in_same_windows(field: BackgroundField, source: Extractor) -> BackgroundField:
    """Narrow a background to the source's time windows, unless it is from another time."""
    windows, events = source.timeline.windows, field.extractor.finder.events
    if windows is None or not are_simultaneous(source.finder.events, events):
        return field
    timeline = Timeline(events).narrowed(windows)
    return replace(field, extractor=replace(field.extractor, timeline=timeline))


def _extractor(events: EventTable, instrument: Observation, keeps_places: bool) -> Extractor:
    """Make a list's extractor, whose instrument gains its warnings and loses channels it lacks."""
    channels = ChannelMap(events, instrument.response)
    uncut, unapplied = uncut_event_channels(channels)
    instrument = replace(instrument, usable=instrument.usable & uncut)
    sample = np.arange(0, events.count, math.ceil(events.count / _EVENTS_SAMPLED))
    usable, unrecorded = channels_within_list(events.name, channels.spectrum(sample), instrument)
    warnings = (*instrument.warnings, *events.warnings, *unapplied, *unrecorded)
    instrument = replace(instrument, usable=usable, warnings=warnings)
    return Extractor(
        instrument, EventFinder(events), channels, Timeline(events), None, keeps_places
    )


def prepare(
    path: PathLike,
    keeps_places: bool,
    /,
    *,
    needs_region: bool = True,
    rmf: PathLike,
    arf: PathLike | None = None,
    region: PathLike | None = None,
    bkg_region: PathLike | None = None,
    time: ArrayLike | None = None,
    remove_flares: bool = False,
    flare_bin: float | None = None,
    cuts: str | Iterable[str] = (),
    bkg_scale: float | Sequence[float] | None = None,
    exposure: float | None = None,
    allow_mismatch: bool = False,
    bkg: PathLike | Sequence[PathLike] | None = None,
) -> tuple[Extractor, Region | None, list[BackgroundField]]:
    """Return a list's extractor, source region and backgrounds. See `read_events`."""
    time, exposure = in_unit(time, "s", "time"), in_unit(exposure, "s", "exposure")
    flare_bin, bkg_scale = in_unit(flare_bin, "s", "flare_bin"), in_unit(bkg_scale, "", "bkg_scale")
    check_positive(flare_bin=flare_bin, exposure=exposure)
    if flare_bin is not None and not remove_flares:
        raise InputError("--flare-bin: has no effect alone. Add --remove-flares.")
    cuts = [cuts] if isinstance(cuts, str) else list(cuts)
    lists = background_files(bkg)
    if lists and means_none(lists[0]):
        if bkg_region is not None and not means_none(bkg_region):
            raise InputError("--bkg none: contradicts --bkg-region. Leave one of them out.")
        lists, bkg_region = [], region and "none"
    events = read_event_table(path, cuts)
    if region is None and lists and was_cut_to_a_region(events):
        region = WHOLE_FIELD
    source, background = None, None
    if needs_region:
        source, background = read_regions(events, region, None if lists else bkg_region)
    if bkg_scale is not None and background is None and not lists:
        raise InputError("--bkg-scale: there is no background to scale. Add --bkg-region.")
    scales = scale_for_each(bkg_scale, len(lists) or 1)
    instrument = instrument_for(events.origin, rmf, arf, allow_mismatch)
    extractor = _extractor(events, instrument, keeps_places)
    instrument, timeline = extractor.instrument, extractor.timeline
    warnings = _exposure_warnings(events, "--exposure") if exposure is None else []

    fields = []
    if source and background and not lists:
        fields.append(BackgroundField(extractor, background, source.parts, scales[0]))
    for name, scale in zip(lists, scales, strict=False):
        theirs = read_background_list(name, cuts)
        warnings += check_same_instrument(events.origin, theirs.origin, allow_mismatch)
        warnings += setup_warnings(events.origin, theirs.origin)
        warnings += _exposure_warnings(theirs, "--bkg-scale") if scale is None else []
        other = _extractor(theirs, instrument, keeps_places)
        instrument = other.instrument
        regions = {"region": region, "bkg_region": bkg_region}
        fields.append(field_in_other_list(extractor, source, other, **regions, scale=scale))

    inputs = {"events": events.name, **numbered_inputs("bkg", [os.fspath(it) for it in lists])}
    inputs |= {**instrument.inputs, "channel": extractor.channels.description}
    if time is not None and (not isinstance(time, tuple | list) or time):
        timeline = timeline.within(time)
        # JSON has no infinity, so an open end is null.
        windows = np.asarray(timeline.windows)
        inputs["time"] = [
            [t if math.isfinite(t) else None for t in row] for row in windows.tolist()
        ]
    optional = {"region": source and source.name, "cuts": cuts, "simulated": events.simulated}
    inputs |= {key: value for key, value in optional.items() if value}
    instrument = replace(
        instrument,
        name=Path(events.name).name,
        inputs=inputs,
        warnings=(*instrument.warnings, *warnings),
    )
    extractor = replace(extractor, instrument=instrument, timeline=timeline, exposure=exposure)
    if remove_flares:
        extractor = _flares_removed(extractor, source, fields, flare_bin)
    return extractor, source, [_in_same_windows(field, extractor) for field in fields]
