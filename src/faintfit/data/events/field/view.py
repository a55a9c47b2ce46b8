"""One event list's view of a field.

All views share the field's frame: arcseconds to the west (x) and north (y) in a tangent plane.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from faintfit.arrays import Floats, Ints
from faintfit.data.events.extraction import Extractor
from faintfit.data.events.field.cameras import Camera, camera_of
from faintfit.data.events.field.exposure import (
    Exposure,
    exposure_from_events,
    sample_places,
    to_image_pixels,
)
from faintfit.data.events.field.psf import BAND_EDGES, BANDS, Psf, Spread, given_psf
from faintfit.data.events.method import is_auto
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.events.event_list import EventTable
from faintfit.formats.images import SkyImage, read_image
from faintfit.formats.missions import check_same_instrument
from faintfit.formats.regions.shapes import Affine, Bounds, Nested, Region
from faintfit.formats.regions.sky import SkyProjection

_MOST_UNEXPOSED = 0.4  # of the events; EPIC's corners hold up to a third of a quiet list


@dataclass(frozen=True, eq=False)
class Places:
    """Some events, with their rows in the list, their places in the field and their bands."""

    rows: Ints
    x: Floats
    y: Floats
    band: Ints

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(np.column_stack([self.x, self.y]), balanced_tree=False)

    def near(self, x: float, y: float, radius: float) -> Ints:
        """Return the indices of the events within a circle, in ascending order."""
        return np.sort(np.array(self._tree.query_ball_point((x, y), radius), np.int64))

    def only(self, kept: Ints) -> "Places":
        return Places(self.rows[kept], self.x[kept], self.y[kept], self.band[kept])


@dataclass(frozen=True, eq=False)
class View:
    """The events of one list in the field's frame, with their PSF and exposure.

    Attributes:
        events: all that lie in good time, in a channel and on an exposed place.
        photons: those of them that are modelled, which lie in the instrument's usual band.
        to_pixels: leads from the field to the list's own X and Y.
        axis: where the optical axis lies.
        exposure_map: the user's, if there is one.
        seconds_at_peak: the live time of the chip on which the exposure is 1.
    """

    extractor: Extractor
    events: Places
    photons: Places
    to_pixels: Affine
    bounds: Bounds
    axis: tuple[float, float]
    psf: Psf
    camera: Camera | None
    exposure: Exposure
    exposure_map: SkyImage | None
    seconds_at_peak: float | None
    warnings: tuple[Caution, ...]

    @property
    def table(self) -> EventTable:
        return self.extractor.finder.events

    def off_axis(self, x: float, y: float) -> float:
        """Return the arcminutes from the optical axis."""
        return math.hypot(x - self.axis[0], y - self.axis[1]) / 60

    def spread_at(self, x: float, y: float) -> Spread:
        return self.psf.at(self.off_axis(x, y))

    @cached_property
    def pixel(self) -> float:
        """The size of the list's pixels in the field."""
        return 1 / math.sqrt(abs(np.linalg.det(np.array(self.to_pixels.rows)[:, :2])))

    def pixel_at(self, x: float, y: float) -> tuple[float, float]:
        column, row = self.to_pixels(np.array(x), np.array(y))
        return float(column), float(row)

    def in_field(self, region: Region) -> Nested:
        """Return a region of the list's pixels as a shape in the field."""
        return Nested(region, self.to_pixels)

    @cached_property
    def typical_counts(self) -> Floats:
        """The counts in each band of a source with a usual spectrum and some fixed flux."""
        instrument = self.extractor.instrument
        response = instrument.response
        lo, hi = np.maximum(response.energy_lo, 0.05), response.energy_hi
        rates = response.matrix @ ((hi - lo).clip(0) * hi**-1.6 * np.exp(-0.2 * lo**-2.6))
        rates = rates * instrument.in_default_band * instrument.usable
        counts = np.bincount(_bands_of_channels(self.extractor), rates, BANDS)
        seconds = self.extractor.exposure or self.seconds_at_peak or 1.0
        return (counts + 0.02 * counts.sum() + 1e-30) * seconds

    def within(self, x: float, y: float, reach: float) -> "View":
        """Return the view of a square alone."""
        low = np.maximum(self.bounds[::2], (x - reach, y - reach)).tolist()
        high = np.minimum(self.bounds[1::2], (x + reach, y + reach)).tolist()

        def inside(places: Places) -> Places:
            return places.only(
                np.flatnonzero(np.maximum(abs(places.x - x), abs(places.y - y)) < reach)
            )

        return replace(
            self,
            events=inside(self.events),
            photons=inside(self.photons),
            bounds=(low[0], max(high[0], low[0]), low[1], max(high[1], low[1])),
            exposure=replace(self.exposure, window=(x - reach, x + reach, y - reach, y + reach)),
        )

    def shifted(self, dx: float, dy: float) -> "View":
        """Return the view with everything in it moved, which corrects its aim."""

        def moved(places: Places) -> Places:
            return replace(places, x=places.x + dx, y=places.y + dy)

        to_pixels, exposure = self.to_pixels.after_shift(dx, dy), self.exposure
        footprint = exposure.footprint and replace(exposure.footprint, to_own=to_pixels)
        return replace(
            self,
            events=moved(self.events),
            photons=moved(self.photons),
            to_pixels=to_pixels,
            exposure=replace(
                exposure, to_pixels=exposure.to_pixels.after_shift(dx, dy), footprint=footprint
            ),
        )


