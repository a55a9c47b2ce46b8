"""Read the columns and keywords of a FITS event list that a spectrum needs."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faintfit.arrays import Floats, Ints, Mask
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.cuts import Cut, parse_cuts
from faintfit.formats.fits_header import damaged
from faintfit.formats.fits_io import open_fits
from faintfit.formats.good_time import (
    CHIP_COLUMNS,
    GoodTime,
    header_number,
    read_good_time,
    whole_observation,
)
from faintfit.formats.missions import Origin, canonical
from faintfit.formats.regions import parse_region, region_from_table
from faintfit.formats.shapes import EVERYWHERE, Region
from faintfit.formats.sky import SkyProjection
from faintfit.formats.subspace import Filter, read_subspace, value_ranges

_POSITION_COLUMNS = (
    "RAWX",
    "RAWY",
    "DETX",
    "DETY",
    "CHIPX",
    "CHIPY",
    "CCDNR",
    "CCD_ID",
    "RA",
    "DEC",
)


@dataclass(frozen=True, eq=False)
class EventTable:
    """The events that pass the column cuts. A column that the file lacks is None."""

    name: str
    origin: Origin
    pi: NDArray[Any] | None
    pi_unit: str
    pi_limits: tuple[float | None, float | None]
    energy: Floats | None  # keV
    x: Floats | None
    y: Floats | None
    time: Floats | None
    chip: Ints | None
    good_time: dict[int | None, GoodTime]
    start: float  # TSTART, on the clock of the TIME column
    live_time: float | None
    sky: SkyProjection | None
    footprint: Region | None  # the part of the sky to which the file was cut
    kept_ranges: list[tuple[str, list[tuple[float, float]]]]  # earlier cuts on PI and on keV
    simulated: bool
    warnings: tuple[Caution, ...]


def _column_names(hdu: Any) -> list[str]:
    count = int(header_number(hdu.header, "TFIELDS") or 0)
    return [str(hdu.header.get(f"TTYPE{n + 1}", "")).strip().upper() for n in range(count)]


def find_events(hdus: Any) -> Any:
    """The extension that lists events, or None."""
    for hdu in hdus[1:]:
        columns = set(_column_names(hdu))
        named = hdu.name in ("EVENTS", "STDEVT") or hdu.header.get("HDUCLAS1") == "EVENTS"
        looks_so = columns & {"PI", "ENERGY"} and columns & {"TIME", "X"}
        if columns and (named or (looks_so and not columns & {"COUNTS", "RATE"})):
            return hdu
    return None


class _Columns:
    """Columns and their keywords by upper-case name."""

    def __init__(self, hdu: Any, name: str) -> None:
        self.hdu, self.name, self.names = hdu, name, _column_names(hdu)

    def keyword(self, stem: str, column: str) -> str:
        return f"{stem}{self.names.index(column) + 1}" if column in self.names else "NO COLUMN"

    def number(self, stem: str, column: str) -> float | None:
        return header_number(self.hdu.header, self.keyword(stem, column))

    def text(self, stem: str, column: str) -> str:
        return str(self.hdu.header.get(self.keyword(stem, column), "")).strip()

    def raw(self, column: str) -> NDArray[Any]:
        try:
            return np.asarray(self.hdu.data.field(self.names.index(column)))
        except (AssertionError, TypeError, ValueError):  # Astropy's, for bad column keywords
            raise damaged(self.name, "the keywords of its columns are not valid") from None

    def values(self, column: str, rows: Mask | None) -> NDArray[Any] | None:
        """A copy in this machine's byte order, which outlives the open file."""
        if column not in self.names:
            return None
        raw = self.raw(column)
        if raw.ndim != 1 or raw.dtype.kind not in "iuf":
            raise InputError(
                f"{self.name}: the column {column} does not hold one number an event. "
                "Give a calibrated event list."
            )
        return (raw if rows is None else raw[rows]).astype(raw.dtype.newbyteorder("="))


def _passing(columns: _Columns, cuts: list[Cut]) -> Mask | None:
    tests = []
    for cut in cuts:
        if cut.column not in columns.names:
            raise InputError(
                f"{columns.name}: has no column {cut.column} for the cut {cut.text!r}. "
                f"Choose from {', '.join(columns.names)}."
            )
        tests.append(cut.passes(columns.raw(cut.column), columns.name))
    for column in ("X", "Y", "PI"):
        if (null := columns.number("TNULL", column)) is not None:
            scale, zero = columns.number("TSCAL", column), columns.number("TZERO", column)
            tests.append(columns.raw(column) != null * (scale or 1) + (zero or 0))
    rows = np.logical_and.reduce(tests) if tests else None
    if rows is not None and not rows.any():
        raise InputError(f"{columns.name}: no event passes the cuts. Loosen --cut.")
    return None if rows is None or rows.all() else rows


def _sky(columns: _Columns) -> SkyProjection | None:
    types = columns.text("TCTYP", "X"), columns.text("TCTYP", "Y")
    pairs: list[Any] = [
        (columns.number(stem, "X"), columns.number(stem, "Y"))
        for stem in ("TCRVL", "TCRPX", "TCDLT")
    ]
    if any(None in pair for pair in pairs) or 0 in pairs[2] or abs(pairs[0][1]) > 90:
        return None
    if types not in [(f"RA---{kind}", f"DEC--{kind}") for kind in ("TAN", "SIN", "ARC", "STG")]:
        return None
    return SkyProjection(types, pairs[0], pairs[1], pairs[2], columns.number("TCROT", "Y") or 0.0)


