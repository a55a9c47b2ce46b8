"""One matrix extension of a response file, with its flaws mended and kept account of."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array

from faintfit.arrays import Floats, Ints, Mask
from faintfit.errors import InputError
from faintfit.formats.fits.header import inconsistent
from faintfit.formats.fits.table import FitsTable
from faintfit.formats.ogip.ebounds import Channels
from faintfit.formats.ogip.flaws import Flaw
from faintfit.formats.ogip.grids import (
    LARGEST_VALUE,
    MAX_ENERGY_BINS,
    MAX_MATRIX_ELEMENTS,
    EnergyGrid,
    check_limit,
    cm2_per_unit,
    in_kev,
    nearest,
    whole_numbers,
)


@dataclass(frozen=True, eq=False)
class ChannelRuns:
    """The runs of consecutive channels in which a matrix stores values."""

    first: Ints  # F_CHAN
    length: Ints  # N_CHAN
    row_starts: Ints  # where each row's values begin among all the values, and the total

    def places(self, first_channel: int, count: int) -> Ints:
        """Each value's place among `count` channels. It may lie outside them."""
        start = np.clip(self.first - first_channel, -self.length, count)
        earlier = np.cumsum(self.length) - self.length
        places = np.repeat((start - earlier).astype(np.int32), self.length)
        places += np.arange(len(places), dtype=np.int32)
        return places


@dataclass(frozen=True, eq=False)
class Matrix:
    grid: EnergyGrid
    values: csc_array  # (the channels of EBOUNDS, the bins of the grid)
    flaws: tuple[Flaw, ...]


def read_groups(table: FitsTable) -> ChannelRuns:
    name = table.name
    check_limit(name, table.rows, MAX_ENERGY_BINS, "energy bins")
    per_row = whole_numbers(name, "N_GRP", table.scalars("N_GRP"))
    if (per_row < 0).any():
        raise inconsistent(name, "N_GRP is negative")
    check_limit(name, int(per_row.sum()), MAX_MATRIX_ELEMENTS, "channel groups")
    length = whole_numbers(name, "N_CHAN", table.leading("N_CHAN", per_row))
    if (length < 0).any():
        raise inconsistent(name, "N_CHAN is negative")
    first = whole_numbers(name, "F_CHAN", table.leading("F_CHAN", per_row))
    row_starts = np.append(0, np.cumsum(length))[np.append(0, np.cumsum(per_row))]
    return ChannelRuns(first[length > 0], length[length > 0], row_starts)


def stated_first_channel(table: FitsTable) -> int | None:
    return table.header.integer(table.keyword("TLMIN", "F_CHAN"))


@dataclass(frozen=True, eq=False)
class _Places:
    """The places at which the file stores its values, for making sparse matrices of that form."""

    places: Ints
    row_starts: Ints
    channels: int

    def of(self, values: Floats, places: Ints | None = None) -> csc_array:
        """The matrix with these values in those places, less any outside the channels."""
        places = self.places if places is None else places
        if len(places) and not (places.min() >= 0 and places.max() < self.channels):
            values = np.where((places >= 0) & (places < self.channels), values, 0)
            places = places.clip(0, self.channels - 1)
        shape = self.channels, len(self.row_starts) - 1
        matrix = csc_array((values, places, self.row_starts.astype(np.int32)), shape=shape)
        if not values.all():
            matrix = matrix.copy()  # the places are shared
            matrix.eliminate_zeros()
        return matrix


def _mend_values(values: Floats, layout: _Places) -> Iterator[tuple[str, csc_array]]:
    """Set impossible values to zero, in place."""
    if not (values.min(initial=0) > -LARGEST_VALUE and values.max(initial=0) < LARGEST_VALUE):
        lost: Mask = ~(np.abs(values) < LARGEST_VALUE)
        values[lost] = 0
        text = f"{lost.sum():,} values of MATRIX are NaN or infinite, and were taken as zero"
        yield text, layout.of(lost * values.max())
    if values.min(initial=0) < 0:
        below = np.minimum(values, 0)
        values -= below
        text = f"{np.count_nonzero(below):,} values of MATRIX are negative, and were taken as zero"
        yield text, layout.of(below)


def _beyond_the_detector(
    table: FitsTable,
    groups: ChannelRuns,
    first: int,
    channels: Channels,
    values: Floats,
    layout: _Places,
) -> Iterator[tuple[str, csc_array]]:
    """Yield the flaw of groups that run off the detector: they are cut, or numbered wrongly."""
    last = first + channels.in_detector - 1
    lowest = int(groups.first.min(initial=last))
    highest = int((groups.first + groups.length - 1).max(initial=first))
    if first <= lowest and highest <= last:
        return
    cause = (
        f"the matrix fills channels {lowest} to {highest}, but the detector has {first} to {last}"
    )
    shift = 1 if highest > last else -1
    if first + shift <= lowest and highest <= last + shift:
        if stated_first_channel(table) != first or channels.first_in_detector != first:
            raise InputError(
                f"{table.name}: {cause}. Check {table.keyword('TLMIN', 'F_CHAN')}, which gives "
                "the number of the first channel."
            )
        change = layout.of(values, layout.places - shift) - layout.of(values)
        yield f"{cause}, so it may be out by one channel", change
        return
    places = groups.places(first, channels.in_detector)
    lost = values * ((places < 0) | (places >= channels.in_detector))
    # They might belong at the photon's own energy, if a channel holds that.
    energy = (in_kev(table, "ENERG_LO") + in_kev(table, "ENERG_HI")) / 2
    own = np.repeat(channels.holding(energy), np.diff(groups.row_starts))
    yield f"{cause}, so the rest was left out", layout.of(lost, own)


def _into_nearest_bins(matrix: csc_array, grid: EnergyGrid) -> csc_array:
    """The rows that the grid leaves out, each put in the bin of the nearest row that it keeps."""
    rows = matrix.shape[1]
    left_out = np.setdiff1d(np.arange(rows), grid.order)
    bins = nearest(grid.order, left_out)
    moving = coo_array((np.ones(len(bins)), (left_out, bins)), shape=(rows, len(grid.order)))
    return csc_array(matrix @ moving)


def read_matrix(table: FitsTable, groups: ChannelRuns, first: int, channels: Channels) -> Matrix:
    """Read and mend a matrix that gives the number `first` to the detector's first channel."""
    grid = EnergyGrid.of(table.name, in_kev(table, "ENERG_LO"), in_kev(table, "ENERG_HI"))
    values = table.leading("MATRIX", np.diff(groups.row_starts))
    if (unit := cm2_per_unit(table, "MATRIX")) not in (None, 1):
        values *= unit
    listed = len(channels.numbers)
    start = int(channels.numbers[0]) if listed < channels.in_detector else first
    layout = _Places(groups.places(start, listed), groups.row_starts, listed)
    changes = list(_mend_values(values, layout))
    changes += _beyond_the_detector(table, groups, first, channels, values, layout)
    matrix = whole = layout.of(values)
    if not np.array_equal(grid.order, np.arange(table.rows)):
        matrix = whole[:, grid.order]
        changes = [(text, change[:, grid.order]) for text, change in changes]
        if matrix.nnz != whole.nnz:
            text = (
                f"{table.rows - len(grid.order)} energy bins are reversed, empty, undefined or "
                "overlap others, and were left out"
            )
            changes.append((text, _into_nearest_bins(whole, grid)))
    flaws = (Flaw(f"{table.name}: {text}", csr_array(change)) for text, change in changes)
    return Matrix(grid, matrix, tuple(flaws))
