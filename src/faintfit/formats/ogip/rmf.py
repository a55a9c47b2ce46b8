"""Redistribution matrices (RMF, or RSP when they hold the area too)."""

from dataclasses import dataclass, replace

from scipy.sparse import csr_array, hstack

from faintfit.errors import InputError
from faintfit.flags import Caution, Flag
from faintfit.formats.fits.header import inconsistent
from faintfit.formats.fits.opening import read_tables, wrong_kind
from faintfit.formats.fits.table import FitsTable
from faintfit.formats.missions import Origin
from faintfit.formats.names import FileName
from faintfit.formats.ogip.ebounds import Channels, read_channels
from faintfit.formats.ogip.flaws import Flaw
from faintfit.formats.ogip.grids import (
    MAX_ENERGY_BINS,
    MAX_MATRIX_ELEMENTS,
    EnergyGrid,
    check_limit,
)
from faintfit.formats.ogip.matrix import Matrix, read_groups, read_matrix, stated_first_channel


@dataclass(frozen=True, eq=False)
class Rmf:
    grids: tuple[EnergyGrid, ...]  # one for each matrix extension
    matrix: csr_array  # (channels, the bins of all grids in turn)
    peak_sum: float  # the largest sum over channels: near 1, unless the area is included
    channels: Channels
    says_full: bool  # the header claims that the area is included
    origin: Origin
    flaws: tuple[Flaw, ...]
    warnings: tuple[Caution, ...]


def holds_area(peak: float) -> bool:
    """Whether a peak is an area: probabilities sum to 1, and telescopes have far over 2 cm²."""
    return peak > 2


def _channels(name: FileName, tables: list[FitsTable], matrix: FitsTable) -> Channels:
    found = [table for table in tables if table.has("E_MIN", "E_MAX")]
    if not found:
        raise InputError(
            f"{name}: has no EBOUNDS extension, which gives the energies of the channels. "
            "Give the whole file, as the mission's software wrote it."
        )
    stated = stated_first_channel(matrix), matrix.header.integer("DETCHANS")
    first, *others = (read_channels(table, *stated) for table in found)
    if any(other.lo.tolist() != first.lo.tolist() for other in others):
        raise InputError(
            f"{name}: has {len(found)} EBOUNDS extensions that differ. "
            "Copy one, with its matrix, into a new file."
        )
    return first


def _first_channel(table: FitsTable, leading: FitsTable, channels: Channels) -> int:
    """The number that a matrix gives to the detector's first channel."""
    listed = int(channels.numbers[0])
    stated = (stated_first_channel(each) for each in (table, leading))
    whole = channels.first_in_detector is not None
    first = next((n for n in stated if n is not None), listed if whole else min(listed, 1))
    if not whole and not first <= listed <= channels.numbers[-1] < first + channels.in_detector:
        raise inconsistent(table.name, "EBOUNDS lists channels that the matrix does not have")
    return first


def _flaws_side_by_side(matrices: list[Matrix]) -> tuple[Flaw, ...]:
    blanks = [csr_array(each.values.shape) for each in matrices]
    return tuple(
        replace(
            flaw, change=csr_array(hstack([*blanks[:index], flaw.change, *blanks[index + 1 :]]))
        )
        for index, each in enumerate(matrices)
        for flaw in each.flaws
    )


def _look_like_alternatives(matrices: list[Matrix], peaks: list[float]) -> bool:
    complete = [
        each.grid
        for each, peak in zip(matrices, peaks, strict=True)
        if 0.9 < peak < 1.1 or holds_area(peak)
    ]
    return any(complete[0].matches(grid.lo, grid.hi) for grid in complete[1:])


def read_rmf(name: FileName) -> Rmf:
    """Read every matrix in the file, or the one named. Tables are known by their columns."""
    tables = read_tables(name.path)
    parts = [table for table in name.pick(tables) if table.has("MATRIX")]
    if not parts:
        raise wrong_kind(str(name), name.pick(tables), "a response matrix (RMF)")
    parts = name.pick_numbered(parts, "matrices")
    channels = _channels(name, tables, parts[0])
    check_limit(str(name), sum(table.rows for table in parts), MAX_ENERGY_BINS, "energy bins")
    groups, elements = [], 0
    for table in parts:
        groups.append(read_groups(table))
        elements += int(groups[-1].row_starts[-1])
        check_limit(str(name), elements, MAX_MATRIX_ELEMENTS, "matrix elements")

    matrices, warnings = [], list(channels.warnings)
    for table, runs in zip(parts, groups, strict=True):
        first = _first_channel(table, parts[0], channels)
        matrices.append(read_matrix(table, runs, first, channels))
        if channels.first_in_detector not in (None, first):
            warnings.append(
                Caution(
                    Flag.CHANNELS_ASSUMED,
                    f"{name}: the matrix counts channels from {first} and EBOUNDS from "
                    f"{channels.numbers[0]}; their first channels were taken to be the same.",
                )
            )

    blocks = [each.values for each in matrices]
    joined = blocks[0] if len(blocks) == 1 else hstack(blocks, format="csc")
    if not joined.nnz:
        raise InputError(f"{name}: the matrix is zero everywhere. Make the response again.")
    peaks = [float(block.sum(axis=0).max()) for block in blocks]
    if _look_like_alternatives(matrices, peaks):
        warnings.append(
            Caution(
                Flag.MATRICES_ADDED,
                f"{name}: its {len(parts)} matrices were added, though each looks complete. "
                f"If they are alternatives, choose one, as in '{name.path}{{1}}'.",
            )
        )
    origin = Origin.of(parts[0])
    if not origin.telescope:
        origin = Origin.of(next(table for table in tables if table.has("E_MIN", "E_MAX")))
    if not holds_area(max(peaks)):  # a filter changes only the area
        origin = replace(origin, filter="")
    return Rmf(
        grids=tuple(each.grid for each in matrices),
        matrix=csr_array(joined),
        peak_sum=max(peaks),
        channels=channels,
        says_full=parts[0].header.text("HDUCLAS3").upper() == "FULL",
        origin=origin,
        flaws=_flaws_side_by_side(matrices),
        warnings=tuple(dict.fromkeys(warnings)),
    )
