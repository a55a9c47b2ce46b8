"""How long a CCD collects photons before it is read, and how it dates them."""

import math
import re
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats
from faintfit.formats.fits.table import FitsTable
from faintfit.formats.missions import canonical
from faintfit.formats.subspace import read_subspace

_ACIS_TRANSFER = 0.04104  # seconds in which a frame is moved out of the light
_ACIS_AXIS, _ACIS_PIXEL = 4096.5, 0.492  # in sky pixels; arcseconds
_MOS_FULL_FRAME = 2.6  # seconds
_TIMES_SAMPLED = 20_000
_CENTRED_SHAPE = re.compile(r"(?i)(?:circle|ellipse|annulus|box)\((\d+\.?\d*), *(\d+\.?\d*)")


@dataclass(frozen=True)
class Readout:
    """A camera's seconds in one frame, by chip number. The key None stands for all other chips."""

    camera: str  # ACIS, XRT, EPN or EMOS
    frame_seconds: dict[int | None, float]


@dataclass(frozen=True)
class Stamps:
    """All photons of a frame of so many `seconds` have one time, `lead` seconds into it."""

    seconds: float
    lead: float


def _keyword(table: FitsTable, *keywords: str) -> float | None:
    return table.header.finite(*keywords) or table.primary.finite(*keywords)


def _acis_frame(table: FitsTable) -> float | None:
    if stated := _keyword(table, "EXPTIME"):
        return stated
    if with_transfer := _keyword(table, "TIMEDEL"):
        return with_transfer - _ACIS_TRANSFER
    # Early spectra of the Source Catalog state only the share of a frame that is live.
    live = _keyword(table, "DTCOR")
    return _ACIS_TRANSFER * live / (1 - live) if live and 0.8 < live < 0.996 else None


def _epic_frames(
    table: FitsTable, tables: list[FitsTable], camera: str
) -> dict[int | None, float | None]:
    """The seconds in a frame of each EPIC chip. A MOS has a mode, and a table, for each chip."""
    milliseconds: dict[int | None, float | None] = {None: _keyword(table, "FRMTIME")}
    if camera == "EMOS":
        if table.inherited("SUBMODE") == "PrimeFullWindow":
            milliseconds[None] = milliseconds[None] or 1e3 * _MOS_FULL_FRAME
        elif table.has("CCDNR"):
            for other in tables:
                if numbered := re.fullmatch(r"EXPOSU(\d\d)", other.extension):
                    milliseconds[int(numbered[1])] = other.header.finite("FRMTIME")
    return {chip: value and value / 1e3 for chip, value in milliseconds.items()}


def read_readout(table: FitsTable, tables: list[FitsTable]) -> Readout | None:
    """Read how the CCD was read out. Returns None unless it is a known one, in an imaging mode."""
    telescope, camera = canonical(table.inherited("TELESCOP"), table.inherited("INSTRUME"))
    mode = table.inherited("DATAMODE").upper()
    frames: dict[int | None, float | None] = {}
    if (telescope, camera) == ("CHANDRA", "ACIS"):
        continuous = mode.startswith("CC") or table.inherited("READMODE").upper() == "CONTINUOUS"
        frames = {} if continuous else {None: _acis_frame(table)}
    elif (telescope, camera, mode) == ("SWIFT", "XRT", "PHOTON"):
        frames = {None: _keyword(table, "TIMEDEL")}
    elif (telescope, mode) == ("XMM", "IMAGING") and camera[:4] in ("EPN", "EMOS"):
        camera = camera[:4]
        frames = _epic_frames(table, tables, camera)
    known = {chip: seconds for chip, seconds in frames.items() if seconds and 1e-3 < seconds < 1e3}
    return Readout(camera, known) if known else None


def read_stamps(table: FitsTable, times: Floats) -> Stamps | None:
    """Find the frames whose times the events have, by the header or else by equal times."""
    seconds, steps = _keyword(table, "TIMEDEL"), np.diff(np.sort(times[:_TIMES_SAMPLED]))
    is_stated = seconds is not None and 1e-3 < seconds < 1e3
    if (steps == 0).sum() > 0.001 * len(steps) + 1 and steps.any():
        seconds = seconds if is_stated else float(steps[steps > 0].min())
    elif not is_stated:
        return None
    elif canonical(table.inherited("TELESCOP"), "")[0] == "XMM" and not table.header.get(
        "SIMULATD"
    ):
        return None  # SAS gives each photon a time of its own, at random within its frame
    assert seconds is not None
    place = table.header.finite("TIMEPIXR")
    return Stamps(seconds, seconds * (0.5 if place is None else min(max(place, 0.0), 1.0)))


def is_dispersed(spectrum: FitsTable) -> bool:
    """Whether a grating has spread this spectrum's photons along the detector."""
    return spectrum.has("TG_M") or spectrum.has("BIN_LO") or bool(spectrum.header.finite("TG_M"))


def acis_off_axis(spectrum: FitsTable) -> float:
    """The recorded region's distance from the axis in arcminutes; 0 if the header has none."""
    for item in read_subspace(spectrum.header, only=("SKY(X,Y)", "SKY", "POS(X,Y)"))[0]:
        if shape := _CENTRED_SHAPE.search(item.value):
            x, y = float(shape[1]), float(shape[2])
            return math.hypot(x - _ACIS_AXIS, y - _ACIS_AXIS) * _ACIS_PIXEL / 60
    return 0.0
