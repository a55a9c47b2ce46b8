"""OGIP table models (OGIP/92-009). Spectra stay in the mapped file until they are asked for."""

import math
import os
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.formats.fits.header import Header, inconsistent
from faintfit.formats.fits.opening import map_tables
from faintfit.formats.fits.table import FitsTable
from faintfit.units import KEV_PER_UNIT

_ROWS_CHECKED = 64  # each row that is looked at brings its part of the file into memory
_ROUNDING = 1e-6  # of single precision, with room


@dataclass(frozen=True)
class TableParameter:
    """A table's parameter. An additional one has no `values`: it scales a spectrum of its own."""

    name: str
    unit: str
    initial: float
    frozen: bool
    limits: tuple[float, float]
    values: tuple[float, ...]
    logarithmic: bool


@dataclass(frozen=True, eq=False)
class TableModel:
    name: str
    additive: bool
    takes_redshift: bool
    takes_scale: bool
    interpolated: tuple[TableParameter, ...]
    additional: tuple[TableParameter, ...]
    edges: Floats  # keV
    outside: tuple[float | None, float | None]  # the factors below and above the edges, if stated
    _spectra: FitsTable

    def spectra(self, part: int, rows: Ints, bins: slice) -> Floats:
        """Read rows of the interpolated spectra (part 0), or of additional parameter `part`."""
        block = self._spectra.block(_spectrum_column(part), rows, bins)
        if not np.isfinite(block).all():
            row = rows[np.flatnonzero(~np.isfinite(block).all(axis=1))[0]]
            raise inconsistent(self.name, f"spectrum {row + 1} holds numbers that are not finite")
        return block


def _spectrum_column(part: int) -> str:
    return f"ADDSP{part:03d}" if part else "INTPSPEC"


def _extension(name: str, tables: list[FitsTable], title: str) -> FitsTable:
    for table in tables:
        if table.extension == title:
            return table
    raise InputError(f"{name}: has no {title} extension. Give an OGIP table model.")


def _switch(header: Header, keyword: str) -> bool | None:
    value = header.get(keyword)
    if value is None or isinstance(value, bool):
        return value
    spelt = str(value).strip().upper()
    if spelt not in ("T", "TRUE", "1", "F", "FALSE", "0"):
        raise inconsistent(header.name, f"{keyword} is {value!r}, not T or F")
    return spelt in ("T", "TRUE", "1")


def _decimal(value: float) -> float:
    """The shortest decimal that single precision rounds to `value`, as its author wrote it."""
    single = np.float32(value) if abs(value) < 1e38 else value
    return float(str(single)) if single == value else float(value)


def _parameter(table: FitsTable, row: int, interpolated: bool) -> TableParameter:
    name = table.text("NAME", row)
    initial, delta, lowest, highest = (
        _decimal(table.scalars(column)[row])
        for column in ("INITIAL", "DELTA", "MINIMUM", "MAXIMUM")
    )
    values: tuple[float, ...] = ()
    method = table.scalars("METHOD")[row] if interpolated else 0
    if interpolated:
        count, stored = table.scalars("NUMBVALS")[row], table.cell("VALUE", row)
        if not 1 <= count <= len(stored):
            raise inconsistent(table.name, f"{name} has {len(stored)} values, not {count:g}")
        values = tuple(map(_decimal, stored[: int(count)]))
        if not (np.isfinite(values).all() and (np.diff(values) > 0).all()):
            raise inconsistent(table.name, f"the values of {name} do not ascend")
        lowest, highest = max(lowest, values[0]), min(highest, values[-1])
        if not lowest < highest:  # limits that were never filled in
            lowest, highest = values[0], values[-1]
    if method not in (0, 1) or (method == 1 and values[0] < 0):
        raise inconsistent(table.name, f"{name} cannot be interpolated by METHOD {method:g}")
    if not (lowest <= highest and math.isfinite(highest - lowest + initial)):
        raise inconsistent(table.name, f"{name} has no usable limits or initial value")
    unit = table.text("UNITS", row) if table.has("UNITS") else ""
    initial = min(max(initial, lowest), highest)
    return TableParameter(name, unit, initial, delta <= 0, (lowest, highest), values, method == 1)


