"""Read a FITS image that lies on the sky, such as an exposure map or a PSF."""

import os
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.formats.fits.opening import open_fits
from faintfit.formats.missions import Origin


@dataclass(frozen=True, eq=False)
class SkyImage:
    """An image of numbers at or above 0, in which an undefined pixel counts as 0.

    Attributes:
        wcs: Astropy's map between its pixels and the sky.
        lacks_vignetting: whether its header says that vignetting was left out, as Swift's may.
    """

    name: str
    values: Floats
    wcs: Any
    origin: Origin
    lacks_vignetting: bool


def _celestial(name: str, header: Any) -> Any:
    from astropy.wcs import WCS

    with suppress(Exception):  # Astropy raises many kinds for a bad header
        wcs = WCS(header, naxis=2)
        is_stated = "CDELT2" in header or "CD2_2" in header
        if is_stated and wcs.has_celestial and np.linalg.cond(wcs.pixel_scale_matrix) < 100:
            return wcs
    raise InputError(
        f"{name}: has no sky coordinates that can be used (CTYPE, CRVAL, CRPIX and CDELT). "
        "Give an image on the sky, not on the detector."
    )


def _first_image(name: str, hdus: Any) -> tuple[Any, Floats]:
    with suppress(Exception), np.errstate(all="ignore"):  # as above
        image = next(each for each in hdus if each.is_image and each.header.get("NAXIS"))
        if (values := np.squeeze(image.data).astype(np.float32)).ndim == 2 and values.size:
            return image.header, values
    raise InputError(f"{name}: holds no image of two dimensions. Give a FITS image.")


def read_image(path: PathLike) -> SkyImage:
    """Read the first image of a file."""
    name = os.fspath(path)
    with open_fits(path) as hdus:
        header, values = _first_image(name, hdus)
        wcs = _celestial(name, header)
        telescope, camera = (str(header.get(key, "")) for key in ("TELESCOP", "INSTRUME"))
        lacks_vignetting = header.get("VIGNAPP") is False
    values[~np.isfinite(values)] = 0.0
    # Resampling leaves a little below 0 beside an edge.
    if values.max() <= 0 or values.min() < -0.01 * values.max():
        raise InputError(f"{name}: is empty, or has negative pixels. Check that it is the image.")
    origin = Origin(name, telescope, camera)
    return SkyImage(name, np.maximum(values, 0), wcs, origin, lacks_vignetting)
