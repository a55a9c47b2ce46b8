"""An instrument's response: effective area and redistribution in one matrix."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from faintfit.arrays import Floats, Ints
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.missions import (
    Origin,
    check_same_instrument,
    mismatch,
    setup_warnings,
    usual_band,
)
from faintfit.formats.names import FileName, means_none
from faintfit.formats.ogip.arf import Arf, read_arf
from faintfit.formats.ogip.flaws import Flaw
from faintfit.formats.ogip.grids import EnergyGrid
from faintfit.formats.ogip.rmf import Rmf, holds_area, read_rmf

_CACHED_ELEMENTS = 16_384  # of a matrix; so many stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Response:
    """Counts in each channel for one photon per cm² in each energy bin.

    Energies are in keV. The energy bins of several matrices stand one after another, so
    they need not be sorted or contiguous. `energy_lo` is always above zero.
    """

    energy_lo: Floats
    energy_hi: Floats
    channels: Ints
    channel_lo: Floats
    channel_hi: Floats
    matrix: csr_array  # (channels, energy bins), cm²
    telescope: str = ""
    instrument: str = ""
    origins: tuple[Origin, ...] = ()  # of the RMF and, if there is one, the ARF
    detector_channels: int | None = None  # DETCHANS
    warnings: tuple[Caution, ...] = ()
    flaws: tuple[Flaw, ...] = ()  # whether they matter depends on the band


def _check_area(
    rmf: Rmf, arf: Arf | None, without_arf: bool, allow_mismatch: bool
) -> list[Caution]:
    """Check that the area is there exactly once. Headers are often wrong, so the sums decide."""
    name, in_matrix = rmf.origin.file, holds_area(rmf.peak_sum)
    if arf is None:
        if in_matrix:
            return []
        cause = (
            f"{name}: holds no effective area (its rows sum to {rmf.peak_sum:.3g} at most), "
            "and there is no ARF"
        )
        if without_arf:
            return [
                Caution(
                    Flag.NO_AREA,
                    f"{cause}: the fitted shape and the fluxes ignore the telescope's area.",
                )
            ]
        raise InputError(f"{cause}. Give one with --arf, or insist with --arf none.")
    peak = float(arf.area.max())
    if in_matrix and holds_area(peak):
        cause = (
            f"{name}: already holds the effective area (its rows sum to as much as "
            f"{rmf.peak_sum:.4g}), so with {arf.origin.file} the area would count twice"
        )
        return [mismatch(cause, "Give --arf none", allow_mismatch)]
    if in_matrix:
        return [
            Caution(
                Flag.AREA_DOUBTFUL,
                f"{name}: holds the area, so {arf.origin.file} acts as a correction factor.",
            )
        ]
    if not holds_area(peak):
        return [
            Caution(
                Flag.AREA_DOUBTFUL,
                f"{arf.origin.file}: the effective area is only {peak:.3g} cm2 at its peak.",
            )
        ]
    if rmf.says_full and not 0.9 < rmf.peak_sum < 1.1:
        return [
            Caution(
                Flag.AREA_DOUBTFUL,
                f"{name}: says that it holds the area, but its rows sum to {rmf.peak_sum:.3g} at "
                f"most, so {arf.origin.file} was applied as well.",
            )
        ]
    return []


def _area_on_grids(rmf: Rmf, arf: Arf) -> Floats:
    """The ARF's area, averaged over the bins of each matrix.

    It must have the bins of one matrix, or of all in turn. A few odd bins are a flaw. More show
    that the ARF was made for another response.
    """
    shared = [arf.grid.shares(grid) for grid in rmf.grids]
    size = len(arf.area)
    odd = min(max(size, len(each)) - each.sum() for each in (*shared, np.concatenate(shared)))
    if odd > max(2, 0.01 * size):
        raise InputError(
            f"{arf.origin.file}: its energy grid ({arf.grid}) is not that of {rmf.origin.file} "
            f"({' and '.join(map(str, rmf.grids))}): {odd} bins differ. Use an ARF that was "
            "made for this RMF."
        )
    return np.concatenate([arf.grid.averaged(arf.area, grid) for grid in rmf.grids])


def _doubt_of_edges(arf: Arf, grid: EnergyGrid) -> Floats:
    """How the area would differ if each bin took that of the ARF's nearest, not an average."""
    if arf.grid.matches(grid.lo, grid.hi):
        return np.zeros(len(grid.lo))
    averaged = arf.grid.averaged(arf.area, grid)
    doubt = np.abs(arf.area[arf.grid.nearest_bins(grid)] - averaged)
    if arf.grid.shares(grid).mean() < 0.9:  # the average is meant, as far as the ARF reaches
        doubt *= (grid.lo < arf.grid.lo[0]) | (grid.hi > arf.grid.hi[-1])
    return np.where(doubt > 1e-4 * averaged, doubt, 0)  # not for rounded edges


def _times(matrix: csr_array, area: Floats) -> csr_array:
    values = np.empty(len(matrix.data))
    for first in range(0, len(values), _CACHED_ELEMENTS):
        part = slice(first, first + _CACHED_ELEMENTS)
        np.multiply(area.take(matrix.indices[part], mode="clip"), matrix.data[part], values[part])
    product = csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
    product.has_canonical_format = matrix.has_canonical_format  # found once for all ARFs
    return product


