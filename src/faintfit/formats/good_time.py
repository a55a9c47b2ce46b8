"""When each chip of a detector was observing, and for what share of that time it was live."""

import math
import re
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.formats import intervals
from faintfit.formats.subspace import Filter, value_ranges

CHIP_COLUMNS = ("CCDNR", "CCD_ID", "TM_NR")
_MAX_CHIPS = 64


@dataclass(frozen=True, eq=False)
class GoodTime:
    intervals: Floats  # on the clock of the TIME column
    live_fraction: float | None  # None if the header does not tell

    @property
    def exposure(self) -> float:
        return intervals.duration(self.intervals) * (self.live_fraction or 1.0)


def header_number(header: Any, *keys: str) -> float | None:
    """The first of these keywords that holds a finite number, even one written as a string."""
    for key in keys:
        try:
            value = float(header[key])
        except (KeyError, TypeError, ValueError):
            continue
        if math.isfinite(value):
            return value
    return None


def _is_gti(hdu: Any) -> bool:
    columns = {str(name).upper() for name in hdu.header["TTYPE*"].values()}
    return {"START", "STOP"} <= columns


def _rows(hdu: Any, header: Any, name: str) -> Floats:
    rows = np.column_stack([hdu.data["START"], hdu.data["STOP"]]).astype(float)
    if not np.isfinite(rows).all():
        raise InputError(f"{name}: {hdu.name} holds times that are not numbers. Make it again.")
    own_zero = header_number(hdu.header, "TIMEZERO")
    if own_zero is not None:
        rows += own_zero - (header_number(header, "TIMEZERO") or 0.0)
    return intervals.merged(rows)


def _recorded(subspace: list[list[Filter]], header: Any, name: str) -> dict[int | None, Floats]:
    """The intervals that the header says were applied; a file may hold older ones as well."""
    found: dict[int | None, Floats] = {}
    for filters in subspace:
        times = [item for item in filters if item.column == "TIME"]
        tables = [_rows(f.table, header, name) for f in times if f.table and _is_gti(f.table)]
        if not tables:
            continue
        windows = [ranges for item in times if (ranges := value_ranges(item.value))]
        rows = reduce(
            intervals.intersection, [*tables[1:], *map(intervals.merged, windows)], tables[0]
        )
        named = [value_ranges(item.value) for item in filters if item.column in CHIP_COLUMNS]
        chips: list[int | None] = [
            chip
            for chip in range(_MAX_CHIPS)
            if named and all(any(lo <= chip <= hi for lo, hi in ranges or ()) for ranges in named)
        ]
        for chip in chips or [None]:
            found[chip] = intervals.merged(np.concatenate([found.get(chip, rows), rows]))
    return found


def _by_extension(hdus: Any, header: Any, name: str) -> dict[int | None, Floats]:
    """Without that record, a time is good if every GTI extension of the chip says so."""
    found: dict[int | None, Floats] = {}
    for hdu in hdus[1:]:
        numbered = re.fullmatch(r"(?:STD)?GTI(\d*)", hdu.name)
        if not (numbered and _is_gti(hdu)):
            continue
        number = header_number(hdu.header, "CCD_ID", "CCDID")
        if 0 < len(numbered[1]) <= 2 and (number is None or hdu.name.startswith("STD")):
            number = int(numbered[1])
        elif len(numbered[1]) == 5:  # SAS: the chip's place counted from 0, then the filter's
            number = int(numbered[1][:3]) + 1
        chip = None if number is None else int(number)
        rows = _rows(hdu, header, name)
        found[chip] = intervals.intersection(found.get(chip, rows), rows)
    if None in found and len(found) > 1:
        common = found.pop(None)
        return {chip: intervals.intersection(rows, common) for chip, rows in found.items()}
    return found


def _live_fraction(header: Any, chip: int | None, good_seconds: float) -> float | None:
    """A ratio of keywords stays right when a later filter has left both of them stale."""

    def ratio(live: float | None, elapsed: float | None) -> float | None:
        return live / elapsed if live and elapsed else None

    candidates = []
    if chip is not None:
        live = header_number(header, f"LIVETI{chip:02d}", f"LIVTIME{chip}")
        candidates.append(ratio(live, header_number(header, f"ONTIME{chip:02d}", f"ONTIME{chip}")))
    live = header_number(header, "LIVETIME", "EXPOSURE")
    candidates += [
        ratio(live, header_number(header, "ONTIME")),
        header_number(header, "DTCOR", "DEADC"),
        ratio(live, good_seconds),
    ]
    return next((share for share in candidates if share and 0 < share < 1.001), None)


def read_good_time(
    hdus: Any, header: Any, subspace: list[list[Filter]], name: str
) -> dict[int | None, GoodTime]:
    """Good time by chip, the aim point's first; None stands for all chips. Empty if unknown."""
    found = _recorded(subspace, header, name) or _by_extension(hdus, header, name)
    return {
        chip: GoodTime(rows, _live_fraction(header, chip, intervals.duration(rows)))
        for chip, rows in found.items()
    }


def whole_observation(header: Any) -> dict[int | None, GoodTime]:
    """For a file without good time intervals: from TSTART to TSTOP, if it has those."""
    start, stop = header_number(header, "TSTART"), header_number(header, "TSTOP")
    if start is None or stop is None:
        return {}
    rows = intervals.merged([start, stop]) - (header_number(header, "TIMEZERO") or 0.0)
    # Gaps are not recorded here, so the stated live time is spread over the whole span.
    live = header_number(header, "LIVETIME", "EXPOSURE")
    share = live / (stop - start) if live and stop > start else _live_fraction(header, None, 0.0)
    return {None: GoodTime(rows, share)}
