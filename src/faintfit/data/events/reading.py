"""Observations from an event list: of one source, or of every source in a region file."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from faintfit.data.events.background_lists import BackgroundField
from faintfit.data.events.clumps import Point
from faintfit.data.events.extraction import Extractor
from faintfit.data.events.method import models_the_field
from faintfit.data.events.pictures import FIELD_BINS, region_picture
from faintfit.data.events.preparing import prepare
from faintfit.data.observation import Observation
from faintfit.data.shared_area import shared_area_warnings
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.events.event_list import EventTable
from faintfit.formats.missions import Origin
from faintfit.formats.ogip.response import Response
from faintfit.formats.positions import Position
from faintfit.formats.regions.shapes import Patch, Region, is_bounded, surround
from faintfit.results.records import Picture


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


def _centre(events: EventTable, part: Patch) -> Point | None:
    """Find a shape's middle. One without bounds takes that of the region the list was cut to."""
    if not is_bounded(part.bounds) and events.footprint is not None:
        part = events.footprint.parts[0]
    return part.centre if is_bounded(part.bounds) else None


def _position(events: EventTable, centre: Point | None) -> Position | None:
    sky = events.frames.sky
    return sky.position(*centre) if sky and centre else None


def _drawn_backgrounds(extractor: Extractor, fields: Sequence[BackgroundField]) -> list[Region]:
    """Return the background regions that lie in the source's own list."""
    own = (each for each in fields if each.extractor.finder is extractor.finder)
    return [each.region.without(each.sources) for each in own if each.region]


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
    bkg_scale: float | Sequence[float] | None = None,
    exposure: float | None = None,
    allow_mismatch: bool = False,
    bkg: PathLike | Sequence[PathLike] | None = None,
    psf: PathLike | None = None,
    aperture_correction: bool = False,
    exposure_map: PathLike | None = None,
    neighbours: PathLike | None = None,
) -> Observation:
    """Extract one source from a FITS event list.

    `region` and `bkg_region` are DS9 or CIAO files, or expressions such as "circle(4096,4096,5)";
    the source region is left out of the background region. `time` is one (start, stop) or several,
    in seconds. `cuts` are conditions such as "PATTERN<=4". `remove_flares` drops times of high
    background, found in bins of `flare_bin` seconds. `bkg_scale` replaces the ratio of the two
    regions' areas and exposures, and `exposure` the live time that is left after all cuts.

    `bkg` is an event list that holds the background, or several to pool. Without a `region` or a
    `bkg_region`, each list then counts for the region to which its header says that it was cut.

    `psf` is "auto", "king(RC,ALPHA)" or an image. A fit then uses the photons' positions, and the
    background and any neighbours are modelled; `bkg_region="auto"` asks for the second alone. With
    `aperture_correction` the ARF is for the whole PSF. That, an `exposure_map` and a region file of
    `neighbours` each imply a PSF.
    """
    options: dict[str, Any] = {
        "rmf": rmf,
        "arf": arf,
        "region": region,
        "bkg_region": bkg_region,
        "time": time,
        "remove_flares": remove_flares,
        "flare_bin": flare_bin,
        "cuts": cuts,
        "bkg_scale": bkg_scale,
        "exposure": exposure,
        "allow_mismatch": allow_mismatch,
        "bkg": bkg,
    }
    of_psf = {
        "psf": psf,
        "aperture_correction": aperture_correction,
        "exposure_map": exposure_map,
        "neighbours": neighbours,
    }
    if models_the_field(options | of_psf):
        from faintfit.data.events.field.one_source import read_one_source

        return read_one_source([path], options | of_psf)[0]
    extractor, source, fields = prepare(path, True, **options)
    if source is None:
        outer = [field.aperture(None) for field in fields]
        return extractor.observation(extractor.aperture(None), outer)
    centre = _centre(extractor.finder.events, source.parts[0])
    notes = []
    if len(source.parts) > 1:
        notes.append(
            Caution(
                Flag.REGIONS_ADDED,
                f"{source.name}: its {len(source.parts)} shapes are added up as one source. "
                "To fit each, use faintfit batch.",
            )
        )
    inner = extractor.aperture(source, may_be_empty=bool(fields))
    outer = [field.aperture(centre) for field in fields]
    observation = extractor.observation(inner, outer)
    if observation.background:
        scale = float(observation.background.scale[0])
        expected = scale * sum(each.events for each in outer)
        seen = inner.events
        if any(each.table is not inner.table for each in outer):  # they may span other energies
            expected = scale * observation.background.counts[observation.usable].sum()
            seen = observation.counts[observation.usable].sum()
        if seen < expected - 5 * math.sqrt(expected * (1 + scale)):
            notes.append(
                Caution(
                    Flag.BACKGROUND_ABOVE_DATA,
                    f"{source.name}: holds {seen} events, where the background alone gives "
                    f"{expected:.0f}. Check that the background region is free of sources, and "
                    "that the two are not swapped.",
                )
            )
    position = _position(extractor.finder.events, centre)
    picture = region_picture(extractor, source, _drawn_backgrounds(extractor, fields))
    warnings = (*observation.warnings, *notes)
    return replace(observation, warnings=warnings, position=position, picture=picture)