def _flaws_of_area(rmf: Rmf, arf: Arf) -> Iterator[Flaw]:
    name = arf.origin.file
    missing = np.concatenate([arf.grid.averaged(arf.missing, grid) for grid in rmf.grids])
    if missing.any():
        text = f"{name}: SPECRESP is negative or NaN at some energies, where it was taken as zero"
        yield Flaw(text, csr_array(rmf.matrix @ diags_array(missing)))
    doubt = np.concatenate([_doubt_of_edges(arf, grid) for grid in rmf.grids])
    if doubt.any():
        text = (
            f"{name}: its energy grid ({arf.grid}) is not quite that of {rmf.origin.file} "
            f"({' and '.join(map(str, rmf.grids))})"
        )
        yield Flaw(text, csr_array(rmf.matrix @ diags_array(doubt)))


def combine(
    rmf: Rmf, arf: Arf | None, *, without_arf: bool = False, allow_mismatch: bool = False
) -> Response:
    """Multiply a matrix by its area. `without_arf` says that the user wants no ARF."""
    matrix, flaws, origins, warnings = rmf.matrix, rmf.flaws, [rmf.origin], list(rmf.warnings)
    if arf is not None:
        warnings += [*arf.warnings, *check_same_instrument(rmf.origin, arf.origin, allow_mismatch)]
    warnings += _check_area(rmf, arf, without_arf, allow_mismatch)
    if arf is not None:
        area = _area_on_grids(rmf, arf)
        matrix = _times(matrix, area)
        if not (matrix.data[::_CACHED_ELEMENTS].any() or matrix.data.any()):
            raise InputError(
                f"{arf.origin.file}: the area is zero wherever {rmf.origin.file} is not. "
                "Use an ARF that was made for this RMF."
            )
        flaws = (
            *(replace(flaw, change=_times(flaw.change, area)) for flaw in flaws),
            *_flaws_of_area(rmf, arf),
        )
        origins.append(arf.origin)
    return Response(
        energy_lo=np.concatenate([grid.positive_lo for grid in rmf.grids]),
        energy_hi=np.concatenate([grid.hi for grid in rmf.grids]),
        channels=rmf.channels.numbers,
        channel_lo=rmf.channels.lo,
        channel_hi=rmf.channels.hi,
        matrix=matrix,
        telescope=origins[0].telescope or origins[-1].telescope,
        instrument=origins[0].instrument or origins[-1].instrument,
        origins=tuple(origins),
        detector_channels=rmf.channels.in_detector,
        warnings=tuple(warnings),
        flaws=flaws,
    )


def check_response(origin: Origin, response: Response, allow_mismatch: bool) -> list[Caution]:
    """Refuse a response for another instrument than `origin`'s. Returns warnings."""
    warnings = []
    for other in response.origins:
        warnings += check_same_instrument(origin, other, allow_mismatch)
        warnings += setup_warnings(origin, other)
    return warnings


def response_names(
    rmf: PathLike | FileName, arf: PathLike | FileName | None
) -> tuple[FileName, FileName | None]:
    if not isinstance(rmf, FileName) and means_none(rmf):
        raise InputError("--rmf none: nothing can be fitted without a response. Give an RMF.")
    no_arf = arf is None or (not isinstance(arf, FileName) and means_none(arf))
    return FileName.given(rmf), None if arf is None or no_arf else FileName.given(arf)


def read_response(
    rmf: PathLike | FileName,
    arf: PathLike | FileName | None = None,
    *,
    allow_mismatch: bool = False,
) -> Response:
    """Read an RMF with its ARF, or a matrix that already holds the area.

    A matrix without any area is refused unless `arf` is "none". Files from two instruments, or
    the area twice, are refused unless `allow_mismatch`. Doubts go to `Response.warnings`.
    """
    rmf_name, arf_name = response_names(rmf, arf)
    return combine(
        read_rmf(rmf_name),
        read_arf(arf_name) if arf_name else None,
        without_arf=arf is not None,
        allow_mismatch=allow_mismatch,
    )


def default_band(telescope: str, instrument: str, response: Response) -> tuple[float, float]:
    """The instrument's usual band in keV, as far as the response covers it.

    For other instruments it is where the effective area is above 1% of its peak.
    """
    lowest = max(response.channel_lo.min(), response.energy_lo.min())
    highest = min(response.channel_hi.max(), response.energy_hi.max())
    if lowest >= highest:
        lowest, highest = response.channel_lo.min(), response.channel_hi.max()

    def covered(lo: float, hi: float) -> tuple[float, float]:
        lo, hi = float(max(lo, lowest)), float(min(hi, highest))
        rounded = float(f"{lo:.5g}"), float(f"{hi:.5g}")  # the band is printed
        return rounded if rounded[0] < rounded[1] else (lo, hi)

    if usual := usual_band(telescope or response.telescope, instrument or response.instrument):
        lo, hi = covered(*usual)
        if lo < hi:
            return lo, hi
    area = np.asarray(response.matrix.sum(axis=0)).ravel()
    sensitive = area >= 0.01 * area.max()
    lo, hi = covered(response.energy_lo[sensitive].min(), response.energy_hi[sensitive].max())
    return (lo, hi) if lo < hi else covered(lowest, highest)
