"""What differs between missions: their names in headers, and the bands in which they are used."""

import re
from dataclasses import dataclass

from faintfit.errors import InputError
from faintfit.flags import Caution, Flag
from faintfit.formats.fits.table import FitsTable

_UNSTATED = ("", "NONE", "UNKNOWN", "UNDEFINED", "INDEF", "NA")
_TELESCOPES = {
    "AXAF": "CHANDRA",
    "CXC": "CHANDRA",
    "CXO": "CHANDRA",
    "XMMNEWTON": "XMM",
    "SRG": "EROSITA",
    "SRGEROSITA": "EROSITA",
    "ASTROE2": "SUZAKU",
    "EINSTEINPROBE": "EP",
}
_INSTRUMENTS = {
    "XMM": {"(E|EPIC)?PN": "EPN", "(E|EPIC)?M(OS)?1": "EMOS1", "(E|EPIC)?M(OS)?2": "EMOS2"}
    | {"(E|EPIC)?MOS": "EMOS"},
    "CHANDRA": {"ACIS.*": "ACIS", "HRC.*": "HRC"},
    # The seven cameras are alike, and products of any set of them carry any of their names.
    "EROSITA": {".*": ""},
}
_EPIC = ("EPN", "EMOS", "EMOS1", "EMOS2")
# (telescope, start of the instrument's name) -> keV
_BANDS = {
    ("XMM", "E"): (0.3, 10.0),
    ("XMM", "RGS"): (0.35, 2.0),
    ("CHANDRA", "ACIS"): (0.5, 7.0),
    ("SWIFT", "XRT"): (0.3, 10.0),
    ("EROSITA", ""): (0.2, 8.0),
    ("NUSTAR", ""): (3.0, 79.0),
    ("NICER", ""): (0.3, 10.0),
    ("SUZAKU", "XIS"): (0.5, 10.0),
    ("EP", "WXT"): (0.5, 4.0),
    ("EP", "FXT"): (0.5, 10.0),  # it records from 0.3 keV, but its ARFs are made for this band
}


def _plain(name: str) -> str:
    letters = re.sub("[^A-Z0-9]", "", name.upper())
    return "" if letters in _UNSTATED else letters


def canonical(telescope: str, instrument: str) -> tuple[str, str]:
    """One upper-case spelling for each telescope and instrument; empty where none is stated."""
    telescope, instrument = _plain(telescope), _plain(instrument)
    telescope = _TELESCOPES.get(telescope, telescope)
    for pattern, name in _INSTRUMENTS.get(telescope, {}).items():
        if re.fullmatch(pattern, instrument):
            return telescope, name
    return telescope, instrument


@dataclass(frozen=True)
class Origin:
    """What a file's header says about where it comes from."""

    file: str = ""
    telescope: str = ""
    instrument: str = ""
    filter: str = ""
    grating: str = ""
    channel_type: str = ""
    mode: str = ""  # DATAMODE

    @classmethod
    def of(cls, table: FitsTable, *, inherit: bool = False) -> "Origin":
        """Read a table's origin. With `inherit`, the primary header fills what its own lacks."""
        stated = table.inherited if inherit else table.header.text
        telescope, instrument = stated("TELESCOP"), stated("INSTRUME")
        return cls(
            table.name,
            canonical(telescope, instrument)[0],
            instrument if _plain(instrument) else "",
            *(_plain(stated(key)) for key in ("FILTER", "GRATING", "CHANTYPE", "DATAMODE")),
        )

    @property
    def is_one_dimensional(self) -> bool:
        """Whether each event has only one coordinate, as in Swift's Windowed Timing."""
        return self.telescope == "SWIFT" and self.mode == "WINDOWED"

    def __str__(self) -> str:
        return f"{self.telescope} {self.instrument}".strip()


def mismatch(cause: str, remedy: str, allowed: bool) -> Caution:
    """Refuse files that do not belong together, or return a warning if the user insists."""
    if not allowed:
        raise InputError(f"{cause}. {remedy}, or give --allow-mismatch if you are sure.")
    return Caution(Flag.FILES_MISMATCH, f"{cause}; used as asked.")


def check_same_instrument(
    first: Origin, second: Origin, allow_mismatch: bool = False
) -> list[Caution]:
    """Refuse two files from different instruments. Returns warnings."""
    ours = canonical(first.telescope or second.telescope, first.instrument)
    theirs = canonical(second.telescope or first.telescope, second.instrument)
    # A name that begins the other is its family: FPM and FPMA, or none at all.
    related = ours[1].startswith(theirs[1]) or theirs[1].startswith(ours[1])
    combined = ours[0] == "XMM" and {ours[1], theirs[1]} in ({"EPIC", n} for n in _EPIC)
    if ours[0] == theirs[0] and (related or combined):
        return []
    cause = f"{second.file}: is for another instrument, {second}, than {first.file}, {first}"
    return [mismatch(cause, "Use the files made for this observation", allow_mismatch)]


def setup_warnings(spectrum: Origin, response: Origin) -> list[Caution]:
    """Warn of differences in filter, grating or channel type, which headers state loosely."""
    pairs = {
        "FILTER": (spectrum.filter, response.filter),
        "GRATING": (spectrum.grating, response.grating),
        "CHANTYPE": (spectrum.channel_type, response.channel_type),
    }
    return [
        Caution(
            Flag.SETUP_DIFFERS,
            f"{response.file}: has {keyword} = {theirs}, but {spectrum.file} has {ours}. "
            "Check that they belong together.",
        )
        for keyword, (ours, theirs) in pairs.items()
        if ours and theirs and ours != theirs
    ]


def usual_band(telescope: str, instrument: str) -> tuple[float, float] | None:
    """The band in keV in which an instrument is usually fitted; None for an unknown one."""
    telescope, instrument = canonical(telescope, instrument)
    for (mission, family), band in _BANDS.items():
        if telescope == mission and instrument.startswith(family):
            return band
    return None
