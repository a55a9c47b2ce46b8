"""A small simulated observation, written as OGIP files in many dialects by Astropy."""

from dataclasses import dataclass, field

import numpy as np
from astropy.io import fits

CHANNELS = 48
CHANNEL_EDGES = 0.25 + 0.125 * np.arange(CHANNELS + 1)
ENERGY_EDGES = 0.125 + 0.0625 * np.arange(101)
EXPOSURE = 20_000.0
SCALE = 0.125  # from EXPOSURE and BACKSCAL together


def _truth():
    """Numbers that float32 holds exactly, so that twins can be compared exactly."""
    energy = (ENERGY_EDGES[:-1] + ENERGY_EDGES[1:]) / 2
    channel = (CHANNEL_EDGES[:-1] + CHANNEL_EDGES[1:]) / 2
    offset = channel - energy[:, None]
    matrix = np.exp(-0.5 * (offset / 0.1) ** 2) + 0.1 * np.exp(-0.5 * ((offset + 1.75) / 0.1) ** 2)
    matrix = np.round(1024 * matrix / matrix.sum(axis=1, keepdims=True)) / 1024
    matrix[1] = 0  # a row with N_GRP = 0
    area = np.round(50 + 400 * np.exp(-0.5 * np.log(energy / 1.5) ** 2))
    random = np.random.default_rng(4)
    shape = (energy**-1.7 * np.exp(-0.5 / energy**2.5) * area) @ matrix
    counts = random.poisson(200 * shape / shape.sum() + 4 * SCALE)
    return matrix, area, counts, random.poisson(4, CHANNELS)


MATRIX, AREA, COUNTS, BACKGROUND = _truth()
MISSION = {"TELESCOP": "CHANDRA", "INSTRUME": "ACIS"}
_CODES = {"u1": "B", "i2": "I", "i4": "J", "i8": "K", "f4": "E", "f8": "D"}


def table(name, columns, keywords=None):
    """A binary table. A column or keyword that is None is left out."""
    made = []
    for key, values in columns.items():
        if isinstance(values, fits.Column):
            made.append(values)
        elif values is not None:
            values = np.asarray(values)
            if values.dtype.kind == "U":
                form = f"{values.dtype.itemsize // 4}A"
            else:
                form = f"{values.shape[1] if values.ndim > 1 else ''}{_CODES[values.dtype.str[1:]]}"
            made.append(fits.Column(key, form, array=values))
    hdu = fits.BinTableHDU.from_columns(made, name=name)
    hdu.header.update({key: value for key, value in (keywords or {}).items() if value is not None})
    return hdu


def write(path, *hdus):
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path, overwrite=True, output_verify="ignore")
    return path


def spectrum(counts=COUNTS, first=1, columns=None, **keywords):
    channels = first + np.arange(np.shape(counts)[-1]) + np.zeros(np.shape(counts), int)
    defaults = MISSION | {
        "HDUCLAS2": "TOTAL",
        "DETCHANS": CHANNELS,
        "EXPOSURE": EXPOSURE,
        "BACKSCAL": 0.5,
        "AREASCAL": 1.0,
        "BACKFILE": "bkg.pha",
        "RESPFILE": "src.rmf",
        "ANCRFILE": "src.arf",
    }
    data = {"CHANNEL": channels, "COUNTS": counts} | (columns or {})
    return table("SPECTRUM", data, defaults | keywords)


def background(counts=BACKGROUND, first=1, columns=None, **keywords):
    defaults = {"EXPOSURE": 2 * EXPOSURE, "BACKSCAL": 2.0, "BACKFILE": "none", "RESPFILE": "stale"}
    return spectrum(counts, first, columns, **defaults | keywords)


