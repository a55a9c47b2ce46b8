"""Write spectra and responses as OGIP files, all of a set or none."""

import gzip
import os
from collections.abc import Mapping
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from faintfit.arrays import Floats, Mask
from faintfit.errors import InputError
from faintfit.files import PathLike, atomic_path, check_writable
from faintfit.formats.response import Response

if TYPE_CHECKING:
    from faintfit.forward.observation import Observation

SIGNATURE = "Written by faintfit"

Cards = dict[str, Any]
Column = tuple[str, str, Any, str | None]  # name, format, values, unit


def _printable(value: Any) -> Any:
    """FITS headers hold ASCII only."""
    return value.encode("unicode_escape").decode() if isinstance(value, str) else value


def table_hdu(name: str, columns: list[Column], cards: Cards) -> Any:
    from astropy.io import fits

    hdu = fits.BinTableHDU.from_columns(
        [fits.Column(key, form, unit, array=values) for key, form, values, unit in columns],
        name=name,
    )
    hdu.header.update({"HDUCLASS": "OGIP", "CREATOR": "faintfit", "LONGSTRN": "OGIP 1.0"})
    hdu.header.update({key: _printable(value) for key, value in cards.items()})
    return hdu


def _check_replaceable(path: Path) -> None:
    """The names of companion files are derived, so they could hit a user's real data unasked."""
    check_writable(path)
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as stream:
            opening = stream.read(2880)
    except FileNotFoundError:
        return
    except (OSError, EOFError):
        opening = b"unknown"
    if opening and SIGNATURE.encode() not in opening:
        raise InputError(
            f"{path}: exists and was not written by faintfit, so it is not replaced. "
            "Remove it, or choose another name for the output."
        )


def write_all(files: Mapping[Path, list[Any] | str]) -> list[Path]:
    """Write FITS extensions or text. No file is replaced until every one has been written."""
    from astropy.io import fits

    for path in files:
        _check_replaceable(path)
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


def _identity(telescope: str, instrument: str) -> Cards:
    return {
        "TELESCOP": telescope or "UNKNOWN",
        "INSTRUME": instrument or "UNKNOWN",
        "FILTER": "NONE",
    }


def observation_cards(observation: "Observation") -> Cards:
    """The instrument, and for simulated data a label and the true values."""
    cards = _identity(observation.telescope, observation.instrument) | {"OBJECT": observation.name}
    truth = observation.inputs.get("simulated")
    if truth:
        cards["SIMULATD"] = (True, "these data are simulated, not observed")
    if isinstance(truth, Mapping):
        cards["SIMTRUTH"] = " ".join(
            f"{k}={v}" for k, v in truth.items() if not isinstance(v, Mapping | None)
        )
    return cards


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
    common = _identity(response.telescope, response.instrument) | {"HDUCLAS1": "RESPONSE"}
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


def _spectrum_hdu(
    observation: "Observation",
    counts: NDArray[Any],
    scales: dict[str, Floats],
    usable: Mask,
    cards: Cards,
) -> Any:
    channels = observation.response.channels
    columns: list[Column] = [
        ("CHANNEL", "J", channels, None),
        ("COUNTS", "D" if counts.dtype.kind == "f" else "J", counts, "count"),
        ("QUALITY", "I", np.where(usable, 0, 1), None),
    ]
    constant = {key: float(values[0]) for key, values in scales.items() if np.ptp(values) == 0}
    columns += [(key, "D", values, None) for key, values in scales.items() if key not in constant]
    standard = {
        "HDUCLAS1": "SPECTRUM",
        "HDUCLAS3": "COUNT",
        "HDUVERS": "1.2.1",
        "CHANTYPE": "PI",
        "DETCHANS": len(channels),
        "TLMIN1": int(channels[0]),
        "TLMAX1": int(channels[-1]),
        "EXPOSURE": observation.exposure,
        "POISSERR": True,
        "GROUPING": 0,
        "SYS_ERR": 0.0,
        "CORRSCAL": 0.0,
    } | dict.fromkeys(("BACKFILE", "RESPFILE", "ANCRFILE", "CORRFILE"), "none")
    return table_hdu(
        "SPECTRUM", columns, observation_cards(observation) | standard | constant | cards
    )


def _link(target: PathLike, spectrum: Path) -> str:
    """The bare name if the file is beside the spectrum, so that the folder can be moved."""
    target = Path(target).absolute()
    text = target.name if target.parent == spectrum.absolute().parent else os.fspath(target)
    if _printable(text) != text:
        raise InputError(f"{target}: cannot be named in a FITS header. Use a name in plain ASCII.")
    return text


def write_spectrum(
    observation: "Observation",
    path: PathLike,
    *,
    rmf: PathLike | None = None,
    arf: PathLike | None = None,
) -> list[Path]:
    """Write NAME.pha and NAME_bkg.pha, and return every file written, the spectrum first.

    The header points to `rmf` and `arf` if they are given. Otherwise the observation's response
    is written too, as NAME.rmf and NAME.arf.
    """
    path = Path(path)
    files: dict[Path, list[Any]] = {}
    if rmf is None:
        files |= response_files(observation.response, path)
        rmf, arf = (*files, None)[:2]
    links = {"RESPFILE": _link(rmf or "", path), "ANCRFILE": _link(arf, path) if arf else "none"}
    size, background = len(observation.counts), observation.background
    # Only the ratio of BACKSCALs counts; 1 itself is avoided, as it often means "never set".
    scales = {"BACKSCAL": np.full(size, 0.5), "AREASCAL": observation.area_scale}
    if background is not None:
        bkg_path = beside(path, "_bkg.pha")
        links["BACKFILE"] = _link(bkg_path, path)
        counts = background.counts if background.known else np.rint(background.counts).astype(int)
        own = scales | {"BACKSCAL": 0.5 / background.scale}
        hdu = _spectrum_hdu(observation, counts, own, observation.usable, {"HDUCLAS2": "BKG"})
        files = {bkg_path: [hdu], **files}
    cards = links | {"HDUCLAS2": "TOTAL"}
    source = _spectrum_hdu(observation, observation.counts, scales, observation.usable, cards)
    return write_all({path: [source], **files})
