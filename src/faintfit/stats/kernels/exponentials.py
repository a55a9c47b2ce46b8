"""Templates from a table of their logarithms. NumPy's own exponential is slow without AVX-512."""

import math
from functools import partial

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.compiled import ANY_ORDER, compiled_bare
from faintfit.stats.kernels.simd import LANES

# For each place, the first node that it uses, and (places, nodes in a row) weights.
Stencils = tuple[Ints, Floats]

LEAST_LOGARITHM = -700.0
_LN2_HIGH, _LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_PER_LN2 = 1 / math.log(2)
_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest whole number in the last bits


@partial(compiled_bare, fastmath={"contract"})
def _near_zero(x: float) -> float:
    """Taylor's series to the twelfth power, written out so that it is computed in vectors."""
    square = x * x
    high = (1 / 40320 + x * (1 / 362880)) + square * (
        (1 / 3628800 + x * (1 / 39916800)) + square * (1 / 479001600)
    )
    middle = (1 / 24 + x * (1 / 120)) + square * (1 / 720 + x * (1 / 5040))
    return 1 + (x + square * ((1 / 2 + x * (1 / 6)) + square * (middle + square * square * high)))


@partial(compiled_bare, fastmath={"contract"})
def _exponentiate_row(row: Floats, scales: Floats, bits: Ints) -> None:
    """Exponentiate in place, to 1e-15. Logarithms beyond ±700 count as ±700.

    `scales` is room to work in, and `bits` the same room as integers.
    """
    for at in range(len(row)):
        logarithm = row[at] if row[at] > LEAST_LOGARITHM else LEAST_LOGARITHM
        logarithm = logarithm if logarithm < 700.0 else 700.0
        rounded = logarithm * _PER_LN2 + _ROUNDER
        doublings = rounded - _ROUNDER
        scales[at] = rounded
        row[at] = _near_zero(logarithm - doublings * _LN2_HIGH - doublings * _LN2_LOW)
    for at in range(len(row)):
        bits[at] = (bits[at] + 1023) << 52
    for at in range(len(row)):
        row[at] *= scales[at]


def exponentiate(rows: Floats) -> None:
    """Replace the logarithms by their exponentials."""
    scales = np.empty(rows.shape[1])
    _exponentiate(rows, scales, scales.view(np.int64))


@compiled_bare
def _exponentiate(rows: Floats, scales: Floats, bits: Ints) -> None:
    for index in range(len(rows)):
        _exponentiate_row(rows[index], scales, bits)


@partial(compiled_bare, fastmath=set(ANY_ORDER))
def _weighted_sum(stencils: Stencils, place: int, rows: Floats, total: Floats) -> None:
    first, weights = stencils[0][place], stencils[1][place]
    if len(weights) == 6:  # in one pass, which is twice as fast
        w0, w1, w2, w3, w4, w5 = (
            weights[0],
            weights[1],
            weights[2],
            weights[3],
            weights[4],
            weights[5],
        )
        r0, r1, r2 = rows[first], rows[first + 1], rows[first + 2]
        r3, r4, r5 = rows[first + 3], rows[first + 4], rows[first + 5]
        for at in range(len(total)):
            total[at] = (
                w0 * r0[at] + w1 * r1[at] + w2 * r2[at] + w3 * r3[at] + w4 * r4[at] + w5 * r5[at]
            )
        return
    w0, w1 = weights[0], weights[1] if len(weights) == 2 else 0.0
    r0, r1 = rows[first], rows[first + len(weights) - 1]
    for at in range(len(total)):
        total[at] = w0 * r0[at] + w1 * r1[at]


def blend(
    log_table: Floats,
    along_x: Stencils,
    along_y: Stencils,
    linear_in_x: bool,
    least: float,
    in_tiles: bool,
    shares: Floats,
) -> Floats:
    """Interpolate a (x nodes, y nodes, channels) table of logarithms, with 1, 2 or 6 nodes a side.

    Fills in each template's `shares` of its total, as (x, y, channels), and returns the totals
    (x, y). One whose total is not above `least` has shares of 0. `in_tiles`, the shares are
    (tiles, channels, lanes) instead, with x running fastest and the last template repeated.
    """
    totals, width = np.empty((len(along_x[0]), len(along_y[0]))), log_table.shape[2]
    room = (
        np.empty((len(log_table), width)),
        np.empty((LANES, width)),
        np.empty(LANES),
        np.empty(width),
    )
    _blend(
        log_table,
        along_x,
        along_y,
        linear_in_x,
        least,
        in_tiles,
        shares,
        totals,
        (*room, room[-1].view(np.int64)),
    )
    return totals


@partial(compiled_bare, fastmath=set(ANY_ORDER))
def _blend(
    log_table: Floats,
    along_x: Stencils,
    along_y: Stencils,
    linear_in_x: bool,
    least: float,
    in_tiles: bool,
    shares: Floats,
    totals: Floats,
    room: tuple[Floats, Floats, Floats, Floats, Ints],
) -> None:
    (size_x, size_y), width = totals.shape, log_table.shape[2]
    at_y, rows, factors, scales, bits = room
    lowest, highest = len(log_table), 0
    for x in range(size_x):
        lowest, highest = min(lowest, along_x[0][x]), max(highest, along_x[0][x])
    for y in range(size_y):
        for node in range(lowest, highest + along_x[1].shape[1]):
            _weighted_sum(along_y, y, log_table[node], at_y[node])
            if linear_in_x:
                _exponentiate_row(at_y[node], scales, bits)
        for x in range(size_x):
            tile, lane = divmod(y * size_x + x, LANES)
            row, total = rows[lane] if in_tiles else shares[x, y], 0.0
            _weighted_sum(along_x, x, at_y, row)
            if not linear_in_x:
                _exponentiate_row(row, scales, bits)
            for at in range(width):
                total += row[at]
            factor = factors[lane] = 1 / total if total > least else 0.0
            totals[x, y] = max(total, least)
            if not in_tiles:
                for at in range(width):
                    row[at] *= factor
            elif lane == LANES - 1 or (x == size_x - 1 and y == size_y - 1):
                for spare in range(lane + 1, LANES):
                    factors[spare] = factor
                    for at in range(width):
                        rows[spare, at] = row[at]
                for at in range(width):
                    for each in range(LANES):
                        shares[tile, at, each] = rows[each, at] * factors[each]
