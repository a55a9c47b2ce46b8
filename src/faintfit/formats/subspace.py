"""The record of earlier filters that CIAO, SAS and HEASoft keep in the header of their products."""

import math
import re
from dataclasses import dataclass

import numpy as np

from faintfit.formats.fits.header import Header, inconsistent
from faintfit.formats.fits.table import FitsTable
from faintfit.units import KEV_PER_UNIT

Ranges = list[tuple[float, float]]

_ENERGY_COLUMNS = ("PI", "PHA", "CHANNEL", "ENERGY")
_MOST_FILTERS = 100_000


@dataclass(frozen=True)
class Filter:
    column: str  # upper case, as "TIME" or "SKY(X,Y)"
    value: str
    reference: str = ""  # names the extension that holds the filter
    unit: str = ""

    def table(self, tables: list[FitsTable]) -> FitsTable | None:
        name = self.reference.rpartition(":")[2].upper()
        if not name:
            return None
        for table in tables:
            versioned = table.extension + table.header.text("EXTVER")
            if name in (table.header.text("HDUNAME").upper(), versioned):
                return table
        return next((table for table in tables if table.extension == name), None)


@dataclass(frozen=True)
class EnergyFilter:
    """The values of a column that were kept."""

    column: str  # PI, PHA, CHANNEL or ENERGY
    text: str
    ranges: Ranges | None  # None if the text cannot be read
    kev_per_unit: float | None  # None if no unit of energy is stated


def read_subspace(header: Header, only: tuple[str, ...] = ()) -> list[list[Filter]]:
    """The recorded filters, usually one list a chip. A kept event passed all of some list.

    With `only`, just the filters on those columns are read.
    """
    first: dict[str, Filter] = {}
    changed: dict[int, set[str]] = {}
    for key in header.keywords:
        if key.startswith("DSTYP") and (number := key[5:]).isdecimal():
            column = header.text(key).upper().replace(" ", "")
            if only and column not in only:
                continue
            first[number] = Filter(
                column,
                header.text(f"DSVAL{number}"),
                header.text(f"DSREF{number}"),
                (header.text(f"DSUNI{number}") or header.text(f"DSUNIT{number}")).lower(),
            )
        elif key[:1].isdecimal() and (match := re.fullmatch(r"(\d+)DS(?:VAL|REF)(\d+)", key)):
            changed.setdefault(int(match[1]), set()).add(match[2])

    # Later lists state only what differs from the first.
    def later(prefix: int, number: str) -> Filter:
        item, (value, reference) = first[number], (f"{prefix}DS{w}{number}" for w in ("VAL", "REF"))
        if number not in changed[prefix]:
            return item
        return Filter(
            item.column,
            header.text(value) if value in header.keywords else item.value,
            header.text(reference) if reference in header.keywords else item.reference,
            item.unit,
        )

    if len(first) * len(changed) > _MOST_FILTERS:
        raise inconsistent(header.name, f"its header records over {_MOST_FILTERS:,} filters")
    return [list(first.values()), *([later(p, n) for n in first] for p in sorted(changed))]


def energy_filters(header: Header) -> list[EnergyFilter]:
    """The filters on energy that every count of some chip has passed."""
    subspace = read_subspace(header, only=_ENERGY_COLUMNS)
    if any(filters != subspace[0] for filters in subspace):  # rare, and the rest is slow to read
        subspace = read_subspace(header)
    # Lists that differ in nothing else are alternatives for the same chip, so their ranges add.
    chips: dict[tuple[Filter, ...], list[list[Filter]]] = {}
    for filters in subspace:
        others = tuple(item for item in filters if item.column not in _ENERGY_COLUMNS)
        chips.setdefault(others, []).append([f for f in filters if f.column in _ENERGY_COLUMNS])
    found = [
        (items[0].column, ",".join(dict.fromkeys(item.value for item in items)), items[0].unit)
        for lists in chips.values()
        for items in zip(*lists, strict=True)
        if all(item.value for item in items)
    ]
    low, high = header.finite("PHALCUT"), header.finite("PHAHCUT")  # from HEASoft's extractor
    if low is not None and high is not None and 0 <= low < high:
        column = "PHA" if header.text("CHANTYPE").upper() == "PHA" else "PI"
        found.append((column, f"{low:g}:{high:g}", ""))
    return [
        EnergyFilter(column, text, value_ranges(text), KEV_PER_UNIT.get(unit))
        for column, text, unit in dict.fromkeys(found)
    ]


def value_ranges(text: str) -> Ranges | None:
    """The closed ranges in "0,2:4,6:" or "(200:12000]"; None for anything else."""
    ranges = []
    for piece in text.replace(" ", "").split(","):
        first, colon, last = piece.strip("[]()").partition(":")
        if not (first or colon):
            return None
        try:
            low, high = float(first or "-inf"), float((last or "inf") if colon else first)
        except ValueError:
            return None
        if math.isnan(low) or math.isnan(high):
            return None
        ranges.append(
            (
                math.nextafter(low, math.inf) if first and piece.startswith("(") else low,
                math.nextafter(high, -math.inf) if high < math.inf and piece[-1] == ")" else high,
            )
        )
    return ranges


def is_whole_scale(ranges: Ranges, least: int) -> bool:
    """Whether a filter is a column's full scale, as CIAO records: 1:1024, 0.5:8192.5, 0:36855."""
    low, high = ranges[0]
    ends = np.floor(high) + np.array([0, 1])
    usual = high == 9 * 4095 or np.isin(ends, 2.0 ** np.arange(32)).any()
    return len(ranges) == 1 and 0 <= low <= 1 and high >= least - 1 and bool(usual)
