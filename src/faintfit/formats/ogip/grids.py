"""Energy grids and channel numbers, as spectra and responses share them, and their limits."""

import re
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.errors import InputError
from faintfit.formats.fits.header import inconsistent
from faintfit.formats.fits.table import FitsTable

MAX_CHANNELS = 131_072
MAX_ENERGY_BINS = 131_072
MAX_MATRIX_ELEMENTS = 50_000_000
LARGEST_VALUE = 1e30  # anything larger is taken as undefined

_LOWEST_KEV = 1e-30
_CM2 = {"": 1.0, "m2": 1e4, "mm2": 1e-2}
_KEV = {"": 1.0, "kev": 1.0, "ev": 1e-3, "mev": 1e3, "gev": 1e6}


def check_limit(name: str, size: float, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(
            f"{name}: has {size:,.0f} {what}, and the limit is {limit:,}. "
            "Rebin it, or keep only the range that you need."
        )


def are_integers(values: Floats) -> bool:
    return bool(((np.abs(values) < 2**31) & (values == np.rint(values))).all())


def whole_numbers(name: str, what: str, values: Floats) -> Ints:
    if not are_integers(values):
        raise inconsistent(name, f"{what} holds values that are not whole numbers")
    return values.astype(np.int64)


def in_kev(table: FitsTable, column: str, row: int | None = None) -> Floats:
    """An energy column, or one row of a vector column, in keV; NaN where it is undefined."""
    unit = table.unit(column)
    if unit.lower() not in _KEV:
        raise InputError(
            f"{table.name}: the column {column} is in {unit!r}, which is not a unit of energy "
            "that is read. Convert it to keV."
        )
    values = table.scalars(column) if row is None else table.cell(column, row)
    return np.where(np.abs(values) < LARGEST_VALUE, values, np.nan) * _KEV[unit.lower()]


def cm2_per_unit(table: FitsTable, column: str) -> float | None:
    """The cm² in a column's unit, or None if that is no area. No unit at all means cm²."""
    unit = re.sub("counts?|cts?|photons?|ph|[^a-z0-9]", "", table.unit(column).lower())
    if re.fullmatch("cm2s(ec)?", unit):
        raise InputError(
            f"{table.name}: {column} is in {table.unit(column)!r}, so it holds the exposure too. "
            "Divide it by the exposure."
        )
    return 1.0 if "cm" in unit else _CM2.get(unit)


def nearest(known: Floats | Ints, wanted: Floats | Ints) -> Ints:
    """For each wanted value, the index of the nearest known one."""
    order = np.argsort(known)
    return order[np.searchsorted((known[order][:-1] + known[order][1:]) / 2, wanted)]


def _overlapping(lo: Floats, hi: Floats) -> Mask:
    """Mark the wider one of each two ascending bins that overlap."""
    width, marked = hi - lo, np.zeros(len(lo), bool)
    pairs = np.flatnonzero(hi[:-1] - lo[1:] > 0.25 * np.minimum(width[:-1], width[1:]))
    marked[pairs + (width[pairs + 1] > width[pairs])] = True
    return marked


@dataclass(frozen=True, eq=False)
class EnergyGrid:
    """Ascending bins of photon energy in keV, with the `order` that sorts the file's rows."""

    lo: Floats
    hi: Floats
    order: Ints

    @classmethod
    def of(cls, name: str, first: Floats, second: Floats) -> "EnergyGrid":
        """Make a grid from both edges of each bin, given in any order.

        A bin is left out of `order` if it is empty or undefined, lies below zero, runs against all
        the others or overlaps them.
        """
        if not len(first) or len(first) != len(second):
            raise InputError(f"{name}: has no energy bins. Make the response again.")
        check_limit(name, len(first), MAX_ENERGY_BINS, "energy bins")
        lo, hi = np.minimum(first, second), np.maximum(first, second)
        direction = np.sign(second - first)
        usual = 1 if np.nansum(direction) >= 0 else -1
        kept = np.flatnonzero((direction == usual) & (hi > _LOWEST_KEV))
        order = kept[np.argsort(lo[kept], kind="stable")]
        order = order[~_overlapping(lo[order], hi[order])]
        if 2 * len(order) <= len(kept) or _overlapping(lo[order], hi[order]).any():
            raise InputError(
                f"{name}: has energy bins that are empty, overlap or lie below zero. "
                "Make the response again."
            )
        return cls(np.maximum(lo[order], 0), hi[order], order)

    @property
    def positive_lo(self) -> Floats:
        """Lower edges for models: a bin from 0, where a power law diverges, keeps its top half."""
        return np.where(self.lo > 0, self.lo, self.hi / 2)

    def matches(self, lo: Floats, hi: Floats) -> bool:
        """Whether these are the same bins, to the precision with which files hold them."""
        if len(lo) != len(self.lo):
            return False
        tolerance = 1e-6 * hi + 0.01 * (hi - lo)
        return bool((np.maximum(abs(lo - self.lo), abs(hi - self.hi)) <= tolerance).all())

    def nearest_bins(self, other: "EnergyGrid") -> Ints:
        """The bin of this grid that lies nearest to each of the other's."""
        return nearest(self.lo + self.hi, other.lo + other.hi)

    def shares(self, other: "EnergyGrid") -> Mask:
        """Which of the other grid's bins are, to a quarter of their width, bins of this one."""
        bins, slack = self.nearest_bins(other), 0.25 * (other.hi - other.lo)
        return np.maximum(abs(self.lo[bins] - other.lo), abs(self.hi[bins] - other.hi)) <= slack

    def averaged(self, values: Floats, other: "EnergyGrid") -> Floats:
        """The mean of this grid's values over each bin of the other. Beyond the ends they are 0."""
        if self.matches(other.lo, other.hi):
            return values
        edges = np.append(self.lo, self.hi[-1])
        integral = np.append(0, np.cumsum(values * np.diff(edges)))
        between = np.interp(other.hi, edges, integral) - np.interp(other.lo, edges, integral)
        return np.maximum(between, 0) / (other.hi - other.lo)

    def __str__(self) -> str:
        return f"{len(self.lo)} bins in {self.lo[0]:.5g}-{self.hi[-1]:.5g} keV"
