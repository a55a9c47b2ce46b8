"""The Galaxy's column of atomic hydrogen: HI4PI Collaboration 2016, A&A 594, A116."""

from faintfit.models.packaged_tables import packaged_table
from faintfit.models.parameter import within
from faintfit.units import in_unit

AUTO = "auto"


def means_auto(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() == AUTO


def galactic_column(ra: float, dec: float) -> float:
    """The column of H I through the whole Galaxy, in 10²² cm⁻², at J2000 coordinates in degrees.

    It is interpolated between the 0.92° pixels of the packaged HI4PI map, and rounded to four
    digits. Molecular gas is not included.

    >>> round(faintfit.galactic_column(359.46, -32.62), 2)
    0.01
    """
    from astropy.coordinates import Galactic, SkyCoord
    from astropy_healpix import HEALPix

    ra = within(in_unit(ra, "deg", "ra"), (-360.0, 360.0), "ra", "degrees")
    dec = within(in_unit(dec, "deg", "dec"), (-90.0, 90.0), "dec", "degrees")
    pixels, columns = HEALPix(64, "ring", Galactic()), packaged_table("hi4pi")["columns"]
    found = pixels.interpolate_bilinear_skycoord(SkyCoord(ra, dec, unit="deg"), columns)
    return float(f"{float(found):.4g}")
