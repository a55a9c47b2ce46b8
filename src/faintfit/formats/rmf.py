"""Redistribution matrices (RMF, or RSP when they hold the area too)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array, csr_array, hstack

from faintfit.arrays import Floats, Ints
from faintfit.errors import InputError
from faintfit.flags import Caution, Flag
from faintfit.formats.fits_header import damaged
from faintfit.formats.fits_io import read_tables, wrong_kind
from faintfit.formats.fits_table import Table
from faintfit.formats.grids import (
    MAX_CHANNELS,
    MAX_ENERGY_BINS,
    MAX_MATRIX_ELEMENTS,
    EnergyGrid,
    check_limit,
    in_kev,
    whole_numbers,
    without_negatives,
)
from faintfit.formats.missions import Origin
from faintfit.formats.names import FileName


@dataclass(frozen=True, eq=False)
class Rmf:
    grids: tuple[EnergyGrid, ...]  # one for each matrix extension
    matrix: csr_array  # (channels, the bins of all grids in turn)
    peak_sum: float  # the largest sum over channels: near 1, unless the area is included
    channels: Ints  # consecutive
    channel_lo: Floats
    channel_hi: Floats
    detector_channels: int  # more than len(channels) if EBOUNDS lists only a part
    says_full: bool  # the header claims that the area is included
    origin: Origin
    warnings: tuple[Caution, ...]


@dataclass(frozen=True, eq=False)
class _Groups:
    """The runs of consecutive channels in which a matrix stores values."""

    first: Ints  # F_CHAN
    length: Ints  # N_CHAN
    row_starts: Ints  # where each row's values begin among all the values, and the total


def _read_groups(table: Table) -> _Groups:
    name = table.name
    check_limit(name, table.rows, MAX_ENERGY_BINS, "energy bins")
    per_row = whole_numbers(name, "N_GRP", table.scalars("N_GRP"))
    check_limit(name, int(per_row.sum()), MAX_MATRIX_ELEMENTS, "channel groups")
    length = whole_numbers(name, "N_CHAN", table.leading("N_CHAN", per_row))
    if (length < 0).any():
        raise damaged(name, "N_CHAN is negative")
    first = whole_numbers(name, "F_CHAN", table.leading("F_CHAN", per_row))
    row_starts = np.append(0, np.cumsum(length))[np.append(0, np.cumsum(per_row))]
    return _Groups(first[length > 0], length[length > 0], row_starts)


def _read_matrix(
    table: Table, groups: _Groups, first_channel: int, channels: int
) -> tuple[EnergyGrid, csc_array]:
    name = table.name
    grid = EnergyGrid.of(name, in_kev(table, "ENERG_LO"), in_kev(table, "ENERG_HI"))
    start = groups.first - first_channel
    if ((start < 0) | (start + groups.length > channels)).any():
        raise InputError(
            f"{name}: the matrix fills channels {groups.first.min()} to "
            f"{(groups.first + groups.length).max() - 1}, but the detector has {first_channel} to "
            f"{first_channel + channels - 1}. Check {table.keyword('TLMIN', 'F_CHAN')}, which "
            "gives the number of the first channel."
        )
    values = without_negatives(name, "MATRIX", table.leading("MATRIX", np.diff(groups.row_starts)))
    earlier = np.cumsum(groups.length) - groups.length
    indices = np.repeat((start - earlier).astype(np.int32), groups.length)
    indices += np.arange(len(indices), dtype=np.int32)
    starts = groups.row_starts.astype(np.int32)
    matrix = csc_array((values, indices, starts), shape=(channels, table.rows))
    matrix.eliminate_zeros()
    if np.array_equal(grid.order, np.arange(table.rows)):
        return grid, matrix
    ordered = matrix[:, grid.order]
    if ordered.nnz != matrix.nnz:
        raise damaged(name, "the matrix has values in an energy bin that is reversed or empty")
    return grid, ordered


def _read_bounds(table: Table, default_first: int) -> tuple[Ints, Floats, Floats]:
    check_limit(table.name, table.rows, MAX_CHANNELS, "channels")
    if table.has("CHANNEL"):
        channels = whole_numbers(table.name, "CHANNEL", table.scalars("CHANNEL"))
    else:
        channels = default_first + np.arange(table.rows)
    order = np.argsort(channels)
    if not table.rows or (np.diff(channels[order]) != 1).any():
        raise damaged(table.name, "the channels in EBOUNDS are missing or not consecutive")
    first, second = in_kev(table, "E_MIN")[order], in_kev(table, "E_MAX")[order]
    if not (first != second).any():
        raise damaged(table.name, "every channel in EBOUNDS has zero width")
    return channels[order], np.minimum(first, second), np.maximum(first, second)


def _stated_first_channel(table: Table) -> int | None:
    return table.header.integer(table.keyword("TLMIN", "F_CHAN"))


def read_rmf(name: FileName) -> Rmf:
    """Read every matrix in the file. Tables are known by their columns, as names vary."""
    tables = read_tables(name.path)
    parts = [table for table in name.pick(tables) if table.has("MATRIX")]
    if not parts:
        raise wrong_kind(str(name), name.pick(tables), "a response matrix (RMF)")
    bounds = next((table for table in tables if table.has("E_MIN", "E_MAX")), None)
    if bounds is None:
        raise InputError(
            f"{name}: has no EBOUNDS extension, which gives the energies of the channels. "
            "It may be truncated: download or make it again."
        )
    header = parts[0].header
    stated = _stated_first_channel(parts[0])
    channels, channel_lo, channel_hi = _read_bounds(bounds, 1 if stated is None else stated)
    count = max(header.integer("DETCHANS") or 0, len(channels))
    check_limit(str(name), count, MAX_CHANNELS, "channels")
    check_limit(str(name), sum(table.rows for table in parts), MAX_ENERGY_BINS, "energy bins")
    groups, elements = [], 0
    for table in parts:
        groups.append(_read_groups(table))
        elements += int(groups[-1].row_starts[-1])
        check_limit(str(name), elements, MAX_MATRIX_ELEMENTS, "matrix elements")

    grids, blocks, warnings = [], [], []
    for table, runs in zip(parts, groups, strict=True):
        first = _stated_first_channel(table)
        if first is None:
            first = stated if stated is not None else int(channels[0])
            first = min(first, 1) if count > len(channels) and stated is None else first
        grid, block = _read_matrix(table, runs, first, count)
        if count > len(channels):
            if channels[0] < first or channels[-1] >= first + count:
                raise damaged(str(name), "EBOUNDS lists channels that the matrix does not have")
            block = block[channels[0] - first : channels[-1] - first + 1]
        elif first != channels[0]:
            warnings.append(
                Caution(
                    Flag.CHANNELS_ASSUMED,
                    f"{name}: the matrix counts channels from {first} and EBOUNDS from "
                    f"{channels[0]}; their first channels were taken to be the same.",
                )
            )
        grids.append(grid)
        blocks.append(block)

    joined = blocks[0] if len(blocks) == 1 else hstack(blocks, format="csc")
    if not joined.nnz:
        raise InputError(f"{name}: the matrix is zero everywhere. Make the response again.")
    peaks = [float(block.sum(axis=0).max()) for block in blocks]
    if sum(0.9 < peak < 1.1 for peak in peaks) > 1 and any(
        grids[0].matches(grid.lo, grid.hi) for grid in grids[1:]
    ):
        warnings.append(
            Caution(
                Flag.MATRICES_ADDED,
                f"{name}: its {len(parts)} matrices were added, though each looks complete. "
                f"If they are alternatives, choose one, as in '{name.path}[{parts[0].index}]'.",
            )
        )
    origin = Origin.of(header)
    if not origin.telescope:
        origin = replace(Origin.of(bounds.header), file=origin.file)
    return Rmf(
        grids=tuple(grids),
        matrix=csr_array(joined),
        peak_sum=max(peaks),
        channels=channels,
        channel_lo=channel_lo,
        channel_hi=channel_hi,
        detector_channels=count,
        says_full=header.text("HDUCLAS3").upper() == "FULL",
        origin=origin,
        warnings=tuple(dict.fromkeys(warnings)),
    )
