"""What the number of counts alone says: its significance, and a limit on the source's share.

The background is `mean` expected counts. If it was measured, `scale` is the factor that took the
background region's counts to that mean; a `scale` of 0 means that it is known.
"""

import math
from statistics import NormalDist

import numpy as np

from faintfit.arrays import Floats


def chi2_quantile(level: float, degrees: int) -> float:
    """The χ² below which a share `level` lies."""
    if degrees <= 1:
        return NormalDist().inv_cdf((1 + level) / 2) ** 2
    if degrees == 2:
        return -2 * math.log1p(-level)
    from scipy.special import gammaincinv

    return 2 * float(gammaincinv(degrees / 2, level))


def _log_chances(first: int, size: int, mean: float, scale: float, prior: float) -> Floats:
    """ln P(k background counts) from k = `first`: Poisson, or negative binomial if measured."""
    k = first + np.arange(size - 1)
    if scale == 0:
        start = first * math.log(mean) - mean - math.lgamma(first + 1)
        steps = np.log(mean / (k + 1))
    else:
        shape, odds = mean / scale + prior, scale / (1 + scale)
        start = math.lgamma(first + shape) - math.lgamma(shape) - math.lgamma(first + 1)
        start += first * math.log(odds) + shape * math.log1p(-odds)
        steps = np.log(odds * (k + shape) / (k + 1))
    return start + np.append(0.0, np.cumsum(steps))


def significance(counts: int, mean: float, scale: float) -> tuple[float, float]:
    """The chance of so many counts or more from background alone, and its one-sided σ.

    For a measured background this is the exact binomial test of the two regions' counts
    (Cousins, Linnemann & Tucker 2008, Z_Bi). σ is 0 where the chance is a half or more.
    """
    if counts == 0:
        return 1.0, 0.0
    reach = max(mean - counts, 0) + 12 * math.sqrt((1 + scale) * (mean + scale)) + 50 * (1 + scale)
    terms = _log_chances(counts, int(reach), max(mean, 1e-300), scale, prior=1.0)
    log_p = min(float(np.logaddexp.reduce(terms)), 0.0)
    if log_p > -700:
        p_value = math.exp(log_p)
        return p_value, -NormalDist().inv_cdf(p_value) if p_value < 0.5 else 0.0
    return 0.0, math.sqrt(-2 * log_p - math.log(-4 * math.pi * log_p))


def upper_limit(counts: int, mean: float, scale: float, level: float) -> float:
    """The source counts that are excluded at `level`.

    This is the limit of Kraft, Burrows & Nousek (1991), with a flat prior on the source, taken
    one-sided and averaged over the background's own uncertainty.
    """
    from scipy.special import gammaincc

    log_weights = _log_chances(0, counts + 1, max(mean, 1e-300), scale, prior=0.5)
    kept = np.flatnonzero(log_weights > log_weights.max() - 40)
    weights = np.exp(log_weights[kept] - log_weights.max())
    low, high = 0.0, counts + 10 * math.sqrt(counts + 1) + 40
    for _ in range(45):
        middle = (low + high) / 2
        beyond = weights @ gammaincc(counts - kept + 1, middle) / weights.sum()
        low, high = (middle, high) if beyond > 1 - level else (low, middle)
    return high
