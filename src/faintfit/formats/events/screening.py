"""Notice events that a mission's usual responses do not count."""

import numpy as np

from faintfit.arrays import Mask
from faintfit.flags import Caution, Flag
from faintfit.formats.fits.table import FitsTable
from faintfit.formats.missions import Origin, canonical

# (telescope, start of the instrument's name, DATAMODE or "") -> column, highest usual value
_PATTERNS = {
    ("XMM", "EPN", ""): ("PATTERN", 4),
    ("XMM", "EMOS", ""): ("PATTERN", 12),
    ("SWIFT", "XRT", "PHOTON"): ("GRADE", 12),
    ("SWIFT", "XRT", "WINDOWED"): ("GRADE", 2),
    ("NUSTAR", "", ""): ("GRADE", 26),
}
_NUSTAR_BAD_PIXEL = 0b111  # in STATUS; some higher bits are set in good events too


def screening_warnings(table: FitsTable, origin: Origin, rows: Mask | None) -> list[Caution]:
    telescope, instrument = canonical(origin.telescope, origin.instrument)
    warnings = []
    for (mission, family, mode), (column, highest) in _PATTERNS.items():
        applies = mission == telescope and instrument.startswith(family) and table.has(column)
        if applies and mode in ("", origin.mode) and table.native(column, rows).max() > highest:
            warnings.append(
                Caution(
                    Flag.PATTERNS_UNFILTERED,
                    f"{table.name}: holds {column.lower()}s above {highest}, which the usual "
                    f"responses leave out. Add --cut '{column}<={highest}', or the cut for which "
                    "the response was made.",
                )
            )
    if telescope == "NUSTAR" and table.has("STATUS") and 0 < table.bits("STATUS") <= 64:
        flagged = np.count_nonzero(table.native("STATUS", rows) & _NUSTAR_BAD_PIXEL)
        if flagged:
            warnings.append(
                Caution(
                    Flag.BAD_PIXELS,
                    f"{table.name}: STATUS puts {flagged:,} events on bad pixels. Give the cleaned "
                    "event list, or the pipeline's condition on STATUS as a --cut.",
                )
            )
    return warnings
