"""When each chip of a detector was observing, and for what share of that time it was live."""

import re
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.formats.events import intervals
from faintfit.formats.fits.header import Header, inconsistent
from faintfit.formats.fits.table import FitsTable
from faintfit.formats.subspace import Filter, value_ranges

CHIP_COLUMNS = ("CCDNR", "CCD_ID", "TM_NR")
_MAX_CHIPS = 64
_LATEST = 1e15  # seconds


@dataclass(frozen=True, eq=False)
class LiveCurve:
    """A live fraction that changes with time: the live seconds that have passed by each time."""

    times: Floats
    live_seconds: Floats

    def over(self, rows: Floats) -> float:
        return float(np.diff(np.interp(rows, self.times, self.live_seconds)).sum())


@dataclass(frozen=True, eq=False)
class GoodTime:
    intervals: Floats  # on the clock of the TIME column
    live: float | LiveCurve | None  # the live fraction; None if the file does not tell

    @cached_property
    def exposure(self) -> float:
        if isinstance(self.live, LiveCurve):
            return self.live.over(self.intervals)
        return intervals.duration(self.intervals) * (self.live or 1.0)


def _times(table: FitsTable, column: str, events: Header) -> Floats:
    """A column of times, on the events' clock."""
    times = table.scalars(column)
    if (own_zero := table.header.finite("TIMEZERO")) is not None:
        times += own_zero - (events.finite("TIMEZERO") or 0.0)
    if not (np.abs(times) < _LATEST).all():
        raise inconsistent(table.name, f"{table.extension} holds times that are not numbers")
    return times


def _rows(table: FitsTable, events: Header) -> Floats:
    return intervals.merged(np.column_stack([_times(table, c, events) for c in ("START", "STOP")]))


def _chips(filters: list[Filter]) -> list[int]:
    """The chips that these filters keep; empty if they name none."""
    kept = [value_ranges(item.value) for item in filters if item.column in CHIP_COLUMNS]
    return [
        chip
        for chip in range(_MAX_CHIPS)
        if kept and all(any(lo <= chip <= hi for lo, hi in ranges or ()) for ranges in kept)
    ]


def _recorded(
    subspace: list[list[Filter]], tables: list[FitsTable], events: Header
) -> dict[int | None, Floats]:
    """The intervals that the header says were applied; a file may hold older ones as well."""
    found: dict[int | None, Floats] = {}
    for filters in subspace:
        times = [item for item in filters if item.column == "TIME"]
        named = (item.table(tables) for item in times)
        applied = [_rows(table, events) for table in named if table and table.has("START", "STOP")]
        if not applied:
            continue
        rows = reduce(intervals.intersection, [*applied, *_windows(filters)])
        chips: list[int | None] = [*_chips(filters)]
        for chip in chips or [None]:
            found[chip] = intervals.merged(np.concatenate([found.get(chip, rows), rows]))
    return found


def _windows(filters: list[Filter]) -> list[Floats]:
    """The filters on time that are written out in the header."""
    written = (value_ranges(item.value) for item in filters if item.column == "TIME")
    return [intervals.merged(ranges) for ranges in written if ranges]


def _by_extension(tables: list[FitsTable], events: Header) -> dict[int | None, Floats]:
    """The times that all GTI extensions of each chip call good, for a header that names none."""
    found: dict[int | None, Floats] = {}
    for table in tables:
        numbered = re.fullmatch(r"(?:STD)?GTI(\d*)", table.extension)
        if not (numbered and table.has("START", "STOP")):
            continue
        number = table.header.finite("CCD_ID", "CCDID")
        if 0 < len(numbered[1]) <= 2 and (number is None or table.extension.startswith("STD")):
            number = int(numbered[1])
        elif len(numbered[1]) == 5:  # SAS: the chip's place counted from 0, then the filter's
            number = int(numbered[1][:3]) + 1
        chip = None if number is None else int(np.clip(number, -1, 2**15 - 1))
        rows = _rows(table, events)
        found[chip] = intervals.intersection(found.get(chip, rows), rows)
    if None in found and len(found) > 1:
        common = found.pop(None)
        return {chip: intervals.intersection(rows, common) for chip, rows in found.items()}
    return found


