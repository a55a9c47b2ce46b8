"""The channels of a response, from its EBOUNDS extension."""

from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.flags import Caution, Flag
from faintfit.formats.fits.header import inconsistent
from faintfit.formats.fits.table import FitsTable
from faintfit.formats.ogip.grids import (
    LARGEST_VALUE,
    MAX_CHANNELS,
    are_integers,
    check_limit,
    in_kev,
    nearest,
)


@dataclass(frozen=True, eq=False)
class Channels:
    numbers: Ints  # consecutive
    lo: Floats  # keV
    hi: Floats
    in_detector: int  # more than len(numbers) if EBOUNDS lists only a part
    warnings: tuple[Caution, ...]

    @property
    def first_in_detector(self) -> int | None:
        return int(self.numbers[0]) if len(self.numbers) == self.in_detector else None

    def holding(self, energies: Floats) -> Ints:
        """The index of the channel at each energy; -1 beyond them all."""
        covered = (energies >= self.lo.min()) & (energies <= self.hi.max())
        return np.where(covered, nearest((self.lo + self.hi) / 2, energies), -1)


def _are_consecutive(numbers: Floats) -> bool:
    return are_integers(numbers) and bool((np.diff(np.sort(numbers)) == 1).all())


def read_channels(table: FitsTable, stated_first: int | None, stated_count: int | None) -> Channels:
    """Read EBOUNDS, given the matrix's first channel (TLMIN) and their number (DETCHANS)."""
    name, count = table.name, max(stated_count or 0, table.rows)
    check_limit(name, count, MAX_CHANNELS, "channels")
    first, second = in_kev(table, "E_MIN"), in_kev(table, "E_MAX")
    if not (np.abs([first, second]) < LARGEST_VALUE).all():
        raise inconsistent(name, "EBOUNDS holds NaN or infinite energies")
    if not (first != second).any():
        raise inconsistent(name, "every channel in EBOUNDS has zero width")
    lo, hi = np.minimum(first, second), np.maximum(first, second)
    numbers = table.scalars("CHANNEL") if table.has("CHANNEL") else None
    if numbers is not None and _are_consecutive(numbers):
        order = np.argsort(numbers)
        return Channels(numbers[order].astype(np.int64), lo[order], hi[order], count, ())

    # The rows are the channels, provided that all are there, and in order.
    steps = np.diff(lo)
    in_order = (steps >= 0).all() or (steps <= 0).all()
    if numbers is not None and not (in_order and stated_count in (None, table.rows)):
        raise inconsistent(name, "the channels in EBOUNDS are missing or not consecutive")
    warnings: tuple[Caution, ...] = ()
    if stated_first is None and numbers is not None:
        stated_first = table.header.integer(table.keyword("TLMIN", "CHANNEL"))
    if stated_first is None:
        text = f"{name}: does not say how its channels are numbered; the first was taken to be 1."
        stated_first, warnings = 1, (Caution(Flag.CHANNELS_ASSUMED, text),)
    return Channels(stated_first + np.arange(table.rows), lo, hi, count, warnings)
