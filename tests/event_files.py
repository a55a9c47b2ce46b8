"""Small event lists and responses, written with Astropy alone."""

import numpy as np
from astropy.io import fits

FORMS = {"f8": "D", "f4": "E", "i8": "J", "i4": "J", "i2": "I", "u1": "B"}
SKY = {
    "X": {"TCTYP": "RA---TAN", "TCRVL": 150.0, "TCRPX": 500.0, "TCDLT": -1 / 3600},
    "Y": {"TCTYP": "DEC--TAN", "TCRVL": 60.0, "TCRPX": 500.0, "TCDLT": 1 / 3600},
}


def table(name, columns, units=None, **cards):
    made = []
    for key, values in columns.items():
        values = np.asarray(values)
        form = f"{values.shape[1]}X" if values.dtype == bool else FORMS[values.dtype.str[1:]]
        made.append(fits.Column(key, form, (units or {}).get(key), array=values))
    hdu = fits.BinTableHDU.from_columns(made, name=name)
    hdu.header.update(cards)
    return hdu


def gti(rows, name="GTI", **cards):
    start, stop = np.array(rows, float).reshape(-1, 2).T
    return table(name, {"START": start, "STOP": stop}, **cards)


def save(path, *hdus):
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path, overwrite=True)
    return path


def event_file(path, columns, extensions=None, units=None, **cards):
    """By default Swift's, good from 1000 s to 2000 s and live for 90% of that."""
    usual = {"TELESCOP": "SWIFT", "INSTRUME": "XRT", "TSTART": 1000.0, "DEADC": 0.9}
    for number, name in enumerate(columns, 1):
        usual |= {f"{stem}{number}": value for stem, value in SKY.get(name.upper(), {}).items()}
    cards = {key: value for key, value in (usual | cards).items() if value is not None}
    extensions = [gti([1000, 2000])] if extensions is None else extensions
    return save(path, table("EVENTS", columns, units, **cards), *extensions)


def flat_field(count=20000, seed=0):
    rng = np.random.default_rng(seed)
    return {
        "TIME": rng.uniform(1000, 2000, count),
        "X": rng.uniform(400, 600, count),
        "Y": rng.uniform(400, 600, count),
        "PI": rng.integers(30, 1000, count),
    }


def diagonal_response(path, edges=None, first=0, telescope="SWIFT", instrument="XRT"):
    """100 cm² in each channel."""
    edges = np.arange(1025) * 0.01 if edges is None else np.asarray(edges)
    lo, hi = edges[:-1].astype("f4"), edges[1:].astype("f4")
    channels, ones = np.arange(len(lo)) + first, np.ones(len(lo), int)
    cards = {"TELESCOP": telescope, "INSTRUME": instrument, "DETCHANS": len(lo)}
    matrix = {"ENERG_LO": lo, "ENERG_HI": hi, "N_GRP": ones, "F_CHAN": channels, "N_CHAN": ones}
    return save(
        path,
        table("SPECRESP MATRIX", matrix | {"MATRIX": 100.0 * ones}, TLMIN4=first, **cards),
        table("EBOUNDS", {"CHANNEL": channels, "E_MIN": lo, "E_MAX": hi}, **cards),
    )
