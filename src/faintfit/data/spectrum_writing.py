"""Write an observation as an OGIP spectrum, with its background and response."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faintfit.arrays import Floats, Ints, Mask
from faintfit.data.observation import Observation
from faintfit.data.reading import as_observation
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.formats.ogip.writing import (
    Cards,
    Column,
    beside,
    in_ascii,
    instrument_cards,
    response_files,
    table_hdu,
    write_all,
)


def observation_cards(observation: Observation) -> Cards:
    """Make the header cards for the instrument and, for simulated data, for the true values."""
    cards = instrument_cards(observation.telescope, observation.instrument) | {
        "OBJECT": observation.name
    }
    truth = observation.inputs.get("simulated")
    if truth:
        cards["SIMULATD"] = (True, "these data are simulated, not observed")
    if isinstance(truth, Mapping):
        cards["SIMTRUTH"] = " ".join(
            f"{k}={v}" for k, v in truth.items() if not isinstance(v, Mapping | None)
        )
    return cards


def _spectrum_hdu(
    observation: Observation,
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
    """Name a linked file, without its folder if it is beside the spectrum, so both can be moved."""
    target = Path(target).absolute()
    text = target.name if target.parent == spectrum.absolute().parent else os.fspath(target)
    if in_ascii(text) != text:
        raise InputError(f"{target}: cannot be named in a FITS header. Use a name in plain ASCII.")
    return text


def spectrum_files(
    observation: Observation, path: Path, rmf: PathLike | None, arf: PathLike | None
) -> dict[Path, list[Any]]:
    """Make the extensions of each file that `write_spectrum` writes."""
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
        counts: Floats | Ints = background.counts
        if not background.known:  # rounding the running sum keeps the total of weighted counts
            counts = np.diff(np.rint(np.cumsum(counts)), prepend=0.0).astype(int)
        own = scales | {"BACKSCAL": 0.5 / background.scale}
        hdu = _spectrum_hdu(observation, counts, own, observation.usable, {"HDUCLAS2": "BKG"})
        files = {bkg_path: [hdu], **files}
    cards = links | {"HDUCLAS2": "TOTAL"}
    source = _spectrum_hdu(observation, observation.counts, scales, observation.usable, cards)
    return {path: [source], **files}


def write_spectrum(
    observation: Observation | PathLike,
    path: PathLike,
    *,
    rmf: PathLike | None = None,
    arf: PathLike | None = None,
) -> list[Path]:
    """Write NAME.pha and NAME_bkg.pha, and return every file written, the spectrum first.

    The header points to `rmf` and `arf` if they are given. Otherwise the observation's response
    is written too, as NAME.rmf and NAME.arf.
    """
    observation = as_observation(observation, "observation")
    return write_all(spectrum_files(observation, Path(path), rmf, arf))
