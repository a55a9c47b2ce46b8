"""Places on the sky, as headers and tables give them. All are J2000 degrees."""

import math
import re

from faintfit.formats.fits.table import FitsTable
from faintfit.formats.missions import canonical

Position = tuple[float, float]

# XMM-Newton's pipeline, and the Chandra Source Catalog.
_OF_THE_SOURCE = (("SRC_RA", "SRC_DEC"), ("RA", "DEC"))
# eROSITA's srctool puts the source here. For other missions it is the observation's target.
_OF_THE_OBJECT = ("RA_OBJ", "DEC_OBJ")
_OF_THE_FIELD = (_OF_THE_OBJECT, *((f"RA_{it}", f"DEC_{it}") for it in ("TARG", "PNT", "NOM")))
_SEXAGESIMAL = re.compile(
    r"([+-]?)(\d{1,3})\s*([:hd° ])\s*(\d\d?(?:\.\d*)?)"
    r"(?:\s*[:m'′ ]\s*(\d\d?(?:\.\d*)?))?\s*[ms'′\"″]?"
)


def _first_stated(table: FitsTable, pairs: tuple[tuple[str, str], ...]) -> Position | None:
    headers = table.header, table.primary
    if next(filter(None, (each.finite("EQUINOX") for each in headers)), 2000) != 2000:
        return None
    for first, second in pairs:
        for header in headers:
            ra, dec = header.finite(first), header.finite(second)
            # Both at 0 means that they were never set.
            if ra is not None and dec is not None and (ra or dec) and abs(dec) <= 90:
                return ra % 360, dec
    return None


def source_position(table: FitsTable) -> Position | None:
    is_erosita = canonical(table.inherited("TELESCOP"), "")[0] == "EROSITA"
    return _first_stated(table, (*_OF_THE_SOURCE, *(_OF_THE_OBJECT,) * is_erosita))


def field_position(table: FitsTable) -> Position | None:
    """The observation's target, or else where the telescope pointed."""
    return _first_stated(table, _OF_THE_FIELD)


def optical_axis(table: FitsTable) -> Position | None:
    """Where the mirror pointed. XMM-Newton's RA_PNT is the spacecraft's aim, which is 2′ off."""
    pairs = ("RA_PNT", "DEC_PNT"), ("RA_NOM", "DEC_NOM")
    is_xmm = canonical(table.inherited("TELESCOP"), "")[0] == "XMM"
    return _first_stated(table, pairs[::-1] if is_xmm else pairs)


def sexagesimal_degrees(text: str, is_ra: bool) -> float | None:
    """The degrees in "05:35:16.4" or "-5 23 22", or else None. A right ascension is in hours."""
    spelled = re.sub(r"\s+", " ", text).replace("\u2212", "-").replace(",", ".")
    found = _SEXAGESIMAL.fullmatch(spelled)
    if not found or max(float(found[4]), float(found[5] or 0)) > 60:
        return None
    value = int(found[2]) + float(found[4]) / 60 + float(found[5] or 0) / 3600
    return value * (-1 if found[1] == "-" else 1) * (15 if is_ra and found[3] not in "d°" else 1)


def separation(first: Position, second: Position) -> float:
    """The angle between two positions, in arcseconds."""
    (ra1, dec1), (ra2, dec2) = (map(math.radians, each) for each in (first, second))
    across = math.cos(dec1) * math.cos(dec2) * math.sin((ra1 - ra2) / 2) ** 2
    half_chord = math.sqrt(math.sin((dec1 - dec2) / 2) ** 2 + across)
    return 3600 * math.degrees(2 * math.asin(min(half_chord, 1.0)))
