"""Rebuild models/tables/epic_pn.npz from FAINTFIT_SHARED/calibration/xmm-pn.

Every channel, energy bin and matrix element is kept. The elements are rounded to 13 binary
digits, which changes none by more than 0.013% and lets them compress.
"""

import numpy as np
from astropy.io import fits
from xspec_library import MODEL_TABLES, shared_folder


def rounded(values, digits=13):
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2**digits), exponent - digits).astype(np.float32)


def extent(header):
    return header["EXPOSURE"] * header["BACKSCAL"] * header["AREASCAL"]


def main():
    folder = shared_folder() / "calibration" / "xmm-pn"
    matrix = fits.getdata(folder / "PN.rmf", "MATRIX")
    bounds = fits.getdata(folder / "PN.rmf", "EBOUNDS")
    area = fits.getdata(folder / "PN.arf", "SPECRESP")["SPECRESP"].astype(float)
    source = fits.getheader(folder / "PN.pha", "SPECTRUM")
    background, header = fits.getdata(
        folder / "PNbackground_spectrum.fits", "SPECTRUM", header=True
    )
    channels, areas = [], []
    for row, row_area in zip(matrix, area, strict=True):
        groups = zip(row["F_CHAN"][: row["N_GRP"]], row["N_CHAN"], strict=False)
        reached = np.array([c for first, n in groups for c in range(first, first + n)], dtype=int)
        values = row_area * row["MATRIX"][: len(reached)].astype(float)
        channels.append(reached[values > 0])
        areas.append(values[values > 0])
    np.savez_compressed(
        MODEL_TABLES / "epic_pn.npz",
        energy_lo=matrix["ENERG_LO"].astype(np.float32),
        energy_hi=matrix["ENERG_HI"].astype(np.float32),
        channel_lo=bounds["E_MIN"].astype(np.float32),
        channel_hi=bounds["E_MAX"].astype(np.float32),
        starts=np.cumsum([0, *map(len, channels)], dtype=np.int32),
        channel_steps=np.diff(np.concatenate(channels), prepend=0).astype(np.int16),
        areas=rounded(np.concatenate(areas)),
        exposure=source["EXPOSURE"],
        background=background["COUNTS"].astype(np.int32),
        background_scale=extent(source) / extent(header),
    )


if __name__ == "__main__":
    main()
