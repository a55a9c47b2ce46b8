"""Spectra between the rows of a table with any number of axes."""

import math

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.stats.compiled import compiled_bare, inlined_in_any_order

CUBIC = 4  # nodes


@inlined_in_any_order
def _stencil(
    sizes: Ints, linear: Mask, place: Floats, rows: Ints, weights: Floats
) -> tuple[int, int]:
    """List the corners along the linear axes in row 0, and the offsets along the others in row 1.

    The rows of the table to add are every corner plus every offset. Returns the two lengths.
    """
    corners = offsets = stride = 1
    rows[0, 0], rows[1, 0], weights[0, 0], weights[1, 0] = 0, 0, 1.0, 1.0
    for axis in range(len(sizes) - 1, -1, -1):
        if linear[axis]:
            first = max(min(int(place[axis]), sizes[axis] - 2), 0)
            for index in range(corners):
                rows[0, index] += first * stride
                rows[0, corners + index] = rows[0, index] + stride
                weights[0, corners + index] = weights[0, index] * (place[axis] - first)
                weights[0, index] *= 1.0 - (place[axis] - first)
            corners *= 2
        else:
            first = max(min(int(place[axis]) - 1, sizes[axis] - CUBIC), 0)
            t = place[axis] - first
            along = (
                (1 - t) * (t - 2) * (t - 3) / 6,
                t * (t - 2) * (t - 3) / 2,
                t * (t - 1) * (3 - t) / 2,
                t * (t - 1) * (t - 2) / 6,
            )
            for node in range(CUBIC - 1, -1, -1):
                for index in range(offsets):
                    rows[1, node * offsets + index] = rows[1, index] + (first + node) * stride
                    weights[1, node * offsets + index] = weights[1, index] * along[node]
            offsets *= CUBIC
        stride *= sizes[axis]
    return corners, offsets


@inlined_in_any_order
def _add_rows(
    table: Floats,
    corner: int,
    rows: Ints,
    weights: Floats,
    scale: float,
    cells: Ints,
    shares: Floats,
) -> None:
    """Add the table's `rows` beyond `corner`, times their `weights` and `scale`, to `shares`."""
    begin, end = np.uint64(cells[0]), np.uint64(cells[1])
    if len(rows) == 1:
        for cell in range(begin, end):
            shares[cell] += scale * table[corner, cell]
    for at in range(0, len(rows) - 1, CUBIC):  # four rows in one pass over the cells
        a, b = table[corner + rows[at]], table[corner + rows[at + 1]]
        c, d = table[corner + rows[at + 2]], table[corner + rows[at + 3]]
        p, q = scale * weights[at], scale * weights[at + 1]
        r, s = scale * weights[at + 2], scale * weights[at + 3]
        for cell in range(begin, end):
            shares[cell] += p * a[cell] + q * b[cell] + r * c[cell] + s * d[cell]


def interpolate(
    table: Floats,
    log_amounts: Floats,
    starts: Ints,
    sizes: Ints,
    linear: Mask,
    places: Floats,
    shares: Floats,
    amounts: Floats,
) -> None:
    """Fill in `shares` and `amounts` (points, blocks, kinds) at `places`, counted in nodes.

    `places` is (points, blocks, axes), or has one entry for all blocks. In each block of cells
    between `starts`, a row of the table holds shares of 1, and the first of its amounts is their
    total. Along a `linear` axis the spectrum itself is linear. Along the others a cubic follows
    the shares and the logarithms of the amounts. `shares` is empty if none are wanted.
    """
    most = CUBIC ** len(sizes)
    room = np.empty((2, most), np.int64), np.empty((3, most))
    _interpolate(table, log_amounts, starts, sizes, linear, places, shares, amounts, *room)


@compiled_bare
def _interpolate(
    table: Floats,
    log_amounts: Floats,
    starts: Ints,
    sizes: Ints,
    linear: Mask,
    places: Floats,
    shares: Floats,
    amounts: Floats,
    rows: Ints,
    weights: Floats,
) -> None:
    corners, offsets, counts = 0, 0, weights[2]
    for point in range(len(places)):
        for cell in range(shares.shape[1]):
            shares[point, cell] = 0.0
        for block in range(len(starts) - 1):
            if block < places.shape[1]:
                corners, offsets = _stencil(sizes, linear, places[point, block], rows, weights)
            for kind in range(amounts.shape[2] - 1, -1, -1):
                amounts[point, block, kind] = 0.0
                for corner in range(corners):
                    logarithm = 0.0
                    for index in range(offsets):
                        row = rows[0, corner] + rows[1, index]
                        logarithm += weights[1, index] * log_amounts[row, block, kind]
                    counts[corner] = weights[0, corner] * math.exp(logarithm)
                    amounts[point, block, kind] += counts[corner]
            for corner in range(corners if len(shares) else 0):
                if counts[corner] > 0:
                    scale, cells = counts[corner] / amounts[point, block, 0], starts[block:]
                    others = rows[1, :offsets], weights[1]
                    _add_rows(table, rows[0, corner], *others, scale, cells, shares[point])
        for cell in range(shares.shape[1]):
            shares[point, cell] = max(shares[point, cell], 0.0)
