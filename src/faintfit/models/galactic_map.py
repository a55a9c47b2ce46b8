"""The Galaxy's column of atomic hydrogen: HI4PI Collaboration 2016, A&A 594, A116.

The survey also holds the gas of the nearest other galaxies. Towards those, the Galaxy's own column
is estimated from the sky around them.
"""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.packaged_tables import packaged_table
from faintfit.models.parameter import within
from faintfit.units import in_unit

if TYPE_CHECKING:
    from astropy_healpix import HEALPix

AUTO = "auto"
_RIM = 1.5  # degrees of sky around a galaxy, from which its foreground is taken


@dataclass(frozen=True)
class _Disc:
    """A part of the sky in which the map holds another galaxy's gas. Angles are in degrees."""

    galaxy: str
    ra: float
    dec: float
    radius: float


_DISCS = (
    _Disc("the Large Magellanic Cloud", 80.0, -68.9, 5.5),
    _Disc("the Small Magellanic Cloud", 15.0, -73.0, 4.0),
    _Disc("the Magellanic Bridge", 30.0, -74.0, 3.5),
    _Disc("the Magellanic Bridge", 45.0, -74.0, 3.5),
    _Disc("the Magellanic Bridge", 60.0, -73.5, 3.5),
    _Disc("M31", 10.68, 41.27, 2.2),
    _Disc("M33", 23.46, 30.66, 1.1),
    _Disc("M81", 148.89, 69.07, 0.8),
    _Disc("M101", 210.80, 54.35, 0.8),
    _Disc("NGC 55", 3.72, -39.20, 0.8),
    _Disc("NGC 300", 13.72, -37.68, 0.8),
)


@dataclass(frozen=True)
class SightLine:
    """The columns of H I in one direction, in 10²² cm⁻²."""

    galactic: float
    total: float  # as the map has it
    other_galaxy: str | None  # whose gas makes the difference between the two


def means_auto(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() == AUTO


def _pixels() -> "HEALPix":
    from astropy.coordinates import Galactic
    from astropy_healpix import HEALPix

    return HEALPix(64, "ring", Galactic())


def _directions(ra: Floats | float, dec: Floats | float) -> Floats:
    ra, dec = np.radians(ra), np.radians(dec)
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def _degrees_outside(directions: Floats) -> Floats:
    """How far each direction lies outside each disc, as (directions, discs); negative inside."""
    centres = np.array([_directions(each.ra, each.dec) for each in _DISCS])
    apart = np.degrees(np.arccos(np.clip(directions @ centres.T, -1.0, 1.0)))
    return apart - [each.radius for each in _DISCS]


@cache
def _foreground_map() -> Floats:
    """The map with each disc filled by the mean of the rims, weighted towards the nearest part."""
    columns = packaged_table("hi4pi")["columns"].astype(float)
    places = _pixels().healpix_to_skycoord(np.arange(len(columns))).icrs
    directions = _directions(places.ra.deg, places.dec.deg)
    outside = _degrees_outside(directions).min(axis=1)
    hidden, rim = outside < 0, (outside >= 0) & (outside < _RIM)
    weights = (1 - directions[hidden] @ directions[rim].T) ** -2.0
    columns[hidden] = np.minimum(columns[hidden], weights @ columns[rim] / weights.sum(axis=1))
    return columns


def sight_line(ra: float, dec: float) -> SightLine:
    """What the map holds at J2000 coordinates in degrees."""
    from astropy.coordinates import SkyCoord

    ra = within(in_unit(ra, "deg", "ra"), (-360.0, 360.0), "ra", "degrees")
    dec = within(in_unit(dec, "deg", "dec"), (-90.0, 90.0), "dec", "degrees")
    place = SkyCoord(ra, dec, unit="deg").galactic

    def read(columns: Floats) -> float:
        return float(f"{float(_pixels().interpolate_bilinear_skycoord(place, columns)):.4g}")

    total, outside = (
        read(packaged_table("hi4pi")["columns"]),
        _degrees_outside(_directions(ra, dec)),
    )
    galactic = read(_foreground_map()) if outside.min() < _RIM else total
    return SightLine(galactic, total, _DISCS[outside.argmin()].galaxy if galactic < total else None)


def galactic_column(ra: float, dec: float) -> float:
    """The column of H I through the whole Galaxy, in 10²² cm⁻², at J2000 coordinates in degrees.

    It is interpolated between the 0.92° pixels of the packaged HI4PI map, and rounded to four
    digits. Molecular gas is not included. Towards the Magellanic Clouds, M31 and a few other
    galaxies whose own gas is in the map, it is estimated from the sky around them.

    >>> round(faintfit.galactic_column(359.46, -32.62), 2)
    0.01
    """
    return sight_line(ra, dec).galactic
