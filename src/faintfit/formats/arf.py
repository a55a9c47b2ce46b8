"""Effective areas (ARF)."""

import re
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.formats.fits_header import damaged
from faintfit.formats.fits_io import read_tables, wrong_kind
from faintfit.formats.grids import (
    MAX_ENERGY_BINS,
    EnergyGrid,
    check_limit,
    in_kev,
    without_negatives,
)
from faintfit.formats.missions import Origin
from faintfit.formats.names import FileName

_CM2 = {"": 1.0, "m2": 1e4, "mm2": 1e-2}


@dataclass(frozen=True, eq=False)
class Arf:
    grid: EnergyGrid
    area: Floats  # cm², in the grid's ascending order
    origin: Origin
    exposure: float | None

    def mean_over(self, grid: EnergyGrid) -> Floats:
        """The area averaged over the bins of another grid."""
        if self.grid.matches(grid.lo, grid.hi):
            return self.area
        edges = np.append(self.grid.lo, self.grid.hi[-1])
        integral = np.append(0, np.cumsum(self.area * np.diff(edges)))
        between = np.interp(grid.hi, edges, integral) - np.interp(grid.lo, edges, integral)
        return between / (grid.hi - grid.lo)


def read_arf(name: FileName) -> Arf:
    tables = name.pick(read_tables(name.path))
    table = next((table for table in tables if table.has("SPECRESP")), None)
    if table is None:
        raise wrong_kind(str(name), tables, "an effective area (ARF)")
    row = name.pick_row(table, "areas") if table.is_vector("SPECRESP") else None
    bins = table.rows if row is None else int(table.lengths("SPECRESP")[row])
    check_limit(table.name, bins, MAX_ENERGY_BINS, "energy bins")
    lo, hi = in_kev(table, "ENERG_LO", row), in_kev(table, "ENERG_HI", row)
    grid = EnergyGrid.of(table.name, lo, hi)
    area = table.scalars("SPECRESP") if row is None else table.cell("SPECRESP", row)
    if len(area) != len(lo):
        raise damaged(table.name, "SPECRESP and ENERG_LO differ in length")
    unit = re.sub("[^a-z0-9]", "", table.unit("SPECRESP").lower())
    if "cm" not in unit and unit not in _CM2:
        raise InputError(
            f"{name}: SPECRESP is in {table.unit('SPECRESP')!r}, which is not a unit of area "
            "that is read. Convert it to cm2."
        )
    area = without_negatives(table.name, "SPECRESP", area) * _CM2.get(unit, 1.0)
    if not area.any():
        raise InputError(
            f"{name}: the effective area is zero at every energy. Check that the source lies on "
            "the detector, and make the ARF again."
        )
    stated = table.header.get("EXPOSURE")
    exposure = float(stated) if isinstance(stated, int | float) and 0 < stated < np.inf else None
    return Arf(grid, area[grid.order], Origin.of(table.header), exposure)
