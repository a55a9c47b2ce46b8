"""Read the columns and keywords of a FITS event list that a spectrum needs."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faintfit.arrays import Floats, Ints, Mask
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.events.cuts import Cut, apply_cuts
from faintfit.formats.events.footprint import is_position, read_footprint
from faintfit.formats.events.good_time import (
    CHIP_COLUMNS,
    GoodTime,
    read_good_time,
    require_seconds,
    whole_observation,
)
from faintfit.formats.events.readout import Readout, Stamps, read_readout, read_stamps
from faintfit.formats.events.screening import screening_warnings
from faintfit.formats.fits.opening import lists_events, map_tables
from faintfit.formats.fits.table import FitsTable
from faintfit.formats.missions import Origin
from faintfit.formats.names import several_tables
from faintfit.formats.positions import Position, optical_axis
from faintfit.formats.regions.shapes import Affine, Region
from faintfit.formats.regions.sky import Frames, projection_of
from faintfit.formats.subspace import EnergyFilter, energy_filters, read_subspace
from faintfit.units import KEV_PER_UNIT

_PLACES_SAMPLED = 5000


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
    scans: bool  # the telescope swept the sky, so each source was seen for only part of the time
    frames: Frames
    optical_axis: Position | None
    footprint: Region | None  # the part of the sky to which the file was cut
    energy_filters: list[EnergyFilter]
    kev_per_energy: float | None  # of the ENERGY column as it is stored
    readout: Readout | None
    stamps: Stamps | None
    simulated: bool
    warnings: tuple[Caution, ...]

    @property
    def count(self) -> int:
        column = self.energy if self.pi is None else self.pi
        return 0 if column is None else len(column)


def _values(table: FitsTable, column: str, rows: Mask | None) -> NDArray[Any] | None:
    if not table.has(column):
        return None
    values = table.native(column, rows)
    if table.bits(column) or values.dtype == bool:
        raise InputError(
            f"{table.name}: the column {column} does not hold one number an event. "
            "Give a calibrated event list."
        )
    return values


def _passing(table: FitsTable, cuts: list[Cut]) -> Mask | None:
    """The rows that pass the cuts and have a position and an energy, or None if all do."""
    nulls = (table.nulls(column) for column in ("X", "Y", "PI", "ENERGY") if table.has(column))
    tests = [*(cut.passed for cut in cuts), *(~null for null in nulls if null is not None)]
    rows = reduce(np.logical_and, tests) if tests else None
    if rows is not None and not rows.any():
        raise InputError(f"{table.name}: no event passes the cuts. Loosen --cut.")
    return None if rows is None or rows.all() else rows


def _to_detector(table: FitsTable, rows: Mask | None) -> Affine | None:
    """The map from X and Y to DETX and DETY that the events show, if the aim was steady."""
    columns = ("X", "Y", "DETX", "DETY")
    if not table.has(*columns):
        return None
    some = slice(None, None, max(table.rows // _PLACES_SAMPLED, 1))
    try:
        places = np.array([table.native(column, some) for column in columns], float)
    except InputError:  # a column that nothing else needs
        return None
    return Affine.fitted(*(places if rows is None else places[:, rows[some]]))


def _cut_warnings(name: str, cuts: list[Cut]) -> list[Caution]:
    return [
        Caution(
            Flag.REGION_AREA,
            f"{name}: the cut {cut.text!r} may remove part of a region, which the areas "
            "do not allow for. Check the background scale.",
        )
        for cut in cuts
        if any(is_position(column) or column in ("CCDNR", "CCD_ID") for column in cut.columns)
    ]


def read_event_table(path: PathLike, cuts: str | Iterable[str] = ()) -> EventTable:
    """Read an event list. Only the columns in use are copied from the file."""
    name, tables = os.fspath(path), map_tables(path)
    lists = list(filter(lists_events, tables))
    if not lists:
        raise InputError(f"{name}: has no EVENTS table. Give an event list.")
    table, header = lists[0], lists[0].header
    if not table.rows:
        raise InputError(f"{name}: holds no events. Check the filters that made it.")
    unit = table.unit("ENERGY").lower() if table.has("ENERGY") else ""
    kev_per_energy = KEV_PER_UNIT.get(unit)
    if not table.has("PI") and not kev_per_energy:
        raise InputError(
            f"{name}: has no PI column, and no ENERGY column in eV or keV. "
            "Give a calibrated event list."
        )
    require_seconds(table)
    # Results repeat the instrument as it is written, even if that is "UNKNOWN".
    origin = replace(Origin.of(table, inherit=True), instrument=table.inherited("INSTRUME"))
    applied = apply_cuts(cuts, table)
    rows = _passing(table, applied)
    warnings = [*several_tables(lists, "lists of events"), *_cut_warnings(name, applied)]
    warnings += screening_warnings(table, origin, rows)

    subspace, imaging = read_subspace(header), table.has("X", "Y")
    frames, footprint = Frames(), None
    if imaging:
        frames = Frames(projection_of(table), _to_detector(table, rows))
        footprint, unplaced = read_footprint(subspace, table, tables, frames)
        warnings += unplaced
    good_time = read_good_time(tables, header, subspace)
    if not good_time and (good_time := whole_observation(header, subspace)):
        warnings.append(
            Caution(
                Flag.EXPOSURE_ASSUMED,
                f"{name}: has no good time intervals; TSTART to TSTOP is used.",
            )
        )
    energy = _values(table, "ENERGY", rows) if kev_per_energy else None
    start, time = header.finite("TSTART"), _values(table, "TIME", rows)
    first_good = min(
        (g.intervals[0, 0] for g in good_time.values() if len(g.intervals)), default=0.0
    )
    return EventTable(
        name=name,
        origin=origin,
        pi=_values(table, "PI", rows),
        pi_unit=table.unit("PI").lower() if table.has("PI") else "",
        pi_limits=(table.setting("TLMIN", "PI"), table.setting("TLMAX", "PI")),
        energy=None if energy is None else energy * np.float64(kev_per_energy),
        x=_values(table, "X", rows) if imaging else None,
        y=_values(table, "Y", rows) if imaging else None,
        time=time,
        chip=next((_values(table, c, rows) for c in CHIP_COLUMNS if table.has(c)), None),
        good_time=good_time,
        start=first_good if start is None else start - (header.finite("TIMEZERO") or 0),
        live_time=header.finite("LIVETIME", "EXPOSURE"),
        scans=table.inherited("OBS_MODE").upper() in ("SURVEY", "SCAN", "SLEW"),
        frames=frames,
        optical_axis=optical_axis(table),
        footprint=footprint,
        energy_filters=energy_filters(header),
        kev_per_energy=kev_per_energy,
        readout=read_readout(table, tables),
        stamps=None if time is None else read_stamps(table, time),
        simulated=header.get("SIMULATD") is True,
        warnings=tuple(warnings),
    )
