"""Templates from a table of their logarithms. NumPy's own exponential is slow without AVX-512."""

import math
from functools import partial

import numpy as np

from faintfit.arrays import Floats
from faintfit.stats.compiled import compiled, compiled_in_any_order

_LN2_HIGH, _LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_PER_LN2 = 1 / math.log(2)
_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest whole number in the last bits


@partial(compiled, fastmath={"contract"})
def _near_zero(x: float) -> float:
    """Taylor's series to the twelfth power, written out so that it is computed in vectors."""
    square = x * x
    high = (1 / 40320 + x * (1 / 362880)) + square * (
        (1 / 3628800 + x * (1 / 39916800)) + square * (1 / 479001600)
    )
    middle = (1 / 24 + x * (1 / 120)) + square * (1 / 720 + x * (1 / 5040))
    return 1 + (x + square * ((1 / 2 + x * (1 / 6)) + square * (middle + square * square * high)))


@partial(compiled, fastmath={"contract"})
def _exponentiate_row(row: Floats, scales: Floats) -> None:
    """In place, to 1e-15. Logarithms beyond ±700 count as ±700. `scales` is room to work in."""
    bits = scales.view(np.int64)
    for at in range(len(row)):
        logarithm = row[at] if row[at] > -700.0 else -700.0
        logarithm = logarithm if logarithm < 700.0 else 700.0
        rounded = logarithm * _PER_LN2 + _ROUNDER
        doublings = rounded - _ROUNDER
        scales[at] = rounded
        row[at] = _near_zero(logarithm - doublings * _LN2_HIGH - doublings * _LN2_LOW)
    for at in range(len(row)):
        bits[at] = (bits[at] + 1023) << 52
    for at in range(len(row)):
        row[at] *= scales[at]


@compiled
def exponentiate(rows: Floats) -> None:
    """In place."""
    scales = np.empty(rows.shape[1])
    for index in range(len(rows)):
        _exponentiate_row(rows[index], scales)


@compiled_in_any_order
def blend(
    weights: Floats, tables: Floats, are_logarithms: bool, least: float
) -> tuple[Floats, Floats]:
    """Sums of the (nodes, y, channels) `tables` with (x, nodes) `weights`, most of which are 0.

    Returns each sum's shares of its total (x, y, channels), and the totals (x, y). One whose total
    is not above `least` has shares of 0.
    """
    shares = np.empty((len(weights), tables.shape[1], tables.shape[2]))
    totals, scales = np.empty(shares.shape[:2]), np.empty(shares.shape[2])
    for y in range(shares.shape[1]):
        for x in range(len(weights)):
            row, total = shares[x, y], 0.0
            for at in range(len(row)):
                row[at] = 0.0
            for node in range(len(tables)):
                weight, table = weights[x, node], tables[node, y]
                if weight != 0:
                    for at in range(len(row)):
                        row[at] += weight * table[at]
            if are_logarithms:
                _exponentiate_row(row, scales)
            for at in range(len(row)):
                total += row[at]
            scale = 1 / total if total > least else 0.0
            for at in range(len(row)):
                row[at] *= scale
            totals[x, y] = max(total, least)
    return shares, totals
