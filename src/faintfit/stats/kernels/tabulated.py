"""Spectra between the rows of a table with any number of axes."""

import math

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.stats.compiled import compiled_in_any_order

CUBIC = 4  # nodes


@compiled_in_any_order
def interpolate(
    table: Floats,
    log_amounts: Floats,
    sizes: Ints,
    linear: Mask,
    places: Floats,
    shares: Floats,
    amounts: Floats,
) -> None:
    """Fill in `shares` and `amounts` at `places`, which are counted in nodes along each axis.

    A row of the table holds shares of 1, and the first of its amounts is their total. Along a
    `linear` axis the spectrum itself is linear. Along the others a cubic follows the shares and
    the logarithms of the amounts.
    """
    most = CUBIC ** len(sizes)
    # The rows to add are every corner along the linear axes plus every offset along the others.
    corners, corner_weights = np.empty(most, np.int64), np.empty(most)
    offsets, offset_weights = np.empty(most, np.int64), np.empty(most)
    along = np.empty(CUBIC)
    for point in range(len(places)):
        corner_count = offset_count = stride = 1
        corners[0], corner_weights[0], offsets[0], offset_weights[0] = 0, 1.0, 0, 1.0
        for axis in range(len(sizes) - 1, -1, -1):
            place = places[point, axis]
            if linear[axis]:
                first = max(min(int(place), sizes[axis] - 2), 0)
                for index in range(corner_count):
                    corners[index] += first * stride
                    corners[corner_count + index] = corners[index] + stride
                    corner_weights[corner_count + index] = corner_weights[index] * (place - first)
                    corner_weights[index] *= 1.0 - (place - first)
                corner_count *= 2
            else:
                first = max(min(int(place) - 1, sizes[axis] - CUBIC), 0)
                t = place - first
                along[0], along[1] = (1 - t) * (t - 2) * (t - 3) / 6, t * (t - 2) * (t - 3) / 2
                along[2], along[3] = t * (t - 1) * (3 - t) / 2, t * (t - 1) * (t - 2) / 6
                for node in range(CUBIC - 1, -1, -1):
                    for index in range(offset_count):
                        at = node * offset_count + index
                        offsets[at] = offsets[index] + (first + node) * stride
                        offset_weights[at] = offset_weights[index] * along[node]
                offset_count *= CUBIC
            stride *= sizes[axis]

        for kind in range(amounts.shape[1] - 1, -1, -1):
            amounts[point, kind] = 0.0
            for corner in range(corner_count):
                logarithm = 0.0
                for index in range(offset_count):
                    row = corners[corner] + offsets[index]
                    logarithm += offset_weights[index] * log_amounts[row, kind]
                amount = corner_weights[corner] * math.exp(logarithm)
                amounts[point, kind] += amount
                if kind == 0:
                    corner_weights[corner] = amount

        for channel in range(shares.shape[1]):
            shares[point, channel] = 0.0
        for corner in range(corner_count):
            weight, row = corner_weights[corner] / amounts[point, 0], corners[corner]
            if corner_weights[corner] > 0 and offset_count == 1:
                for channel in range(shares.shape[1]):
                    shares[point, channel] += weight * table[row, channel]
            elif corner_weights[corner] > 0:
                for at in range(0, offset_count, CUBIC):  # four rows in one pass over the channels
                    a, b = table[row + offsets[at]], table[row + offsets[at + 1]]
                    c, d = table[row + offsets[at + 2]], table[row + offsets[at + 3]]
                    p, q = weight * offset_weights[at], weight * offset_weights[at + 1]
                    r, s = weight * offset_weights[at + 2], weight * offset_weights[at + 3]
                    for channel in range(shares.shape[1]):
                        shares[point, channel] += (
                            p * a[channel] + q * b[channel] + r * c[channel] + s * d[channel]
                        )
        for channel in range(shares.shape[1]):
            shares[point, channel] = max(shares[point, channel], 0.0)
