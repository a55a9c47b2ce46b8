"""Energy grids and channel numbers, as spectra and responses share them, and their limits."""

from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.errors import InputError
from faintfit.formats.fits_header import damaged
from faintfit.formats.fits_table import Table

MAX_CHANNELS = 131_072
MAX_ENERGY_BINS = 131_072
MAX_MATRIX_ELEMENTS = 50_000_000

_KEV = {"": 1.0, "kev": 1.0, "ev": 1e-3, "mev": 1e3, "gev": 1e6}


def check_limit(name: str, size: float, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(
            f"{name}: has {size:,.0f} {what}, and the limit is {limit:,}. "
            "Rebin it, or keep only the range that you need."
        )


def whole_numbers(name: str, what: str, values: Floats) -> Ints:
    if not ((np.abs(values) < 2**31) & (values == np.rint(values))).all():
        raise damaged(name, f"{what} holds values that are not whole numbers")
    return values.astype(np.int64)


def in_kev(table: Table, column: str, row: int | None = None) -> Floats:
    """An energy column, or one row of a vector column, in keV."""
    unit = table.unit(column)
    if unit.lower() not in _KEV:
        raise InputError(
            f"{table.name}: the column {column} is in {unit!r}, which is not a unit of energy "
            "that is read. Convert it to keV."
        )
    values = table.scalars(column) if row is None else table.cell(column, row)
    if not (np.abs(values) < 1e30).all():
        raise damaged(table.name, f"the column {column} holds NaN or infinite energies")
    return values * _KEV[unit.lower()]


def without_negatives(name: str, what: str, values: Floats) -> Floats:
    """Response values, with the rounding noise below zero cleared in place."""
    lowest, highest = values.min(initial=0), values.max(initial=0)
    if not (lowest > -1e30 and highest < 1e30):
        raise InputError(f"{name}: {what} holds NaN or infinite values. Make the response again.")
    if lowest < -1e-4 * highest:
        raise InputError(f"{name}: {what} holds negative values. Make the response again.")
    return np.maximum(values, 0, out=values) if lowest < 0 else values


@dataclass(frozen=True, eq=False)
class EnergyGrid:
    """Ascending bins of photon energy in keV, with the `order` that sorts the file's rows."""

    lo: Floats
    hi: Floats
    order: Ints

    @classmethod
    def of(cls, name: str, first: Floats, second: Floats) -> "EnergyGrid":
        """From both edges of each bin, in any order.

        A bin of no width, or one that runs against all the others, is left out of `order`.
        """
        if not len(first) or len(first) != len(second):
            raise InputError(f"{name}: has no energy bins. Make the response again.")
        check_limit(name, len(first), MAX_ENERGY_BINS, "energy bins")
        lo, hi = np.minimum(first, second), np.maximum(first, second)
        direction = np.sign(second - first)
        kept = np.flatnonzero(direction == (1 if direction.sum() >= 0 else -1))
        order = kept[np.argsort(lo[kept], kind="stable")]
        lo, hi = lo[order], hi[order]
        width = hi - lo
        overlap = hi[:-1] - lo[1:] > 0.25 * np.minimum(width[:-1], width[1:])
        if not len(hi) or hi[0] <= 0 or overlap.any():
            raise InputError(
                f"{name}: has energy bins that are empty, overlap or lie below zero. "
                "Make the response again."
            )
        return cls(np.maximum(lo, 0), hi, order)

    @property
    def positive_lo(self) -> Floats:
        """Lower edges for a model. A power law diverges at 0, so such a bin keeps its top half."""
        return np.where(self.lo > 0, self.lo, self.hi / 2)

    def matches(self, lo: Floats, hi: Floats) -> bool:
        """Whether these are the same bins, to the precision with which files hold them."""
        if len(lo) != len(self.lo):
            return False
        tolerance = 1e-6 * hi + 0.01 * (hi - lo)
        return bool((np.maximum(abs(lo - self.lo), abs(hi - self.hi)) <= tolerance).all())

    def __str__(self) -> str:
        return f"{len(self.lo)} bins in {self.lo[0]:.5g}-{self.hi[-1]:.5g} keV"