def read_sources(path: PathLike, *, region: PathLike, **options: Any) -> list[Source]:
    """Extract each shape of `region` as a source of its own, reading the events once.

    The options are those of `read_events`. If the background region has one shape around each
    source, in the same order, each source gets its own; otherwise all share the whole region.
    Every source is left out of every background. A source may have no counts.
    """
    if models_the_field(options):
        raise InputError("psf: read_sources takes plain regions. Use faintfit.read_field.")
    sources = extract_sources(path, keeps_places=True, region=region, **options).sources
    notes = tuple(shared_area_warnings([each.observation for each in sources if each.observation]))

    def noted(observation: Observation | None) -> Observation | None:
        return observation and replace(observation, warnings=observation.warnings + notes)

    return [replace(each, observation=noted(each.observation)) for each in sources]


@dataclass(frozen=True, eq=False)
class ExtractedSources:
    sources: list[Source]
    origin: Origin  # of the events
    response: Response
    draw: Callable[[], Picture | None]


def extract_sources(
    path: PathLike, *, keeps_places: bool = False, **options: Any
) -> ExtractedSources:
    """Do what `read_sources` does, and keep what a batch needs beside the sources.

    Photons keep their positions only on request, since a batch holds thousands of regions at once.
    """
    extractor, sources, fields = prepare(path, keeps_places, **options)
    assert sources is not None
    events = extractor.finder.events
    paired = [
        field for field in fields if field.region and surround(field.region.parts, sources.parts)
    ]
    only = _centre(events, sources.parts[0]) if len(sources.parts) == 1 else None
    common = [field.aperture(only) for field in fields if field not in paired]
    found = []
    for index, part in enumerate(sources.parts):
        number, observation, error = index + 1, None, ""
        centre = _centre(events, part)
        position = _position(events, centre)
        own = Region((part,), f"{sources.name}, shape {number}")
        try:
            inner = extractor.aperture(own, may_be_empty=True)
            outer = [field.around(index).aperture(centre) for field in paired]
            observation = extractor.observation(inner, common + outer)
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
            error = problem.with_flags
        ra, dec = position or (None, None)
        found.append(
            Source(number, part.label, *(centre or part.centre), ra, dec, observation, error)
        )
    # A background of many shapes, each without every source, would take long to trace.
    backgrounds = [replace(each, removed=()) for each in _drawn_backgrounds(extractor, fields)]
    draw = partial(region_picture, extractor, sources, backgrounds, FIELD_BINS)
    return ExtractedSources(found, events.origin, extractor.instrument.response, draw)