def ragged(name, rows, code, style):
    """A column of rows that differ in length: "fixed" width, or variable ("P" or "Q")."""
    dtype = {letter: kind for kind, letter in _CODES.items()}[code]
    if style == "fixed":
        # The padding is not zero, as a reader must never look at it.
        padded = np.full((len(rows), max(1, *map(len, rows))), 7, dtype)
        for target, row in zip(padded, rows, strict=True):
            target[: len(row)] = row
        return fits.Column(name, f"{padded.shape[1]}{code}", array=padded)
    cells = np.empty(len(rows), object)
    for index, row in enumerate(rows):
        cells[index] = np.array(row, dtype)
    return fits.Column(name, f"{style}{code}()", array=cells)


def matrix(
    values=MATRIX,
    edges=ENERGY_EDGES,
    first=1,
    styles=("P", "P", "P"),
    one_group=False,
    name="MATRIX",
    columns=None,
    **keywords,
):
    starts, lengths, elements = [], [], []
    for row in values:
        kept = np.ones(len(row), bool) if one_group else row != 0
        flips = np.flatnonzero(np.diff(np.r_[0, kept, 0]))
        starts.append(flips[::2] + first)
        lengths.append(flips[1::2] - flips[::2])
        elements.append(row[kept])
    data = {
        "ENERG_LO": np.float32(edges[:-1]),
        "ENERG_HI": np.float32(edges[1:]),
        "N_GRP": np.int16([len(row) for row in starts]),
        "F_CHAN": ragged("F_CHAN", starts, "I", styles[0]),
        "N_CHAN": ragged("N_CHAN", lengths, "I", styles[1]),
        "MATRIX": ragged("MATRIX", elements, "E", styles[2]),
    }
    defaults = MISSION | {"DETCHANS": values.shape[1], "TLMIN4": first}
    return table(name, data | (columns or {}), defaults | keywords)


def ebounds(edges=CHANNEL_EDGES, first=1, columns=None, **keywords):
    data = {
        "CHANNEL": first + np.arange(len(edges) - 1),
        "E_MIN": np.float32(edges[:-1]),
        "E_MAX": np.float32(edges[1:]),
    }
    return table("EBOUNDS", data | (columns or {}), keywords)


def arf(area=AREA, edges=ENERGY_EDGES, columns=None, **keywords):
    data = {
        "ENERG_LO": np.float32(edges[:-1]),
        "ENERG_HI": np.float32(edges[1:]),
        "SPECRESP": np.float32(area),
    }
    return table("SPECRESP", data | (columns or {}), MISSION | keywords)


@dataclass
class FileSet:
    """The four files of an observation, each as its list of extensions."""

    pha: list = field(default_factory=lambda: [spectrum()])
    bkg: list = field(default_factory=lambda: [background()])
    rmf: list = field(default_factory=lambda: [matrix(), ebounds()])
    arf: list = field(default_factory=lambda: [arf()])

    def write(self, folder):
        """Write the files, and return the spectrum's path."""
        folder.mkdir(parents=True, exist_ok=True)
        write(folder / "bkg.pha", *self.bkg)
        write(folder / "src.rmf", *self.rmf)
        write(folder / "src.arf", *self.arf)
        return write(folder / "src.pha", *self.pha)


def assert_is_clean_twin(observation, usable=None):
    """The observation holds the simulated truth, wherever it is `usable`."""
    usable = np.ones(CHANNELS, bool) if usable is None else usable
    response, same = observation.response, np.testing.assert_array_equal
    same(observation.usable, usable)
    same(observation.counts[usable], COUNTS[usable])
    same(observation.background.counts[usable], BACKGROUND[usable])
    np.testing.assert_allclose(observation.background.scale[usable], SCALE, rtol=1e-14)
    assert not observation.background.known
    same((observation.exposure * observation.area_scale)[usable], EXPOSURE)
    close = np.testing.assert_allclose
    close(
        [response.channel_lo, response.channel_hi], [CHANNEL_EDGES[:-1], CHANNEL_EDGES[1:]], 1e-14
    )
    close([response.energy_lo, response.energy_hi], [ENERGY_EDGES[:-1], ENERGY_EDGES[1:]], 1e-14)
    close(response.matrix.toarray(), MATRIX.T * AREA, 1e-14)
