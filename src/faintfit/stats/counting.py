"""What the number of counts alone says: its significance, and a limit on the source's share.

The background is `mean` expected counts. If it was measured, `scale` is the factor that took the
background region's counts to that mean; a `scale` of 0 means that it is known. Either kind
may be off by a log-normal factor with median 1, whose logarithm has the width `systematic`.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from faintfit.arrays import Floats

_NEGLIGIBLE = 1e-12  # a systematic that no number of counts could show
_DEPTH = 40.0  # what lies this far below a logarithm's peak is left out
_MOST_ZOOMS = 30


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


def _log_integrals(
    log_curve: Callable[[Floats], Floats], low: Floats, high: Floats, steps: Floats, width: float
) -> Floats:
    """ln ∫ of a curve in each row, which has one peak and may have a step of this `width`."""
    rows, shares = np.arange(len(low)), np.linspace(0.0, 1.0, 25)
    for _ in range(_MOST_ZOOMS):
        grid = low[:, None] + (high - low)[:, None] * shares
        heights = log_curve(grid)
        kept = heights >= heights.max(axis=1, keepdims=True) - _DEPTH
        first = np.maximum(kept.argmax(axis=1) - 1, 0)
        last = np.minimum(len(shares) - kept[:, ::-1].argmax(axis=1), len(shares) - 1)
        if np.all(last - first > len(shares) // 2):
            break
        low, high = grid[rows, first], grid[rows, last]
    around = np.clip(steps[:, None] + width * np.arange(-8, 9, 2), low[:, None], high[:, None])
    edges = np.sort(np.hstack([grid, around]), axis=1)
    nodes, weights = _gauss_legendre()
    halves = np.diff(edges, axis=1)[..., None] / 2
    heights = log_curve((edges[:, :-1, None] + halves * (1 + nodes)).reshape(len(rows), -1))
    peaks = heights.max(axis=1)
    areas = np.exp(heights - peaks[:, None]) * (halves * weights).reshape(len(rows), -1)
    return np.asarray(peaks + np.log(areas.sum(axis=1)))


def _gauss_legendre() -> tuple[Floats, Floats]:
    """The five-point rule on [−1, 1]."""
    inner, outer = (math.sqrt(5 + sign * 2 * math.sqrt(10 / 7)) / 3 for sign in (-1, 1))
    near, far = ((322 + sign * 13 * math.sqrt(70)) / 900 for sign in (1, -1))
    return np.array([-outer, -inner, 0, inner, outer]), np.array([far, near, 128 / 225, near, far])


def _log_chances_below(
    bounds: Floats, shape: float, divisor: float | None, systematic: float
) -> Floats:
    """ln P(ln X < bound + a normal error), where X is a gamma variable of this `shape`.

    With a `divisor`, X is divided by another gamma variable of that shape.
    """
    from scipy.special import betaln, log_ndtr

    def log_curve(x: Floats) -> Floats:
        if divisor is None:
            density = shape * x - np.exp(x) - math.lgamma(shape)
        else:
            density = shape * x - (shape + divisor) * np.logaddexp(0, x) - betaln(shape, divisor)
        return np.asarray(density + log_ndtr((bounds[:, None] - x) / systematic))

    peak = math.log(shape / (divisor or 1.0))
    low, high = np.minimum(bounds, peak) - 2 * _DEPTH, np.full(len(bounds), peak + _DEPTH)
    return _log_integrals(log_curve, low, high, bounds, systematic)


def chance_and_sigma(log_p: float) -> tuple[float, float]:
    """A chance from its logarithm, and its one-sided σ, which is 0 from a half upwards."""
    if log_p > -700:
        p_value = math.exp(min(log_p, 0.0))
        return p_value, -NormalDist().inv_cdf(p_value) if p_value < 0.5 else 0.0
    return 0.0, math.sqrt(-2 * log_p - math.log(-4 * math.pi * log_p))


def significance(
    counts: int, mean: float, scale: float, systematic: float = 0.0
) -> tuple[float, float]:
    """The chance of so many counts or more from background alone, and its one-sided σ.

    For a measured background this is the exact binomial test of the two regions' counts
    (Cousins, Linnemann & Tucker 2008, Z_Bi). σ is 0 where the chance is a half or more.
    """
    if counts == 0:
        return 1.0, 0.0
    mean = max(mean, 1e-300)
    if systematic > _NEGLIGIBLE:
        # The Poisson and the binomial tail are distribution functions of these gamma variables.
        bound, divisor = (scale, mean / scale + 1) if scale else (mean, None)
        return chance_and_sigma(_log_chances_below(np.log([bound]), counts, divisor, systematic)[0])
    reach = max(mean - counts, 0) + 12 * math.sqrt((1 + scale) * (mean + scale)) + 50 * (1 + scale)
    terms = _log_chances(counts, int(reach), mean, scale, prior=1.0)
    return chance_and_sigma(float(np.logaddexp.reduce(terms)))


def _background_distribution(
    mean: float, scale: float, systematic: float, lowest: float
) -> tuple[Callable[[Floats], Floats], float, float]:
    """ln P(ln of the true background < y) for y from `lowest`, and its step's place and width."""
    from scipy.interpolate import CubicSpline
    from scipy.special import log_ndtr

    if scale == 0:
        return lambda y: log_ndtr((y - math.log(mean)) / systematic), math.log(mean), systematic
    shape = mean / scale + 0.5
    middle, width = math.log(shape * scale), math.hypot(systematic, shape**-0.5)
    reach = math.asinh(max((middle - lowest) / width, 10.0))
    nodes = middle + width * np.sinh(np.linspace(-reach, math.asinh(10.0), 96))
    table = CubicSpline(nodes, _log_chances_below(nodes - math.log(scale), shape, None, systematic))
    return lambda y: table(np.minimum(y, nodes[-1])), middle, width


