"""Tests on binned counts that need no simulation.

A background is `expected` counts in the source region. If it was measured, `scale` took the
background region's counts to those; a `scale` of 0 means that it is known.
"""

import math

import numpy as np

from faintfit.arrays import Floats, Ints


def quantile_edges(weights: Floats, bins: int) -> Ints:
    """Edges of up to so many bins, cut at fixed quantiles of `weights`.

    A heavy channel leaves fewer bins, where `binning.equal_share_edges` would make thinner ones.
    """
    running = np.cumsum(weights)
    inner = np.searchsorted(running, running[-1] * np.arange(1, bins) / bins) + 1
    inner = inner[(inner < len(weights)) & (running[inner - 1] < running[-1])]
    return np.unique(np.concatenate([[0], inner, [len(weights)]]))


def _half_deviance(counts: Floats, mean: Floats) -> Floats:
    ratio = np.where(counts > 0, counts, 1.0) / np.maximum(mean, 1e-200)
    return counts * np.log(ratio) - counts + mean


def signed_deviance(counts: Floats, source: Floats, expected: Floats, scale: Floats) -> Floats:
    """How far `counts` lie above source plus background, in σ that hold at a few counts.

    This is the signed root of the likelihood ratio. A measured background takes its most likely
    level given both regions, so with no source it is Li & Ma's (1983) equation 17.
    """
    measured = scale > 0
    alpha = np.where(measured, scale, 1.0)
    outer = expected / alpha
    half = (counts + outer) / (1 + alpha) / 2 - source / alpha / 2
    level = half + np.sqrt(half**2 + outer * source / (alpha * (1 + alpha)))
    mean = source + np.where(measured, alpha * level, expected)
    deviance = _half_deviance(counts, mean) + np.where(measured, _half_deviance(outer, level), 0.0)
    return np.sign(counts - mean) * np.sqrt(2 * np.maximum(deviance, 0.0))


def cstat(counts: Floats | Ints, predicted: Floats) -> float:
    """The C statistic 2 Σ [m − n + n ln(n / m)], as XSPEC defines it."""
    return 2 * float(_half_deviance(np.asarray(counts, float), predicted).sum())


def wstat(counts: Ints, source: Floats, expected: Floats, scale: Floats) -> float:
    """XSPEC's W: `cstat` of both regions, with the background at its best in each channel."""
    return float(np.square(signed_deviance(counts.astype(float), source, expected, scale)).sum())


def normal_tail(sigma: float) -> float:
    """The chance that a standard normal variable exceeds `sigma`."""
    return math.erfc(sigma / math.sqrt(2)) / 2


def weighted_chi2_tail(value: float, weights: Floats) -> float:
    """The chance that Σ w χ²₁ exceeds `value`, by the saddlepoint method (Kuonen 1999)."""
    value, weights = value / weights.max(), weights / weights.max()
    if value < 1e-6:
        return 1.0
    # The saddlepoint t solves Σ w / (1 − 2wt) = value. Bisect on ln(1 − 2t).
    low, high = -math.log(value), math.log(1 + len(weights) / value)
    for _ in range(8):  # 32 parts at a time
        cuts = low + (high - low) * np.arange(33) / 32
        below = np.count_nonzero((1 / (1 + np.expm1(cuts[1:-1, None]) * weights)) @ weights > value)
        low, high = cuts[below], cuts[below + 1]
    middle = (low + high) / 2
    terms = 1 + weights * math.expm1(middle)
    t = -math.expm1(middle) / 2
    if abs(t) < 1e-4:  # at the mean, the formula below is 0/0
        return normal_tail(math.sqrt(2) * (weights**3).sum() / (3 * (weights**2).sum() ** 1.5))
    root = math.copysign(math.sqrt(2 * t * value + np.log(terms).sum()), t)
    width = t * math.sqrt(2 * np.square(weights / terms).sum())
    return normal_tail(root + math.log(width / root) / root)


def misfit_chance(residuals: Floats, directions: Floats, closeness: Floats) -> float | None:
    """The chance of a larger rᵀ C r among standard normal residuals r; None if none is left.

    What fitting can take out of the residuals, the columns of `directions`, is taken out first.
    `closeness` C says which residuals add up if they share a sign; the identity gives χ².
    """
    lengths = np.linalg.norm(directions, axis=0)
    basis, sizes, _ = np.linalg.svd(directions[:, lengths > 0] / lengths[lengths > 0])
    left = basis[:, np.count_nonzero(sizes > 1e-6) :]
    if left.shape[1] == 0:
        return None
    form, remaining = left.T @ closeness @ left, left.T @ residuals
    return weighted_chi2_tail(float(remaining @ form @ remaining), np.linalg.eigvalsh(form))
