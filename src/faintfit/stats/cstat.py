"""Poisson fit statistics as XSPEC's manual defines them (appendix B), for comparing with it."""

import numpy as np

from faintfit.arrays import Floats, Ints


def cstat(counts: Floats | Ints, predicted: Floats) -> float:
    """2 Σ [m − n + n ln(n / m)]: Cash's statistic, less its value for a perfect model."""
    seen = counts > 0
    logarithms = np.log(counts[seen]) - np.log(np.maximum(predicted[seen], 1e-300))
    return 2 * float(predicted.sum() - counts.sum() + counts[seen] @ logarithms)


def wstat(counts: Ints, source: Floats, background_counts: Floats, scale: Floats) -> float:
    """The same for both regions, with the background at its best value in each channel.

    `scale` takes the background region's counts to the source region.
    """
    ratio = 1 + 1 / scale
    half = (counts + background_counts - ratio * source) / 2
    background = (half + np.sqrt(half**2 + ratio * background_counts * source)) / ratio
    return cstat(counts, source + background) + cstat(background_counts, background / scale)
