"""The record of earlier filters that CIAO, SAS and HEASoft keep in an event list's header."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Filter:
    column: str  # upper case, as "TIME" or "SKY(X,Y)"
    value: str
    table: Any  # the extension that holds the filter, or None


def _referenced(hdus: Any, reference: str) -> Any:
    name = reference.strip().rpartition(":")[2].upper()
    for hdu in hdus[1:] if name else ():
        header = hdu.header
        if name in (str(header.get("HDUNAME", "")).upper(), f"{hdu.name}{header.get('EXTVER')}"):
            return hdu
    return next((hdu for hdu in hdus[1:] if name and hdu.name == name), None)


def read_subspace(hdus: Any, header: Any) -> list[list[Filter]]:
    """An event was kept if it passed every filter of one of these lists, usually one a chip."""
    columns = {
        int(match[1]): str(header[key]).upper().replace(" ", "")
        for key in header
        if (match := re.fullmatch(r"DSTYP(\d+)", key))
    }
    prefixes = {match[1] for key in header if (match := re.match(r"(\d+)DS(VAL|REF)", key))}

    # Later lists state only what differs from the first.
    def entry(prefix: str, word: str, number: int) -> str:
        return str(header.get(f"{prefix}{word}{number}", header.get(f"{word}{number}", "")))

    return [
        [
            Filter(column, entry(prefix, "DSVAL", n), _referenced(hdus, entry(prefix, "DSREF", n)))
            for n, column in columns.items()
        ]
        for prefix in ["", *sorted(prefixes, key=int)]
    ]


def value_ranges(text: str) -> list[tuple[float, float]] | None:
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
        ranges.append(
            (
                float(np.nextafter(low, np.inf)) if piece.startswith("(") else low,
                float(np.nextafter(high, -np.inf)) if piece.endswith(")") else high,
            )
        )
    return ranges
