"""An instrument's response: effective area and redistribution in one matrix."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from faintfit.arrays import Floats, Ints
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.arf import Arf, read_arf
from faintfit.formats.missions import Origin, check_same_instrument, mismatch
from faintfit.formats.names import FileName, means_none
from faintfit.formats.rmf import Rmf, read_rmf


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


def holds_area(peak: float) -> bool:
    """Probabilities sum to about 1, and any X-ray telescope has far more than 2 cm²."""
    return peak > 2


def _check_area(
    rmf: Rmf, arf: Arf | None, without_arf: bool, allow_mismatch: bool
) -> list[Caution]:
    """The area must be there exactly once. Headers are often wrong on this, so the sums decide."""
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
    """The ARF must share the bins of a matrix, or of all in turn; others take its average."""
    lo = np.sort(np.concatenate([grid.lo for grid in rmf.grids]))
    hi = np.sort(np.concatenate([grid.hi for grid in rmf.grids]))
    shared = arf.grid.matches(lo, hi) or any(arf.grid.matches(g.lo, g.hi) for g in rmf.grids)
    margin = 0.02 * (arf.grid.hi - arf.grid.lo) + 2e-6 * arf.grid.hi
    covered = arf.grid.lo[0] - margin[0] <= lo[0] and hi[-1] <= arf.grid.hi[-1] + margin[-1]
    if not (shared and covered):
        raise InputError(
            f"{arf.origin.file}: its energy grid ({arf.grid}) is not that of {rmf.origin.file} "
            f"({' and '.join(map(str, rmf.grids))}). Use an ARF that was made for this RMF."
        )
    return np.concatenate([arf.mean_over(grid) for grid in rmf.grids])


def combine(
    rmf: Rmf, arf: Arf | None, *, without_arf: bool = False, allow_mismatch: bool = False
) -> Response:
    """Multiply a matrix by its area. `without_arf` says that the user wants no ARF."""
    matrix, origins, warnings = rmf.matrix, [rmf.origin], list(rmf.warnings)
    if arf is not None:
        warnings += check_same_instrument(rmf.origin, arf.origin, allow_mismatch)
    warnings += _check_area(rmf, arf, without_arf, allow_mismatch)
    if arf is not None:
        values = _area_on_grids(rmf, arf)[matrix.indices]
        values *= matrix.data
        if not values.any():
            raise InputError(
                f"{arf.origin.file}: the area is zero wherever {rmf.origin.file} is not. "
                "Use an ARF that was made for this RMF."
            )
        matrix = csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
        origins.append(arf.origin)
    return Response(
        energy_lo=np.concatenate([grid.positive_lo for grid in rmf.grids]),
        energy_hi=np.concatenate([grid.hi for grid in rmf.grids]),
        channels=rmf.channels,
        channel_lo=rmf.channel_lo,
        channel_hi=rmf.channel_hi,
        matrix=matrix,
        telescope=origins[0].telescope or origins[-1].telescope,
        instrument=origins[0].instrument or origins[-1].instrument,
        origins=tuple(origins),
        detector_channels=rmf.detector_channels,
        warnings=tuple(warnings),
    )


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
