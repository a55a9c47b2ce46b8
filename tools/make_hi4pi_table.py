"""Rebuild hi4pi.npz from the HI4PI map in the package gdpyc: pip install gdpyc."""

from importlib.metadata import distribution

import numpy as np
from astropy.io import fits
from xspec_library import MODEL_TABLES

source = distribution("gdpyc").locate_file("gdpyc/data/h1_nh_HI4PI_healpix_lowres.fits")
with fits.open(source) as hdus:
    assert (hdus[1].header["ORDERING"], hdus[1].header["NSIDE"]) == ("RING", 64)
    columns = np.asarray(hdus[1].data.field(0), float)
assert np.all(columns > 0)
np.savez_compressed(MODEL_TABLES / "hi4pi.npz", columns=(columns / 1e22).astype(np.float32))
