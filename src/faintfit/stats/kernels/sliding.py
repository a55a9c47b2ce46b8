"""Spectra on even bins, moved along those bins by any distance."""

import numpy as np

from faintfit.arrays import Floats
from faintfit.stats.compiled import compiled_bare

_SUBNORMAL = 1e-280  # smaller numbers slow some processors a hundredfold


def slid(emitted: Floats, passed: Floats, shifts: Floats, width: int) -> Floats:
    """Rows of `width` bins of emitted × passed, which begin 1 + `shifts` bins into those rows.

    An array with one row serves all. A quadratic spline weighs the three nearest bins, so the
    result has no kink in the shift.
    """
    moved = np.empty((max(len(emitted), len(passed), len(shifts)), width))
    shifts = np.clip(shifts, 0, emitted.shape[1] - width - 2)
    _slide(*map(np.ascontiguousarray, (emitted, passed, shifts)), np.empty(width + 2), moved)
    return moved


@compiled_bare
def _slide(emitted: Floats, passed: Floats, shifts: Floats, window: Floats, moved: Floats) -> None:
    for row in range(len(moved)):
        shift = shifts[row % len(shifts)]
        first = int(shift + 0.5)
        off = shift - first
        photons, shares = emitted[row % len(emitted), first:], passed[row % len(passed), first:]
        for at in range(len(window)):
            product = photons[at] * shares[at]
            window[at] = product if abs(product) > _SUBNORMAL else 0.0
        below, middle, above = (0.5 - off) ** 2 / 2, 0.75 - off**2, (0.5 + off) ** 2 / 2
        for at in range(moved.shape[1]):
            moved[row, at] = below * window[at] + middle * window[at + 1] + above * window[at + 2]
