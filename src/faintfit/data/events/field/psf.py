"""Point spread functions. Lengths are arcseconds, and densities are shares in a square arcsecond.

A field is modelled in four bands, and a PSF is evaluated at one energy in each.
"""

import math
import os
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.optimize import brentq

from faintfit.arrays import Floats, Ints
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.formats.images import read_image

BAND_EDGES = np.array([1.2, 2.2, 4.5])  # keV
BAND_ENERGIES = np.array([0.8, 1.6, 3.0, 6.0])
BANDS = len(BAND_ENERGIES)
USUAL_BAND = 1  # that in which the PSF's size is given
EVERY_BAND = np.arange(BANDS)[:, None]
_KING = re.compile(r"\s*king\s*\((.*)\)\s*", re.IGNORECASE)


class Spread(Protocol):
    """The PSF at one place in the field."""

    @property
    def half_radius(self) -> float:
        """The radius that holds half of the light."""

    def density(self, dx: Floats, dy: Floats, band: Ints | int) -> Floats:
        """Return the density at these offsets, with which `band` is broadcast."""


class Psf(Protocol):
    """The PSF of a camera. Only one that `is_refined` is adjusted to the field's own sources."""

    @property
    def name(self) -> str: ...

    @property
    def is_refined(self) -> bool: ...

    def at(self, off_axis: float) -> Spread:
        """Return the PSF at so many arcminutes from the optical axis."""

    def elongation(self, off_axis: float) -> float:
        """Return how far from round an image may be there, as a typical (a − b) / (a + b)."""


@dataclass(frozen=True, eq=False)
class Kings:
    """A sum of King profiles (1 + (r / core)²)^−slope. Each array is (profiles, bands)."""

    shares: Floats
    cores: Floats
    slopes: Floats

    def density(self, dx: Floats, dy: Floats, band: Ints | int) -> Floats:
        squares = dx * dx + dy * dy
        peaks = self.shares * (self.slopes - 1) / (math.pi * self.cores**2)
        parts = (
            peak[band] * (1 + squares / core[band] ** 2) ** -slope[band]
            for peak, core, slope in zip(peaks, self.cores, self.slopes, strict=True)
        )
        return np.asarray(sum(parts))

    def enclosed(self, radius: float) -> Floats:
        """Return each band's share within a radius."""
        beyond = (1 + (radius / self.cores) ** 2) ** (1 - self.slopes)
        return np.asarray((self.shares * (1 - beyond)).sum(axis=0))

    @cached_property
    def half_radius(self) -> float:
        return float(brentq(lambda it: self.enclosed(it)[USUAL_BAND] - 0.5, 0, 1e9, rtol=1e-4))


@dataclass(frozen=True, eq=False)
class _Image:
    """A PSF that is tabulated. `to_pixels` turns an offset into (column, row) from its `middle`."""

    densities: Floats
    middle: Floats
    to_pixels: Floats
    half_radius: float

    def density(self, dx: Floats, dy: Floats, band: Ints | int) -> Floats:
        dx, dy = np.broadcast_arrays(dx, dy)
        places = self.to_pixels @ [dx.ravel(), dy.ravel()] + self.middle[:, None]
        found = map_coordinates(self.densities, places[::-1], order=1, mode="grid-constant")
        return np.asarray(found.reshape(dx.shape) * np.ones(np.shape(band)))


@dataclass(frozen=True, eq=False)
class GivenPsf:
    """The user's PSF, which is the same at every place and energy."""

    name: str
    spread: Spread
    is_refined: bool = False

    def at(self, off_axis: float) -> Spread:
        return self.spread

    def elongation(self, off_axis: float) -> float:
        return 0.0


def _king(text: str, arguments: str) -> Kings:
    try:
        core, slope = (float(each.strip().rstrip('"″')) for each in arguments.split(","))
    except ValueError:
        core = slope = math.nan
    if not (0.01 <= core <= 3600 and 1.1 <= slope <= 100):
        raise InputError(
            f"--psf: {text!r} is no King profile. Give king(RC,ALPHA), with RC from 0.01 to 3600 "
            "arcseconds and ALPHA from 1.1 to 100."
        )
    return Kings(*(np.full((1, BANDS), each) for each in (1.0, core, slope)))


def _from_image(path: PathLike) -> _Image:
    """Read an image that holds the whole PSF. Its middle is the centroid of its bright part."""
    image = read_image(path)
    values = image.values.astype(float)
    rows, columns = np.indices(values.shape)
    bright = values * (values >= 0.2 * values.max())
    middle = np.array([np.average(each, weights=bright) for each in (columns, rows)])
    # The field's x grows to the west, and the sky's first axis to the east.
    to_sky = 3600 * np.diag([-1.0, 1.0]) @ image.wcs.pixel_scale_matrix
    radii = np.hypot(*(to_sky @ [columns.ravel() - middle[0], rows.ravel() - middle[1]]))
    order, pixel = np.argsort(radii), math.sqrt(abs(np.linalg.det(to_sky)))
    half = float(np.interp(0.5, np.cumsum(values.ravel()[order]) / values.sum(), radii[order]))
    if not 0.7 * pixel < half < 0.25 * pixel * min(values.shape):
        raise InputError(
            f"{image.name}: half of its light lies within {half / pixel:.1f} pixels of its middle, "
            "so it is too coarse, too small, or no PSF. Give an image of one whole point source."
        )
    return _Image(values / (values.sum() * pixel**2), middle, np.linalg.inv(to_sky), half)


def given_psf(given: PathLike) -> GivenPsf:
    """Make the PSF that `king(RC,ALPHA)` or the name of an image describes."""
    text = os.fspath(given)
    if found := _KING.fullmatch(text):
        return GivenPsf(text, _king(text, found[1]))
    if not os.path.exists(text):  # noqa: PTH110
        raise InputError(f"--psf: {text!r} is no file. Give auto, king(RC,ALPHA) or an image.")
    return GivenPsf(text, _from_image(text))
