"""Write spectra and responses as OGIP files, all of a set or none."""

import gzip
import io
from collections.abc import Mapping
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.files import atomic_path
from faintfit.formats.ogip.replacing import SCRIPT_SIGNATURE, SIGNATURE, must_be_written, stem_of
from faintfit.formats.ogip.response import Response

Cards = dict[str, Any]
Column = tuple[str, str, Any, str | None]  # name, format, values, unit


def in_ascii(value: Any) -> Any:
    """Escape whatever is not ASCII in a string, as FITS headers hold nothing else."""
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


def _as_bytes(content: list[Any] | str, signature: str) -> bytes:
    from astropy.io import fits

    if isinstance(content, str):
        return content.encode()
    stream, primary = io.BytesIO(), fits.PrimaryHDU(header=fits.Header([("COMMENT", signature)]))
    fits.HDUList([primary, *content]).writeto(stream)
    return stream.getvalue()


def pending_contents(
    files: Mapping[Path, list[Any] | str], script: Path | None = None
) -> dict[Path, bytes]:
    """The bytes of the files that are not there yet. Fails if one must not be replaced.

    `script` is the script that will load them, if they are for one.
    """
    signature = SIGNATURE if script is None else SCRIPT_SIGNATURE
    contents = {path: _as_bytes(content, signature) for path, content in files.items()}
    together = [*files, script] if script else list(files)
    return {path: it for path, it in contents.items() if must_be_written(path, it, together)}


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Write the files, replacing none until every one has been written."""
    with ExitStack() as stack:
        for path, content in contents.items():
            scratch = stack.enter_context(atomic_path(path))
            scratch.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)


def write_all(files: Mapping[Path, list[Any] | str]) -> list[Path]:
    """Write FITS extensions or text, and return the files' names."""
    write_together(pending_contents(files))
    return list(files)


def beside(path: Path, ending: str) -> Path:
    """The name of a file that goes with `path`, such as "star_bkg.pha" for "star.pha"."""
    other = path.with_name(stem_of(path) + ending) if path.name else path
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