def _footprint(subspace: list[list[Filter]], name: str) -> Region | None:
    """Filters on position are intersected, after each is united over the chips."""
    regions = []
    for filters in zip(*subspace, strict=True):
        if not (filters[0].column.endswith("(X,Y)") or filters[0].column == "SKY"):
            continue
        distinct = {(item.value, id(item.table)): item for item in filters}.values()
        pieces = [
            region_from_table(item.table, name) if item.table else parse_region(item.value, name)
            for item in distinct
            if item.table or item.value.strip()
        ]
        if pieces:
            regions.append(Region(tuple(part for piece in pieces for part in piece.parts)))
    footprint = None
    for region in sorted(regions, key=lambda region: region.bounds != EVERYWHERE):
        footprint = replace(region, limit=footprint)
    return footprint


def _kev_per_unit(columns: _Columns) -> float | None:
    return {"ev": 1e-3, "kev": 1.0}.get(columns.text("TUNIT", "ENERGY").lower())


def _kept_ranges(
    columns: _Columns, filters: list[Filter]
) -> list[tuple[str, list[tuple[float, float]]]]:
    scales = {"PI": 1.0, "ENERGY": _kev_per_unit(columns) or 1e-3}
    return [
        (item.column, [(lo * scale, hi * scale) for lo, hi in ranges])
        for item in filters
        if (scale := scales.get(item.column)) and (ranges := value_ranges(item.value))
    ]


def _screening_warnings(columns: _Columns, rows: Mask | None, cuts: list[Cut]) -> list[Caution]:
    warnings = [
        Caution(
            Flag.REGION_AREA,
            f"{columns.name}: the cut {cut.text!r} may remove part of a region, which the areas "
            "do not allow for. Check the background scale.",
        )
        for cut in cuts
        if cut.column in _POSITION_COLUMNS
    ]
    highest = {"EPN": 4, "EMOS1": 12, "EMOS2": 12}.get(str(columns.hdu.header.get("INSTRUME")))
    patterns = columns.values("PATTERN", rows) if highest else None
    if patterns is not None and patterns.max() > highest:
        warnings.append(
            Caution(
                Flag.PATTERNS_UNFILTERED,
                f"{columns.name}: holds patterns above {highest}, which the usual responses leave "
                f"out. Add --cut 'PATTERN<={highest}', or the cut for which the response was made.",
            )
        )
    return warnings


def _origin(name: str, header: Any, primary: Any) -> Origin:
    telescope, instrument, *setup = (
        str(header.get(key) or primary.get(key) or "").strip()
        for key in ("TELESCOP", "INSTRUME", "FILTER", "GRATING")
    )
    return Origin(
        name, canonical(telescope, "")[0], instrument, *(canonical("", word)[1] for word in setup)
    )


def read_event_table(path: PathLike, cuts: str | Iterable[str] = ()) -> EventTable:
    """Read an event list. Only the columns in use are copied from the file."""
    name, parsed = os.fspath(path), parse_cuts(cuts)
    with open_fits(path) as hdus:
        hdu = find_events(hdus)
        if hdu is None:
            raise InputError(f"{name}: has no EVENTS table. Give an event list.")
        if not hdu.header.get("NAXIS2"):
            raise InputError(f"{name}: holds no events. Check the filters that made it.")
        header, columns = hdu.header, _Columns(hdu, name)
        if "PI" not in columns.names and not _kev_per_unit(columns):
            raise InputError(
                f"{name}: has no PI column, and no ENERGY column in eV or keV. "
                "Give a calibrated event list."
            )
        rows = _passing(columns, parsed)
        warnings = _screening_warnings(columns, rows, parsed)
        subspace = read_subspace(hdus, header)
        try:
            footprint = _footprint(subspace, name)
        except InputError:
            footprint = None
            warnings.append(
                Caution(
                    Flag.REGION_AREA,
                    f"{name}: was cut to a region that cannot be read from its header. "
                    "Check that your regions lie inside it.",
                )
            )
        good_time = read_good_time(hdus, header, subspace, name)
        if not good_time and (good_time := whole_observation(header)):
            warnings.append(
                Caution(
                    Flag.EXPOSURE_ASSUMED,
                    f"{name}: has no good time intervals; TSTART to TSTOP is used.",
                )
            )
        energy = columns.values("ENERGY", rows) if _kev_per_unit(columns) else None
        start = header_number(header, "TSTART")
        first_good = min(
            (g.intervals[0, 0] for g in good_time.values() if len(g.intervals)), default=0.0
        )
        imaging = {"X", "Y"} <= set(columns.names)
        return EventTable(
            name=name,
            origin=_origin(name, header, hdus[0].header),
            pi=columns.values("PI", rows),
            pi_unit=columns.text("TUNIT", "PI").lower(),
            pi_limits=(columns.number("TLMIN", "PI"), columns.number("TLMAX", "PI")),
            energy=None if energy is None else energy * np.float64(_kev_per_unit(columns)),
            x=columns.values("X", rows) if imaging else None,
            y=columns.values("Y", rows) if imaging else None,
            time=columns.values("TIME", rows),
            chip=next((columns.values(c, rows) for c in CHIP_COLUMNS if c in columns.names), None),
            good_time=good_time,
            start=first_good if start is None else start - (header_number(header, "TIMEZERO") or 0),
            live_time=header_number(header, "LIVETIME", "EXPOSURE"),
            sky=_sky(columns),
            footprint=footprint,
            kept_ranges=_kept_ranges(columns, subspace[0]),
            simulated=header.get("SIMULATD") is True,
            warnings=tuple(warnings),
        )
