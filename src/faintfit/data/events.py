"""Observations from an event list: of one source, or of every source in a region file."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from faintfit.data.energy_filters import uncut_event_channels
from faintfit.data.event_channels import ChannelMap
from faintfit.data.event_times import Timeline
from faintfit.data.extraction import EventFinder, Extractor, check_positive, instrument_for
from faintfit.data.flares import find_flares
from faintfit.data.observation import Observation
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats import intervals
from faintfit.formats.events import EventTable, read_event_table
from faintfit.formats.missions import Origin
from faintfit.formats.positions import Position
from faintfit.formats.regions import read_region
from faintfit.formats.response import Response
from faintfit.formats.shapes import Part, Region, overlap
from faintfit.units import in_unit


@dataclass(frozen=True, eq=False)
class Source:
    """One shape of a region file. It has an observation, or an error that says why not."""

    number: int  # counted from 1, in the order of the file
    label: str  # DS9's text={...}, or ""
    x: float
    y: float
    ra: float | None
    dec: float | None
    observation: Observation | None
    error: str = ""


def _regions(
    events: EventTable, region: PathLike | None, bkg_region: PathLike | None
) -> tuple[Region | None, Region | None]:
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
    if marked := tuple(part for part in background.parts if part.background):
        background = replace(background, parts=marked)
    if set(background.parts) <= set(source.parts):
        raise InputError(
            f"{background.name}: is the source region itself. Give a source-free --bkg-region."
        )
    return source, background


def _position(events: EventTable, part: Part) -> Position | None:
    sky = events.frames.sky
    return sky.position(*part.centre) if sky and np.isfinite(part.centre).all() else None


def _exposure_warnings(events: EventTable) -> list[Caution]:
    texts = []
    if any(good.live is None for good in events.good_time.values()):
        texts.append(
            "states no live time or dead-time factor, so all good time counts as exposure. "
            "Give --exposure if that is wrong."
        )
    if events.scans:
        texts.append(
            "is from a scan or slew, in which a source is seen for only part of the good time, so "
            "fluxes may be far too low. Give the --exposure that goes with the ARF."
        )
    return [Caution(Flag.EXPOSURE_ASSUMED, f"{events.name}: {text}") for text in texts]


def _without_flares(extractor: Extractor, quiet: Region, bin_seconds: float | None) -> Extractor:
    """Cut the times at which `quiet`, a region free of sources, was bright."""
    instrument, timeline = (
        extractor.instrument,
        extractor.timeline.narrowed(np.array(intervals.ALWAYS)),
    )
    groups = timeline.by_chip(extractor.finder.rows(quiet))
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
        timeline=timeline.narrowed(intervals.complement(flares)),
    )


def _prepare(
    path: PathLike,
    *,
    rmf: PathLike,
    arf: PathLike | None = None,
    region: PathLike | None = None,
    bkg_region: PathLike | None = None,
    time: ArrayLike | None = None,
    remove_flares: bool = False,
    flare_bin: float | None = None,
    cuts: str | Iterable[str] = (),
    bkg_scale: float | None = None,
    exposure: float | None = None,
    allow_mismatch: bool = False,
) -> tuple[Extractor, Region | None, Region | None]:
    time, exposure = in_unit(time, "s", "time"), in_unit(exposure, "s", "exposure")
    flare_bin, bkg_scale = in_unit(flare_bin, "s", "flare_bin"), in_unit(bkg_scale, "", "bkg_scale")
    check_positive(flare_bin=flare_bin, bkg_scale=bkg_scale, exposure=exposure)
    if flare_bin is not None and not remove_flares:
        raise InputError("--flare-bin: has no effect alone. Add --remove-flares.")
    cuts = [cuts] if isinstance(cuts, str) else list(cuts)
    events = read_event_table(path, cuts)
    source, background = _regions(events, region, bkg_region)
    if bkg_scale is not None and background is None:
        raise InputError("--bkg-scale: there is no background to scale. Add --bkg-region.")
    instrument = instrument_for(events.origin, rmf, arf, allow_mismatch)
    channels = ChannelMap(events, instrument.response)

    timeline = Timeline(events)
    inputs = {"events": events.name, **instrument.inputs, "channel": channels.description}
    if time is not None and (not isinstance(time, tuple | list) or time):
        timeline = timeline.within(time)
        # JSON has no infinity, so an open end is null.
        windows = np.asarray(timeline.windows)
        inputs["time"] = [
            [t if math.isfinite(t) else None for t in row] for row in windows.tolist()
        ]
    optional = {"region": source and source.name, "cuts": cuts, "simulated": events.simulated}
    inputs |= {key: value for key, value in optional.items() if value}
    uncut, unapplied = uncut_event_channels(channels)
    warnings = [*instrument.warnings, *events.warnings, *unapplied]
    if exposure is None:
        warnings += _exposure_warnings(events)
    instrument = replace(
        instrument,
        name=Path(events.name).name,
        usable=instrument.usable & uncut,
        inputs=inputs,
        warnings=tuple(warnings),
    )
    extractor = Extractor(instrument, EventFinder(events), channels, timeline, bkg_scale, exposure)
    if remove_flares:
        if source is None:
            raise InputError(
                f"{events.name}: has no positions, so a flare of the background cannot be told "
                "from one of the source. Choose the quiet times with --time."
            )
        quiet = (background or read_region("field()", events.frames)).without(source.parts)
        extractor = _without_flares(extractor, quiet, flare_bin)
    return extractor, source, background


def read_events(
    path: PathLike,
    *,
    rmf: PathLike,
    arf: PathLike | None = None,
    region: PathLike | None = None,
    bkg_region: PathLike | None = None,
    time: ArrayLike | None = None,
    remove_flares: bool = False,
    flare_bin: float | None = None,
    cuts: str | Iterable[str] = (),
    bkg_scale: float | None = None,
    exposure: float | None = None,
    allow_mismatch: bool = False,
) -> Observation:
    """Extract one source from a FITS event list.

    `region` and `bkg_region` are DS9 or CIAO files, or expressions such as "circle(4096,4096,5)";
    the source region is left out of the background region. `time` is one (start, stop) or several,
    in seconds. `cuts` are conditions such as "PATTERN<=4". `remove_flares` drops times of high
    background, found in bins of `flare_bin` seconds. `bkg_scale` replaces the ratio of the two
    regions' areas and exposures, and `exposure` the live time that is left after all cuts.
    """
    extractor, source, background = _prepare(
        path,
        rmf=rmf,
        arf=arf,
        region=region,
        bkg_region=bkg_region,
        time=time,
        remove_flares=remove_flares,
        flare_bin=flare_bin,
        cuts=cuts,
        bkg_scale=bkg_scale,
        exposure=exposure,
        allow_mismatch=allow_mismatch,
    )
    if source is None:
        return extractor.observation(extractor.aperture(None), None)
    position = _position(extractor.finder.events, source.parts[0])
    notes = []
    if len(source.parts) > 1:
        notes.append(
            Caution(
                Flag.REGIONS_ADDED,
                f"{source.name}: its {len(source.parts)} shapes are added up as one source. "
                "To fit each, use faintfit batch.",
            )
        )
    inner = extractor.aperture(source, may_be_empty=background is not None)
    outer = extractor.aperture(background.without(source.parts)) if background else None
    observation = extractor.observation(inner, outer)
    if outer and observation.background:
        scale = float(observation.background.scale[0])
        expected = scale * outer.events
        if inner.events < expected - 5 * math.sqrt(expected * (1 + scale)):
            notes.append(
                Caution(
                    Flag.BACKGROUND_ABOVE_DATA,
                    f"{source.name}: holds {inner.events} events, where the background alone gives "
                    f"{expected:.0f}. Check that the background region is free of sources, and "
                    "that the two are not swapped.",
                )
            )
    return replace(observation, warnings=(*observation.warnings, *notes), position=position)


def _surround(backgrounds: tuple[Part, ...], sources: tuple[Part, ...]) -> bool:
    """Whether there is one background shape around each source, in the same order."""
    return len(backgrounds) == len(sources) > 1 and all(
        overlap(background.bounds, (source.centre[0],) * 2 + (source.centre[1],) * 2)
        for background, source in zip(backgrounds, sources, strict=True)
    )


def read_sources(path: PathLike, *, region: PathLike, **options: Any) -> list[Source]:
    """Extract each shape of `region` as a source of its own, reading the events once.

    The options are those of `read_events`. If the background region has one shape around each
    source, in the same order, each source gets its own; otherwise all share the whole region.
    Every source is left out of every background. A source may have no counts.
    """
    return extract_sources(path, region=region, **options)[0]


def extract_sources(path: PathLike, **options: Any) -> tuple[list[Source], Origin, Response]:
    """`read_sources`, with the events' instrument and the response that sorted them."""
    extractor, sources, background = _prepare(path, **options)
    assert sources is not None
    events = extractor.finder.events
    paired = background is not None and _surround(background.parts, sources.parts)
    outer = (
        extractor.aperture(background.without(sources.parts)) if background and not paired else None
    )
    found = []
    for index, part in enumerate(sources.parts):
        number, observation, error = index + 1, None, ""
        position = _position(events, part)
        own = Region((part,), f"{sources.name}, shape {number}")
        try:
            inner = extractor.aperture(own, may_be_empty=True)
            if background and paired:
                around = Region((background.parts[index],), f"{background.name}, shape {number}")
                outer = extractor.aperture(around.without(sources.parts))
            observation = extractor.observation(inner, outer)
            alone = own.without(sources.parts[:index] + sources.parts[number:])
            shared = (
                inner.events - len(extractor.timeline.select(extractor.finder.rows(alone))[0])
                if alone.removed
                else 0
            )
            notes = (
                Caution(
                    Flag.REGIONS_OVERLAP,
                    f"{own.name}: shares {shared} of its {inner.events} events with a neighbour.",
                ),
            )
            observation = replace(
                observation,
                name=part.label or f"source {number}",
                inputs={**observation.inputs, "region": own.name},
                warnings=observation.warnings + sources.warnings + (notes if shared > 0 else ()),
                position=position,
            )
        except InputError as problem:
            error = str(problem)
        ra, dec = position or (None, None)
        found.append(Source(number, part.label, *part.centre, ra, dec, observation, error))
    return found, events.origin, extractor.instrument.response
