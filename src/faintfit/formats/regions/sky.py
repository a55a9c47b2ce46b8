"""Convert celestial coordinates to the pixels of an event list."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from faintfit.formats.fits.table import FitsTable
from faintfit.formats.regions.shapes import Affine, Nested, Region

# ICRS and FK5 J2000 differ by 0.02 arcsec, far less than any X-ray telescope resolves.
EQUATORIAL = ("icrs", "fk5", "j2000", "wcs")
FRAMES = (*EQUATORIAL, "fk4", "b1950", "galactic", "ecliptic")
_MJD_ZERO = datetime(1858, 11, 17)


class NotPlaceable(Exception):
    """A region lies in coordinates whose place on the sky is unknown."""


@dataclass(frozen=True)
class SkyProjection:
    """The map between sky and pixels, from TCTYP, TCRVL, TCRPX, TCDLT and TCROT of X and Y."""

    types: tuple[str, str]
    centre: tuple[float, float]  # degrees
    centre_pixel: tuple[float, float]
    step: tuple[float, float]  # degrees a pixel
    rotation: float = 0.0
    date: float | None = None  # MJD of the observation
    equinox: float = 2000.0  # of `centre`

    def _frame(self, name: str) -> Any:
        """Astropy's frame of this name. As in DS9, the ecliptic is that of the date observed."""
        from astropy import coordinates
        from astropy.time import Time

        date = None if self.date is None else Time(self.date, format="mjd", scale="tt")
        if name == "ecliptic":
            return coordinates.BarycentricMeanEcliptic(equinox="J2000" if date is None else date)
        if name in ("fk4", "b1950"):
            return coordinates.FK4(obstime=date)
        if name == "own" and self.equinox < 1984:
            return coordinates.FK4(equinox=Time(self.equinox, format="byear"), obstime=date)
        if name == "own" and self.equinox != 2000:
            return coordinates.FK5(equinox=Time(self.equinox, format="jyear"))
        return coordinates.Galactic() if name == "galactic" else coordinates.ICRS()

    def _converted(self, place: tuple[float, float], source: str, to: str) -> tuple[float, float]:
        if self.equinox == 2000 and {source, to} <= {*EQUATORIAL, "own"}:
            return place
        from astropy.coordinates import SkyCoord

        found = SkyCoord(*place, unit="deg", frame=self._frame(source))
        found = found.transform_to(self._frame(to), merge_attributes=False).spherical
        return float(found.lon.deg), float(found.lat.deg)

    @cached_property
    def _wcs(self) -> Any:
        from astropy.wcs import WCS

        wcs = WCS(naxis=2)
        wcs.wcs.ctype = list(self.types)
        wcs.wcs.crval = self.centre
        wcs.wcs.crpix = self.centre_pixel
        wcs.wcs.cdelt = self.step
        if self.rotation:
            wcs.wcs.crota = [0.0, self.rotation]
        return wcs

    def length(self, degrees: float) -> float:
        return degrees / math.sqrt(abs(self.step[0] * self.step[1]))

    def pixel(self, longitude: float, latitude: float, frame: str) -> tuple[float, float]:
        """The pixel at a place on the sky; NaN for one on the far side."""
        x, y = self._wcs.wcs_world2pix(*self._converted((longitude, latitude), frame, "own"), 1)
        return float(x), float(y)

    def position(self, x: float, y: float) -> tuple[float, float]:
        """The right ascension and declination of a pixel, in J2000 degrees."""
        ra, dec = self._wcs.wcs_pix2world(x, y, 1)
        return self._converted((float(ra), float(dec)), "own", "icrs")

    def angle(self, degrees: float, longitude: float, latitude: float, frame: str) -> float:
        """Turn DS9's angle, from the frame's west through its north, into one among pixels."""
        nudge = -1e-4 if latitude > 0 else 1e-4  # away from the pole
        here = np.array(self.pixel(longitude, latitude, frame))
        north = (self.pixel(longitude, latitude + nudge, frame) - here) / nudge
        mirrored = self.step[0] * self.step[1] > 0
        turn = (degrees - 90) * (-1 if mirrored else 1)
        return math.degrees(math.atan2(north[1], north[0])) + turn


def _date(table: FitsTable) -> float | None:
    """When the observation began, as an MJD."""
    for header in (table.header, table.primary):
        try:
            began = datetime.fromisoformat(header.text("DATE-OBS")).replace(tzinfo=None)
            mjd: float | None = (began - _MJD_ZERO) / timedelta(days=1)
        except ValueError:
            zero, start = header.finite("MJDREF", "MJDREFI"), header.finite("TSTART")
            by_clock = zero + start / 86400 if zero and start is not None else None
            mjd = header.finite("MJD-OBS", "MJD_OBS") or by_clock
        if mjd and 0 < mjd < 1e5:
            return mjd
    return None


def projection_of(table: FitsTable) -> SkyProjection | None:
    """The sky projection of the X and Y columns; None if they have none that can be used."""
    pairs: list[Any] = [
        (table.setting(stem, "X"), table.setting(stem, "Y")) for stem in ("TCRVL", "TCRPX", "TCDLT")
    ]
    if any(None in pair for pair in pairs) or abs(pairs[0][1]) > 90:
        return None
    if not all(1e-12 < abs(step) < 360 for step in pairs[2]):
        return None
    x_type, y_type = (table.header.text(table.keyword("TCTYP", axis)) for axis in "XY")
    kinds = [(f"RA---{kind}", f"DEC--{kind}") for kind in ("TAN", "SIN", "ARC", "STG")]
    unit = table.header.text(table.keyword("TCUNI", "X")).lower()
    if (x_type, y_type) not in kinds or unit[:3] not in ("", "deg"):
        return None
    equinox = table.header.finite("EQUINOX") or 2000.0
    centre, centre_pixel, step = pairs
    return SkyProjection(
        (x_type, y_type),
        centre,
        centre_pixel,
        step,
        rotation=table.setting("TCROT", "Y") or 0.0,
        date=_date(table),
        equinox=equinox if 1800 < equinox < 2200 else 2000.0,
    )


@dataclass(frozen=True)
class Frames:
    """The coordinates, beside its own X and Y, in which an event list can place a region."""

    sky: SkyProjection | None = None
    to_detector: Affine | None = None  # gives DETX and DETY

    def on_sky(self, region: Region, columns: tuple[str, str]) -> Region:
        """Move a region from the plane of two columns into the sky's pixels."""
        if columns == ("X", "Y"):
            return region
        if columns != ("DETX", "DETY") or self.to_detector is None:
            raise NotPlaceable(
                f"is in {columns[0][:20]} and {columns[1][:20]}, which cannot be placed among "
                "these events. Give the region in X and Y"
            )
        parts = (
            replace(part, shapes=(Nested(Region((part,)), self.to_detector),), holes=())
            for part in region.parts
        )
        return replace(region, parts=tuple(parts))