def chips_cut_away(
    tables: list[FitsTable], events: Header, subspace: list[list[Filter]]
) -> list[int]:
    """The CCDs that have good time in the file, but whose events a recorded filter removed."""
    kept = [_chips([item for item in filters if item.column != "TM_NR"]) for filters in subspace]
    if not all(kept):
        return []
    observing = (chip for chip, rows in _by_extension(tables, events).items() if len(rows))
    return [n for n in observing if n is not None and not any(n in chips for chips in kept)]


def _live_curve(tables: list[FitsTable], events: Header, chip: int | None) -> LiveCurve | None:
    """A camera's live fraction against time, which eROSITA lists in DEADCOR1 to DEADCOR7."""
    named = [table for table in tables if re.fullmatch(r"DEADCOR\d?", table.extension)]
    if chip is not None or len(named) > 1:
        named = [table for table in named if table.extension == f"DEADCOR{chip}"]
    if not named or not named[0].has("TIME", "DEADC") or not named[0].rows:
        return None
    times, live = _times(named[0], "TIME", events), named[0].scalars("DEADC")
    if not ((live >= 0) & (live < 1.001)).all():
        raise inconsistent(events.name, f"DEADC in {named[0].extension} is not between 0 and 1")
    order = np.argsort(times, kind="stable")
    # The first and last fractions hold beyond the table's ends.
    times = np.r_[times.min() - 1e9, times[order], times.max() + 1e9]
    live = np.r_[live[order[0]], live[order], live[order[-1]]]
    return LiveCurve(times, np.append(0, np.cumsum(np.diff(times) * (live[1:] + live[:-1]) / 2)))


def _live_fraction(header: Header, chip: int | None, good_seconds: float) -> float | None:
    """A chip's live fraction, from a ratio of keywords, which stays right if both are stale."""

    def ratio(live: float | None, elapsed: float | None) -> float | None:
        return live / elapsed if live and elapsed else None

    candidates = []
    if chip is not None:
        live = header.finite(f"LIVETI{chip:02d}", f"LIVTIME{chip}")
        candidates.append(ratio(live, header.finite(f"ONTIME{chip:02d}", f"ONTIME{chip}")))
    live = header.finite("LIVETIME", "EXPOSURE")
    candidates += [
        ratio(live, header.finite("ONTIME")),
        header.finite("DTCOR", "DEADC"),
        ratio(live, good_seconds),
    ]
    return next((share for share in candidates if share and 0 < share < 1.001), None)


def require_seconds(events: FitsTable) -> None:
    unit = (events.unit("TIME") if events.has("TIME") else "") or events.header.text("TIMEUNIT")
    if unit.lower() in ("d", "day", "days", "mjd", "h", "hr", "min", "ks", "ms", "yr"):
        raise InputError(f"{events.name}: its times are in {unit!r}. Convert them to seconds.")


def read_good_time(
    tables: list[FitsTable], events: Header, subspace: list[list[Filter]]
) -> dict[int | None, GoodTime]:
    """Good time by chip, the aim point's first; None stands for all chips. Empty if unknown."""
    recorded = _recorded(subspace, tables, events)
    windows = [] if recorded else _windows(subspace[0])
    return {
        chip: GoodTime(
            reduce(intervals.intersection, windows, rows),
            _live_curve(tables, events, chip)
            or _live_fraction(events, chip, intervals.duration(rows)),
        )
        for chip, rows in (recorded or _by_extension(tables, events)).items()
    }


def whole_observation(header: Header, subspace: list[list[Filter]]) -> dict[int | None, GoodTime]:
    """The span from TSTART to TSTOP, if stated, as the good time of a file that lists none."""
    start, stop = header.finite("TSTART"), header.finite("TSTOP")
    if start is None or stop is None:
        return {}
    rows = intervals.merged([start, stop]) - (header.finite("TIMEZERO") or 0.0)
    # Gaps are not recorded here, so the stated live time is spread over the whole span.
    live = header.finite("LIVETIME", "EXPOSURE")
    share = live / (stop - start) if live and stop > start else _live_fraction(header, None, 0.0)
    return {None: GoodTime(reduce(intervals.intersection, _windows(subspace[0]), rows), share)}