def _limit_with_systematic(
    counts: int, mean: float, scale: float, level: float, systematic: float, most: float
) -> float:
    """The upper limit with a systematic. Beyond a source s lies P(≤ n | s) / P(≤ n | 0)."""
    from scipy.optimize import brentq

    low, high = np.array([-_DEPTH]), np.log([2 * (counts + mean + scale) + 200])
    log_below, middle, width = _background_distribution(mean, scale, systematic, -_DEPTH)

    def log_no_more(source: float) -> float:
        # By parts, so that no incomplete gamma function underflows in a deficit.
        def log_curve(y: Floats) -> Floats:
            total = source + np.exp(y)
            return np.asarray(counts * np.log(total) - total + y + log_below(y))

        return float(_log_integrals(log_curve, low, high, np.array([middle]), width)[0])

    target = log_no_more(0.0) + math.log1p(-level)
    return float(brentq(lambda source: log_no_more(source) - target, 0.0, most, rtol=1e-8))


def upper_limit(
    counts: int, mean: float, scale: float, level: float, systematic: float = 0.0
) -> float:
    """The source counts that are excluded at `level`.

    This is the limit of Kraft, Burrows & Nousek (1991), with a flat prior on the source, taken
    one-sided and averaged over the background's own uncertainty.
    """
    from scipy.special import gammaincc

    mean, low, high = max(mean, 1e-300), 0.0, counts + 10 * math.sqrt(counts + 1) + 40
    if systematic > _NEGLIGIBLE:
        return _limit_with_systematic(counts, mean, scale, level, systematic, high)
    log_weights = _log_chances(0, counts + 1, mean, scale, prior=0.5)
    kept = np.flatnonzero(log_weights > log_weights.max() - 40)
    weights = np.exp(log_weights[kept] - log_weights.max())
    for _ in range(45):
        middle = (low + high) / 2
        beyond = weights @ gammaincc(counts - kept + 1, middle) / weights.sum()
        low, high = (middle, high) if beyond > 1 - level else (low, middle)
    return high
