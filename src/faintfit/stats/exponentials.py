"""Exponentials of whole templates. NumPy's are in vectors only with AVX-512."""

import math

import numpy as np

from faintfit.arrays import Floats
from faintfit.stats.compiled import compiled, compiled_in_any_order

_LN2_HIGH, _LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_PER_LN2 = 1 / math.log(2)
_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest whole number in the last bits


@compiled
def _near_zero(x: float) -> float:
    """Taylor's series to the twelfth power, written out so that it is computed in vectors."""
    square = x * x
    high = (1 / 40320 + x * (1 / 362880)) + square * (
        (1 / 3628800 + x * (1 / 39916800)) + square * (1 / 479001600)
    )
    middle = (1 / 24 + x * (1 / 120)) + square * (1 / 720 + x * (1 / 5040))
    return 1 + (x + square * ((1 / 2 + x * (1 / 6)) + square * (middle + square * square * high)))


def _exponentiate(rows: Floats) -> None:
    """In place, to 1e-15. Logarithms beyond ±700 count as ±700."""
    size = rows.shape[1]
    scales = np.empty(size)
    bits = scales.view(np.int64)
    for index in range(len(rows)):
        row = rows[index]
        for at in range(size):
            logarithm = row[at] if row[at] > -700.0 else -700.0
            logarithm = logarithm if logarithm < 700.0 else 700.0
            rounded = logarithm * _PER_LN2 + _ROUNDER
            doublings = rounded - _ROUNDER
            scales[at] = rounded
            row[at] = _near_zero(logarithm - doublings * _LN2_HIGH - doublings * _LN2_LOW)
        for at in range(size):
            bits[at] = (bits[at] + 1023) << 52
        for at in range(size):
            row[at] *= scales[at]


exponentiate = compiled(_exponentiate, fastmath={"contract"})


@compiled_in_any_order
def normalise(rows: Floats, least: float) -> Floats:
    """In place. Returns the totals. A row whose total is not above `least` becomes zeros."""
    totals = np.empty(len(rows))
    for index in range(len(rows)):
        row, total = rows[index], 0.0
        for at in range(len(row)):
            total += row[at]
        scale = 1 / total if total > least else 0.0
        for at in range(len(row)):
            row[at] *= scale
        totals[index] = max(total, least)
    return totals
