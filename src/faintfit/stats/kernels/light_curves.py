"""The inner loops of a fit in energy and time."""

import math

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.compiled import compiled_bare

_LIFETIMES = 300.0  # After so many a flare is over, as smaller numbers are slow to compute with.


@compiled_bare
def integrate_flares(lo: Floats, hi: Floats, shapes: Floats, found: Floats) -> None:
    """Fill in (flares, intervals), for rows of start, rise and decay. The peak is 1."""
    for flare in range(len(shapes)):
        start, rise, decay = shapes[flare, 0], shapes[flare, 1], shapes[flare, 2]
        peak, rate, width, part = start + rise, 1 / decay, 0.0, 0.0
        for index in range(len(lo)):
            first, last, total = lo[index], hi[index], 0.0
            if first < peak and last > start:
                begin, end = max(first, start), min(last, peak)
                total = (end - begin) * (end + begin - 2 * start) / (2 * rise)
            first = max(first, peak)
            if last > first and (first - peak) * rate < _LIFETIMES:
                if last - first != width:  # most photons have frames of one length
                    width = last - first
                    lost = width * rate
                    part = width * (1 - lost / 2) if lost < 1e-6 else -decay * math.expm1(-lost)
                total += part * math.exp((peak - first) * rate)
            found[flare, index] = total


@compiled_bare
def multiply_out(
    spectra: Floats, groups: Ints, curves: Floats, times: Ints, first: int, shares: Floats
) -> None:
    """Fill in the `shares` of the cells from `first`. One row of `curves` may serve all points."""
    for point in range(len(shares)):
        row = point % len(curves)
        for cell in range(np.uint64(len(groups))):
            share = spectra[point, np.uint64(groups[cell])] * curves[row, np.uint64(times[cell])]
            shares[point, np.uint64(first) + cell] = share
