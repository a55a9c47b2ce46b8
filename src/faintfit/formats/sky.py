"""From celestial coordinates to the pixels of an event list."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

# ICRS and FK5 J2000 differ by 0.02 arcsec, far less than any X-ray telescope resolves.
EQUATORIAL = ("icrs", "fk5", "j2000", "wcs")
_ASTROPY_FRAMES = {
    "fk4": "fk4",
    "b1950": "fk4",
    "galactic": "galactic",
    "ecliptic": "barycentricmeanecliptic",
}
FRAMES = (*EQUATORIAL, *_ASTROPY_FRAMES)


@dataclass(frozen=True)
class SkyProjection:
    """The TCTYP, TCRVL, TCRPX, TCDLT and TCROT keywords of the X and Y columns."""

    types: tuple[str, str]
    centre: tuple[float, float]  # degrees, J2000
    centre_pixel: tuple[float, float]
    step: tuple[float, float]  # degrees a pixel
    rotation: float = 0.0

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
        """NaN for a point on the far side of the sky."""
        if frame in _ASTROPY_FRAMES:
            from astropy.coordinates import SkyCoord

            place = SkyCoord(longitude, latitude, unit="deg", frame=_ASTROPY_FRAMES[frame]).icrs
            longitude, latitude = place.ra.deg, place.dec.deg
        x, y = self._wcs.wcs_world2pix(longitude, latitude, 1)
        return float(x), float(y)

    def position(self, x: float, y: float) -> tuple[float, float]:
        """Right ascension and declination in degrees."""
        ra, dec = self._wcs.wcs_pix2world(x, y, 1)
        return float(ra), float(dec)

    def angle(self, degrees: float, longitude: float, latitude: float, frame: str) -> float:
        """DS9 counts angles on the sky from the frame's west through its north."""
        nudge = -1e-4 if latitude > 0 else 1e-4  # away from the pole
        here = np.array(self.pixel(longitude, latitude, frame))
        north = (self.pixel(longitude, latitude + nudge, frame) - here) / nudge
        mirrored = self.step[0] * self.step[1] > 0
        turn = (degrees - 90) * (-1 if mirrored else 1)
        return math.degrees(math.atan2(north[1], north[0])) + turn