def sky_of(events: EventTable) -> SkyProjection:
    """Return a list's projection, and refuse one that has no image."""
    if events.x is None or events.frames.sky is None or events.origin.is_one_dimensional:
        raise InputError(
            f"{events.name}: is no image with sky coordinates, which a PSF needs. Give --region "
            "and a --bkg-region of your own, without --psf or --find."
        )
    return events.frames.sky


def field_frame(events: EventTable) -> SkyProjection:
    """Return the projection of a field around this list's reference pixel."""
    centre = sky_of(events).position(*sky_of(events).centre_pixel)
    return SkyProjection(("RA---TAN", "DEC--TAN"), centre, (0.0, 0.0), (-1 / 3600, 1 / 3600))


def _bands_of_channels(extractor: Extractor) -> Ints:
    response = extractor.instrument.response
    return np.searchsorted(BAND_EDGES, (response.channel_lo + response.channel_hi) / 2)


def _psf(events: EventTable, given: PathLike, camera: Camera | None) -> Psf:
    if not is_auto(given):
        return given_psf(given)
    if camera is None:
        raise InputError(
            f"{events.name}: is from {str(events.origin) or 'an unnamed camera'}, whose PSF is not "
            "built in. Give --psf 'king(RC,ALPHA)' or --psf IMAGE."
        )
    return camera


def _from_pixels(events: EventTable, frame: SkyProjection, x: Floats, y: Floats) -> Affine:
    sky = sky_of(events)
    grid = sample_places((x.min() - 1, x.max() + 1, y.min() - 1, y.max() + 1))
    places = [frame.pixel(*sky.position(*each), "icrs") for each in zip(*grid, strict=True)]
    found = Affine.fitted(*grid, *np.transpose(places))
    if found is None:
        raise InputError(f"{events.name}: lies far from the first list. Give lists of one field.")
    return found


def _mapped(image: SkyImage, frame: SkyProjection, places: Places, bounds: Bounds) -> Exposure:
    to_pixels = to_image_pixels(image, frame, bounds)
    exposure = to_pixels and Exposure(image.values / image.values.max(), to_pixels, None)
    if not exposure or np.mean(exposure(places.x, places.y) == 0) > _MOST_UNEXPOSED:
        raise InputError(
            f"{image.name}: gives no exposure where many of the events lie. Give the map of this "
            "observation and camera, for its whole field."
        )
    return exposure


def _about_unplaced_cuts(table: EventTable) -> Iterator[Caution]:
    if any(each.flag == Flag.REGION_AREA for each in table.warnings):
        yield Caution(
            Flag.REGION_AREA,
            f"{table.name}: was cut to part of the detector, and only the events show where. The "
            "background of a source beside that cut may be wrong. Give an --exposure-map.",
        )


def make_view(
    extractor: Extractor,
    frame: SkyProjection,
    psf: PathLike,
    exposure_map: PathLike | None,
    allow_mismatch: bool,
) -> View:
    """Place a list's events in the field."""
    table, instrument = extractor.finder.events, extractor.instrument
    sky, camera = sky_of(table), camera_of(table.origin)
    assert table.x is not None and table.y is not None
    chosen = _psf(table, psf, camera)
    rows = np.sort(extractor.timeline.select(np.arange(table.count))[0])
    rows = rows[np.isfinite(table.x[rows]) & np.isfinite(table.y[rows])]
    channels = extractor.channels.indices(rows)
    if not np.append(instrument.in_default_band, False)[channels].any():
        raise InputError(f"{table.name}: has no events in good time and in band. Check the cuts.")
    pixels = np.array([table.x[rows], table.y[rows]], float)
    if table.x.dtype.kind != "f":  # an event lies anywhere in its pixel
        pixels += np.random.default_rng(0).uniform(-0.5, 0.5, pixels.shape)
    from_pixels = _from_pixels(table, frame, *pixels)
    to_pixels, (x, y) = from_pixels.inverse(), from_pixels(*pixels)
    places = Places(rows, x, y, _bands_of_channels(extractor)[channels])
    half = chosen.at(0.0).half_radius
    bounds = (x.min() - half, x.max() + half, y.min() - half, y.max() + half)
    footprint = Nested(table.footprint, to_pixels) if table.footprint else None
    image, warnings = None if exposure_map is None else read_image(exposure_map), []
    if image is None:
        exposure = exposure_from_events(x, y, footprint, half / 4)
        warnings = list(_about_unplaced_cuts(table))
    else:
        warnings = check_same_instrument(table.origin, image.origin, allow_mismatch)
        exposure = replace(_mapped(image, frame, places, bounds), footprint=footprint)
    is_kept = (channels >= 0) & (exposure(x, y) > 0)
    is_modelled = is_kept & (instrument.in_default_band & instrument.usable)[channels]
    axis = frame.pixel(*(table.optical_axis or sky.position(*sky.centre_pixel)), "icrs")
    events, photons = (places.only(np.flatnonzero(each)) for each in (is_kept, is_modelled))
    best = rows[np.argsort(-exposure(x, y), kind="stable")[:100]]
    return View(
        extractor,
        events,
        photons,
        to_pixels,
        bounds,
        axis,
        chosen,
        camera,
        exposure,
        image,
        extractor.timeline.select(best)[1],
        tuple(warnings),
    )
