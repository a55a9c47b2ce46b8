"""Check the arrays from which a user makes an observation."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array, issparse

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.formats.ogip.grids import (
    MAX_CHANNELS,
    MAX_MATRIX_ELEMENTS,
    EnergyGrid,
    check_limit,
)
from faintfit.formats.ogip.response import Response
from faintfit.formats.ogip.rmf import holds_area


def numbers(name: str, values: Any, unit: str = "") -> Floats:
    """Return a float copy, finite and not negative, with any quantity converted to `unit`."""
    if np.ma.is_masked(values):
        raise InputError(f"{name}: has masked values. Fill them, and mark them in `usable`.")
    try:
        if unit and getattr(values, "unit", None) is not None:
            values = getattr(values, "quantity", values).to_value(unit)
        if np.iscomplexobj(values):
            raise TypeError("complex numbers")
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        wanted = f"numbers in {unit}" if unit else "numbers"
        raise InputError(f"{name}: cannot be used ({error}). Give an array of {wanted}.") from None
    if not ((array >= 0) & (array < 1e30)).all():
        raise InputError(f"{name}: holds NaN, infinite or negative values. Correct them.")
    return array


def one_for_each(
    name: str, values: Floats, size: int, what: str, *, scalar: bool = False
) -> Floats:
    if values.shape != (size,) and not (scalar and values.ndim == 0):
        raise InputError(
            f"{name}: has the shape {values.shape}, but there are {size} {what}. "
            "Give one value for each."
        )
    return values * np.ones(size)


def positive(name: str, values: Floats) -> Floats:
    if not (values > 0).all():
        raise InputError(f"{name}: holds a zero. Give values above zero.")
    return values


def _bins(name: str, edges: ArrayLike) -> tuple[Floats, Floats]:
    """Return lower and upper edges in keV, from n + 1 edges or from a pair (lower, upper)."""
    if isinstance(edges, tuple | list) and len(edges) == 2 and np.ndim(edges[0]) == 1:
        first, second = (numbers(name, side, "keV") for side in edges)
    else:
        array = numbers(name, edges, "keV")
        steps = np.diff(array) if array.ndim == 1 else np.zeros(1)
        if not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(
                f"{name}: is not a row of rising or falling edges. Give n + 1 edges in keV, or a "
                "tuple (lower edges, upper edges)."
            )
        first, second = array[:-1], array[1:]
    if not first.size or first.shape != second.shape:
        raise InputError(f"{name}: has no bins, or unequal halves. Give both edges of each bin.")
    return np.minimum(first, second), np.maximum(first, second)


def _matrix(matrix: Any, shape: tuple[int, int]) -> csr_array:
    values = matrix if issparse(matrix) else numbers("matrix", matrix)
    if values.shape != shape:
        raise InputError(
            f"matrix: has the shape {values.shape}, but the edges call for {shape}. "
            "Give it as (channels, energy bins)."
        )
    check_limit("matrix", values.size, MAX_MATRIX_ELEMENTS, "elements")
    sparse = csr_array(values, copy=True)
    sparse.data = numbers("matrix", sparse.data)
    return sparse


def response_from_arrays(
    channel_edges: ArrayLike,
    energy_edges: ArrayLike | None,
    matrix: Any,
    area: ArrayLike | None,
) -> Response:
    """Make a response from the arrays that `Observation.from_arrays` describes."""
    channel_lo, channel_hi = _bins("channel_edges", channel_edges)
    check_limit("channel_edges", len(channel_lo), MAX_CHANNELS, "channels")
    if energy_edges is not None and matrix is None:
        raise InputError("energy_edges: means nothing without a matrix. Give `matrix` as well.")
    source = "channel_edges" if energy_edges is None else "energy_edges"
    lo, hi = (channel_lo, channel_hi) if energy_edges is None else _bins(source, energy_edges)
    grid = EnergyGrid.of(source, lo, hi)
    if len(grid.order) < np.count_nonzero(hi > lo):
        raise InputError(f"{source}: has bins that overlap. Give bins that follow one another.")
    shape = len(channel_lo), len(lo)
    folded = csr_array(diags_array(np.ones(len(lo)))) if matrix is None else _matrix(matrix, shape)

    in_matrix = holds_area(float(folded.sum(axis=0).max()))
    if area is None and not in_matrix:
        raise InputError("area: is missing, and the matrix holds none. Give `area` in cm2.")
    if area is not None:
        areas = one_for_each("area", numbers("area", area, "cm2"), len(lo), "bins", scalar=True)
        if in_matrix and holds_area(float(areas.max())):
            raise InputError("area: the matrix holds the effective area already. Leave `area` out.")
        folded.data *= areas[folded.indices]
    if not folded.data.any():
        raise InputError("matrix: the response is zero everywhere. Check `matrix` and `area`.")
    return Response(
        energy_lo=grid.positive_lo,
        energy_hi=grid.hi,
        channels=np.arange(len(channel_lo)),
        channel_lo=channel_lo,
        channel_hi=channel_hi,
        matrix=csr_array(folded[:, grid.order]),
    )
