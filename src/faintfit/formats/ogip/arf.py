"""Effective areas (ARF)."""

from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.flags import Caution
from faintfit.formats.fits.header import inconsistent
from faintfit.formats.fits.opening import read_tables, wrong_kind
from faintfit.formats.missions import Origin
from faintfit.formats.names import FileName, several_tables
from faintfit.formats.ogip.grids import (
    LARGEST_VALUE,
    MAX_ENERGY_BINS,
    EnergyGrid,
    check_limit,
    cm2_per_unit,
    in_kev,
)


@dataclass(frozen=True, eq=False)
class Arf:
    """An effective area in cm², in the ascending order of its energy grid."""

    grid: EnergyGrid
    area: Floats
    missing: Floats  # what may belong where the file has a negative or undefined area
    origin: Origin
    exposure: float | None
    warnings: tuple[Caution, ...]


def _mended(area: Floats) -> tuple[Floats, Floats]:
    """The area with zero for each impossible value, and what the neighbours suggest there."""
    sound = (area >= 0) & (area < LARGEST_VALUE)
    if sound.all() or not sound.any():
        return np.where(sound, area, 0), np.zeros(len(area))
    between = np.interp(np.arange(len(area)), np.flatnonzero(sound), area[sound])
    return np.where(sound, area, 0), np.where(sound, 0, between)


def read_arf(name: FileName) -> Arf:
    tables = name.pick(read_tables(name.path))
    found = [table for table in tables if table.has("SPECRESP")]
    if not found:
        raise wrong_kind(str(name), tables, "an effective area (ARF)")
    row = name.pick_row(found[0], "areas") if found[0].is_vector("SPECRESP") else None
    if row is None:
        found = name.pick_numbered(found, "areas")
    table = found[0]
    bins = table.rows if row is None else int(table.lengths("SPECRESP")[row])
    check_limit(table.name, bins, MAX_ENERGY_BINS, "energy bins")
    lo, hi = in_kev(table, "ENERG_LO", row), in_kev(table, "ENERG_HI", row)
    grid = EnergyGrid.of(table.name, lo, hi)
    area = table.scalars("SPECRESP") if row is None else table.cell("SPECRESP", row)
    if len(area) != len(lo):
        raise inconsistent(table.name, "SPECRESP and ENERG_LO differ in length")
    unit = cm2_per_unit(table, "SPECRESP")
    if unit is None:
        raise InputError(
            f"{name}: SPECRESP is in {table.unit('SPECRESP')!r}, which is not a unit of area "
            "that is read. Convert it to cm2."
        )
    area, missing = _mended(area[grid.order])
    if not area.any():
        raise InputError(
            f"{name}: the effective area is zero at every energy, or undefined. Check that the "
            "source lies on the detector, and make the ARF again."
        )
    stated = table.header.finite("EXPOSURE")
    exposure = stated if stated and stated > 0 else None
    warnings = several_tables(found, "effective areas")
    return Arf(grid, area * unit, missing * unit, Origin.of(table), exposure, warnings)