def _edges(table: FitsTable) -> Floats:
    scale = KEV_PER_UNIT.get(table.unit("ENERG_LO").lower() or "kev")
    if scale is None:
        raise inconsistent(table.name, f"its energies are in {table.unit('ENERG_LO')}, not keV")
    lo, hi = table.scalars("ENERG_LO") * scale, table.scalars("ENERG_HI") * scale
    edges = np.append(lo, hi[-1:])
    if not (len(lo) and np.isfinite(edges).all() and lo[0] >= 0 and (np.diff(edges) > 0).all()):
        raise inconsistent(table.name, "its energies do not ascend")
    if not (np.abs(edges[1:] - hi) <= 0.05 * (hi - lo) + _ROUNDING * hi).all():
        raise inconsistent(table.name, "its energy bins have gaps or overlap")
    return edges


def _check_order(spectra: FitsTable, parameters: tuple[TableParameter, ...]) -> None:
    """Check that each combination of values has a spectrum, the last parameter changing fastest."""
    shape = [len(each.values) for each in parameters]
    if spectra.rows != math.prod(shape):
        raise inconsistent(
            spectra.name, f"it holds {spectra.rows:,} spectra for {math.prod(shape):,} grid points"
        )
    if not parameters:
        return
    # A prime stride meets every place of every parameter.
    rows = np.unique(np.arange(_ROWS_CHECKED) * 7919 % spectra.rows)
    if (spectra.lengths("PARAMVAL") < len(parameters)).any():
        raise inconsistent(spectra.name, "PARAMVAL has too few values")
    stated = spectra.block("PARAMVAL", rows, slice(len(parameters))).T
    for parameter, values, places in zip(
        parameters, stated, np.unravel_index(rows, shape), strict=True
    ):
        if (np.abs(values[:, None] - parameter.values).argmin(axis=1) != places).any():
            raise inconsistent(spectra.name, f"its spectra are out of order in {parameter.name}")


def _factor_outside(header: Header, keyword: str) -> float | None:
    """The factor beyond the table's energies, or None, for which XSPEC's tools write a negative."""
    stated = header.finite(keyword)
    return None if stated is None or stated < 0 else stated


def read_table_model(path: PathLike) -> TableModel:
    name, tables = os.fspath(path), map_tables(path)
    listed, energies, spectra = (
        _extension(name, tables, title) for title in ("PARAMETERS", "ENERGIES", "SPECTRA")
    )
    primary = listed.primary
    if (primary.integer("NXFLTEXP") or 0) > 1:
        raise InputError(
            f"{name}: holds several spectra for each grid point (NXFLTEXP), which faintfit cannot "
            "choose between. Give a table with one."
        )
    interpolated, additional = listed.header.size("NINTPARM"), listed.header.size("NADDPARM", 0)
    if interpolated + additional != listed.rows:
        raise inconsistent(name, f"NINTPARM and NADDPARM do not add up to {listed.rows}")
    parameters = tuple(_parameter(listed, row, row < interpolated) for row in range(listed.rows))
    edges = _edges(energies)
    _check_order(spectra, parameters[:interpolated])
    for column in map(_spectrum_column, range(additional + 1)):
        if (spectra.lengths(column) != len(edges) - 1).any():
            raise inconsistent(name, f"{column} does not have one value for each energy bin")
    if (additive := _switch(primary, "ADDMODEL")) is None:
        raise inconsistent(name, "ADDMODEL does not say whether it emits or absorbs")
    return TableModel(
        name,
        additive,
        bool(_switch(primary, "REDSHIFT")),
        bool(_switch(primary, "ESCALE")),
        parameters[:interpolated],
        parameters[interpolated:],
        edges,
        (_factor_outside(primary, "LOELIMIT"), _factor_outside(primary, "HIELIMIT")),
        spectra,
    )
