"""Write spectra and responses as OGIP files, all of a set or none."""

import gzip
import zlib
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.files import atomic_path, check_writable, not_ours, opening
from faintfit.formats.response import Response

SIGNATURE = "Written by faintfit"

Cards = dict[str, Any]
Column = tuple[str, str, Any, str | None]  # name, format, values, unit


def in_ascii(value: Any) -> Any:
    """FITS headers hold ASCII only."""
    return value.encode("unicode_escape").decode() if isinstance(value, str) else value


def table_hdu(name: str, columns: list[Column], cards: Cards) -> Any:
    from astropy.io import fits

    hdu = fits.BinTableHDU.from_columns(
        [fits.Column(key, form, unit, array=values) for key, form, values, unit in columns],
        name=name,
    )
    hdu.header.update({"HDUCLASS": "OGIP", "CREATOR": "faintfit", "LONGSTRN": "OGIP 1.0"})
    hdu.header.update({key: in_ascii(value) for key, value in cards.items()})
    return hdu


def _check_replaceable(path: Path, as_text: bool) -> None:
    """The names of companion files are derived, so they could hit a user's real data unasked."""
    check_writable(path)
    first = opening(path)
    if not first:
        return
    with suppress(zlib.error):
        first = zlib.decompressobj(wbits=31).decompress(first, 2880)  # if it is gzipped
    own_type = first.startswith(b"# Region file" if as_text else b"SIMPLE  =")
    if not (own_type and SIGNATURE.encode() in first[:2880]):
        raise not_ours(path)


def write_all(files: Mapping[Path, list[Any] | str]) -> list[Path]:
    """Write FITS extensions or text. No file is replaced until every one has been written."""
    from astropy.io import fits

    for path, content in files.items():
        _check_replaceable(path, isinstance(content, str))
    with ExitStack() as stack:
        for path, content in files.items():
            scratch = stack.enter_context(atomic_path(path))
            if isinstance(content, str):
                scratch.write_text(content, encoding="utf-8")
                continue
            with (gzip.open if path.suffix == ".gz" else open)(scratch, "wb") as stream:
                fits.HDUList(
                    [fits.PrimaryHDU(header=fits.Header([("COMMENT", SIGNATURE)])), *content]
                ).writeto(stream)
    return list(files)


def beside(path: Path, ending: str) -> Path:
    """The name of a file that goes with `path`, such as "star_bkg.pha" for "star.pha"."""
    other = path.with_name(Path(path.name.removesuffix(".gz")).stem + ending) if path.name else path
    if other == path:
        raise InputError(f"{path}: cannot be the output's name. End it in .pha or .fits.")
    return other


def instrument_cards(telescope: str, instrument: str) -> Cards:
    return {
        "TELESCOP": telescope or "UNKNOWN",
        "INSTRUME": instrument or "UNKNOWN",
        "FILTER": "NONE",
    }


def _matrix_hdu(response: Response, bins: slice, divisor: Floats | None, cards: Cards) -> Any:
    by_energy = response.matrix[:, bins].T.tocsr()
    by_energy.sort_indices()
    firsts, lengths, values = [], [], []
    for row, (start, stop) in enumerate(pairwise(by_energy.indptr)):
        held = by_energy.indices[start:stop]
        opens = np.flatnonzero(np.diff(held, prepend=-2) > 1)
        firsts.append(response.channels[held[opens]])
        lengths.append(np.diff(opens, append=len(held)))
        values.append(by_energy.data[start:stop] / (1 if divisor is None else divisor[row] or 1))
    columns: list[Column] = [
        ("ENERG_LO", "E", response.energy_lo[bins], "keV"),
        ("ENERG_HI", "E", response.energy_hi[bins], "keV"),
        ("N_GRP", "J", [len(row) for row in firsts], None),
        ("F_CHAN", "PJ()", firsts, None),
        ("N_CHAN", "PJ()", lengths, None),
        ("MATRIX", "PE()", values, None),
    ]
    limits = {"TLMIN4": int(response.channels[0]), "TLMAX4": int(response.channels[-1])}
    kind = {"HDUCLAS2": "RSP_MATRIX", "HDUCLAS3": "FULL" if divisor is None else "REDIST"}
    return table_hdu(
        "MATRIX", columns, cards | kind | limits | {"HDUVERS": "1.3.0", "LO_THRES": 0.0}
    )


def response_files(response: Response, path: Path) -> dict[Path, list[Any]]:
    """An RMF and an ARF beside `path`. Several energy grids make one RMF that holds the area."""
    common = instrument_cards(response.telescope, response.instrument) | {"HDUCLAS1": "RESPONSE"}
    cards = common | {"CHANTYPE": "PI", "DETCHANS": len(response.channels)}
    limits = {"TLMIN1": int(response.channels[0]), "TLMAX1": int(response.channels[-1])}
    bounds = table_hdu(
        "EBOUNDS",
        [
            ("CHANNEL", "J", response.channels, None),
            ("E_MIN", "E", response.channel_lo, "keV"),
            ("E_MAX", "E", response.channel_hi, "keV"),
        ],
        cards | limits | {"HDUCLAS2": "EBOUNDS", "HDUVERS": "1.2.0"},
    )
    breaks = [0, *(np.flatnonzero(np.diff(response.energy_lo) <= 0) + 1), len(response.energy_lo)]
    if len(breaks) > 2:
        matrices = [
            _matrix_hdu(response, slice(*ends), None, cards | {"EXTVER": number})
            for number, ends in enumerate(pairwise(breaks), 1)
        ]
        return {beside(path, ".rmf"): [*matrices, bounds]}
    area = np.asarray(response.matrix.sum(axis=0)).ravel()
    arf = table_hdu(
        "SPECRESP",
        [
            ("ENERG_LO", "E", response.energy_lo, "keV"),
            ("ENERG_HI", "E", response.energy_hi, "keV"),
            ("SPECRESP", "E", area, "cm**2"),
        ],
        common | {"HDUCLAS2": "SPECRESP", "HDUVERS": "1.1.0"},
    )
    matrix = _matrix_hdu(response, slice(None), area, cards)
    return {beside(path, ".rmf"): [matrix, bounds], beside(path, ".arf"): [arf]}
