"""Turn the events in a source region and a background region into an observation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.data.event_channels import ChannelMap
from faintfit.data.events.clumps import Point, clump_warning, find_clumps
from faintfit.data.events.photon_records import photons_of
from faintfit.data.events.strips import Strips
from faintfit.data.events.times import Timeline
from faintfit.data.observation import Background, Observation
from faintfit.data.photons import Photons
from faintfit.data.pile_up import pile_up_in_events
from faintfit.data.pooling import pool
from faintfit.data.reading import read_instrument
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.events.event_list import EventTable
from faintfit.formats.missions import (
    Origin,
    mismatch,
)
from faintfit.formats.ogip.response import check_response, default_band
from faintfit.formats.regions.shapes import Region, is_bounded

_DIRECTIONS = np.exp(2j * np.pi * np.arange(16) / 16)
_SEARCHES_BEFORE_SORTING = 40


def instrument_for(
    origin: Origin, rmf: PathLike, arf: PathLike | None, allow_mismatch: bool
) -> Observation:
    """Make an observation without counts, whose response suits the file that `origin` describes."""
    instrument = read_instrument(rmf, arf, allow_mismatch=allow_mismatch)
    response = instrument.response
    warnings = [*instrument.warnings, *check_response(origin, response, allow_mismatch)]
    if any(other.channel_type == "PHA" for other in response.origins):
        cause = f"{rmf}: is for PHA channels, but events are binned by PI or energy"
        warnings.append(mismatch(cause, "Give a PI response", allow_mismatch))
    names = origin.telescope or response.telescope, origin.instrument or response.instrument
    return replace(
        instrument,
        telescope=names[0],
        instrument=names[1],
        default_band=default_band(*names, response),
        inputs={key: instrument.inputs[key] for key in ("rmf", "arf")},
        warnings=tuple(warnings),
    )


class EventFinder:
    """Finds the events in regions. After many searches it sorts them, to search less."""

    def __init__(self, events: EventTable) -> None:
        self.events = events
        self._searches = 0

    @property
    def _xy(self) -> tuple[Floats, Floats]:
        if self.events.x is None or self.events.y is None:
            raise InputError(
                f"{self.events.name}: has no X and Y columns, so regions do not apply. "
                "Leave out --region and --bkg-region."
            )
        return self.events.x, self.events.y

    @cached_property
    def _by_x(self) -> tuple[Ints, Floats, Floats]:
        x, y = self._xy
        order = np.argsort(x)
        return order, x[order].astype(float), y[order]

    def rows(self, region: Region | None) -> Ints:
        if region is None:
            return np.arange(self.events.count)
        self._searches += len(region.parts) + len(region.removed)
        if self._searches < _SEARCHES_BEFORE_SORTING:
            return np.flatnonzero(region.contains(*self._xy))
        order, x, y = self._by_x
        near = slice(
            np.searchsorted(x, region.bounds[0]), np.searchsorted(x, region.bounds[1], "right")
        )
        return order[near][region.contains(x[near], y[near])]

    def area(self, region: Region) -> float:
        return region.area(whole_pixels=self._xy[0].dtype.kind != "f")

    @cached_property
    def _reach(self) -> list[float]:
        """The outline of the field, as the distance to which events extend in each direction."""
        x, y = (column[:: max(len(column) // 200_000, 1)].astype(float) for column in self._xy)
        return [np.fmax.reduce(x * way.real + y * way.imag) + 0.5 for way in _DIRECTIONS]

    def share_off_field(self, region: Region) -> float:
        if not is_bounded(region.extent):
            return 0.0
        x_from, x_to, y_from, y_to = region.extent
        if not self._off(np.array([x_from, x_to] * 2), np.repeat([y_from, y_to], 2)).any():
            return 0.0
        parts = [(self._off(x, y).sum() * w, len(x) * w) for x, y, w in region.samples()]
        return sum(off for off, _ in parts) / (sum(whole for _, whole in parts) or 1.0)

    def _off(self, x: Floats, y: Floats) -> Mask:
        ways = zip(_DIRECTIONS, self._reach, strict=True)
        return np.logical_or.reduce([x * way.real + y * way.imag > far for way, far in ways])


@dataclass(frozen=True, eq=False)
class Aperture:
    """The events that one region collected, with its size and its exposure."""

    name: str
    table: EventTable
    rows: Ints  # of its events in the table
    counts: Ints
    exposure: float | None
    area: float  # square pixels; infinite for a whole field of unknown size
    length: float | None  # pixels along the strip of a one-dimensional list
    warnings: tuple[Caution, ...]
    photons: Photons
    given_scale: float | None = None  # a background's, if the user gave one

    @property
    def events(self) -> int:
        return len(self.rows)

    @property
    def size(self) -> float:
        """The area, or the length along a strip, to which its background is proportional."""
        return self.area if self.length is None else self.length


def _sizes(role: str, apertures: Sequence[Aperture]) -> dict[str, float]:
    """Return the entries of an observation's `inputs` that give these apertures' total size."""
    sizes = {f"{role}_area": sum(each.area for each in apertures)}
    if all(each.length is not None for each in apertures):
        sizes[f"{role}_length"] = sum(each.size for each in apertures)
    return {key: size for key, size in sizes.items() if math.isfinite(size)}


def _pixel_ratio(source: Aperture, background: Aperture) -> float:
    """Return the size on the sky of a pixel of the source's list, over one of the background's."""
    ours, theirs = source.table.frames.sky, background.table.frames.sky
    if ours is None or theirs is None:
        return 1.0
    return (theirs.length(1.0) / ours.length(1.0)) ** (2 if source.length is None else 1)


def _scale(source: Aperture, background: Aperture) -> float:
    if background.given_scale is not None:
        return background.given_scale
    if (source.length is None) != (background.length is None):
        raise InputError(
            f"{background.table.name}: is not in the mode of {source.table.name}, as only one of "
            "them is in Windowed Timing. Give a background that was taken in the source's mode."
        )
    for aperture in (source, background):
        if not 0 < aperture.size < math.inf:
            raise InputError(
                f"{aperture.name}: has no definite area, so the background cannot be scaled. "
                "Use a bounded shape, or give --bkg-scale."
            )
        if not aperture.exposure and background.table is not source.table:
            raise InputError(
                f"{aperture.table.name}: has no live time in its header or good time intervals, so "
                "the background cannot be scaled. Give --bkg-scale."
            )
    sizes = source.size / background.size * _pixel_ratio(source, background)
    return sizes * (source.exposure or 1) / (background.exposure or 1)


@dataclass(frozen=True, eq=False)
class Extractor:
    instrument: Observation  # carries the response, and the inputs and warnings of all sources
    finder: EventFinder
    channels: ChannelMap
    timeline: Timeline
    exposure: float | None = None
    keeps_places: bool = True

    @cached_property
    def _strips(self) -> Strips | None:
        one_dimensional = self.finder.events.origin.is_one_dimensional
        return Strips.of(self.timeline, self.finder.rows(None)) if one_dimensional else None

    def _size(self, region: Region) -> float:
        return self._strips.length(region) if self._strips else self.finder.area(region)

    def aperture(self, region: Region | None, *, may_be_empty: bool = False) -> Aperture:
        events = self.finder.events
        name, area, length, warnings = events.name, math.inf, None, []
        if region is not None:
            name, warnings = region.name, list(region.warnings)
        inside = self.finder.rows(region)
        rows, exposure = self.timeline.select(inside)
        if region is not None:
            drawn, region = region, replace(region, limit=events.footprint)
            size = area = self.finder.area(region)
            if self._strips:
                size = length = self._strips.length(region)
                warnings += self._strips.warnings
            off = 0.0 if self._strips else self.finder.share_off_field(region)
            if not len(inside) and not (may_be_empty and size and off < 0.5):
                raise InputError(
                    f"{name}: holds no events of {events.name}. Check its coordinate system, "
                    "its exclusions, and that it belongs to this observation."
                )
            whole = self._size(drawn) if events.footprint else size
            if size < 0.99 * whole < math.inf:
                warnings.append(
                    Caution(
                        Flag.REGION_AREA,
                        f"{name}: {1 - size / whole:.0%} of it lies outside the part of the sky "
                        "that the event list was cut to, and is not counted in its area.",
                    )
                )
            # Sparse events leave the rim of any region empty, so enough must be missing.
            if off > 0.03 and len(inside) * off > 25 * (1 - off):
                warnings.append(
                    Caution(
                        Flag.REGION_AREA,
                        f"{name}: about {off:.0%} of it lies beyond the outermost events but "
                        "counts in its area. Move it onto the detector, or give --bkg-scale.",
                    )
                )
        if not len(rows) and not (may_be_empty and exposure):
            raise InputError(
                f"{name}: holds no events in the good time that is left. "
                "Widen --time, or check the good time intervals."
            )
        if not len(inside):
            text = f"{name}: holds no events at all. Check that it lies on a working detector."
            warnings.append(Caution(Flag.EMPTY_REGION, text))
        counts = self.channels.spectrum(rows)
        kept = photons_of(self.timeline, rows, self.channels.indices(rows), self.keeps_places)
        return Aperture(name, events, rows, counts, exposure, area, length, tuple(warnings), kept)

    def background(self, region: Region | None, source: Point | None) -> Aperture:
        """Collect a background region, and search it for sources other than that at `source`."""
        aperture, events = self.aperture(region), self.finder.events
        if region is None or self._strips or events.x is None or events.y is None:
            return aperture
        # Particles outside the band would drown a faint source.
        rows = aperture.rows[self.in_band[self.channels.indices(aperture.rows)]]
        places = np.column_stack([events.x[rows], events.y[rows]]).astype(float)
        clumps = find_clumps(places, replace(region, limit=events.footprint), aperture.area, source)
        if not clumps:
            return aperture
        name = region.name if is_bounded(region.bounds) else events.name
        warning = clump_warning(name, clumps, len(rows), events.frames.sky)
        return replace(aperture, warnings=(*aperture.warnings, warning))

    @cached_property
    def in_band(self) -> Mask:
        """Whether each channel is in the default band. A last entry is for events in none."""
        return np.append(self.instrument.in_default_band, False)

    def observation(self, source: Aperture, backgrounds: Sequence[Aperture]) -> Observation:
        """Make the observation of a source's aperture. Several backgrounds are pooled."""
        for background in backgrounds:
            # No event tells which chip an empty source region is on.
            if not source.events and background.table is source.table:
                photons = replace(source.photons, clock=background.photons.clock)
                source = replace(source, exposure=background.exposure, photons=photons)
        exposure = self.exposure or source.exposure
        if not exposure or exposure < 0:
            raise InputError(
                f"{self.finder.events.name}: has no live time above zero in its header or good "
                "time intervals. Give the seconds with --exposure."
            )
        inputs = {**self.instrument.inputs, "exposure": exposure}
        warnings = self.instrument.warnings + source.warnings
        warnings += tuple(
            pile_up_in_events(source.name, source.table, source.rows, source.exposure or exposure)
        )
        inputs |= _sizes("region", [source])
        scaled = None
        if backgrounds:
            measured = [
                Background(
                    each.counts.astype(float), np.full(len(each.counts), _scale(source, each))
                )
                for each in backgrounds
            ]
            names = [each.table.name for each in backgrounds]
            scaled, doubts = pool(names, measured, self.instrument.usable)
            if backgrounds[0].name != backgrounds[0].table.name:
                inputs["bkg_region"] = backgrounds[0].name
            inputs |= {"bkg_scale": float(scaled.scale[0]), **_sizes("bkg_region", backgrounds)}
            warnings += (*(warning for each in backgrounds for warning in each.warnings), *doubts)
        around = tuple(replace(it.photons, scale=_scale(source, it)) for it in backgrounds)
        return replace(
            self.instrument,
            counts=source.counts,
            exposure=exposure,
            background=scaled,
            inputs=inputs,
            warnings=tuple(dict.fromkeys(warnings)),
            region_size=source.size if math.isfinite(source.size) else None,
            photons=replace(source.photons, backgrounds=around),
        )
