"""Thresholds from simulated 2ΔL, and where a profile meets them. Both are roots of 2ΔL."""

import math
from statistics import NormalDist

import numpy as np

from faintfit.arrays import Floats
from faintfit.engines.quantities import pieces_above
from faintfit.stats.counting import chi2_quantile


def threshold_root(ratios: Floats, weights: Floats, level: float) -> float:
    """The root of the threshold for a weighted sample of 2ΔL, at the rank that covers at `level`.

    The sample is of detections. A truth that is never detected cannot have given the data.
    """
    if not len(ratios):
        return 0.0
    order, worth = np.argsort(ratios), weights.sum() ** 2 / (weights @ weights)
    weights = weights[order] * (worth / weights.sum())
    ranks = np.cumsum(weights) - weights / 2 + 0.5
    return math.sqrt(np.interp(level * (worth + 1), ranks, ratios[order]))


def least_root(level: float) -> float:
    """The threshold's root for a Gaussian whose mean lies on a bound, below which none is taken.

    In a corner of the ranges, most fits of a few counts end on the bound. The simulated threshold
    is then 0, and would leave an interval of no length.
    """
    return max(NormalDist().inv_cdf(level), 0.0)


def root_error(level: float, simulations: Floats) -> Floats:
    """The standard error of a threshold's root, if 2ΔL followed χ² with one degree of freedom."""
    density = math.sqrt(2 / math.pi) * math.exp(-chi2_quantile(level, 1) / 2)
    return np.sqrt(level * (1 - level) / simulations) / density


def crossing(observed: Floats, thresholds: Floats, limit: float) -> float:
    """The root of 2ΔL, furthest from the best fit, at which the profile meets its threshold."""
    observed, thresholds = np.append(0.0, observed), np.append(thresholds[0], thresholds)
    margin = thresholds - observed
    if margin[-1] >= 0:
        return min(float(thresholds[-1]), limit)
    return pieces_above(observed, margin)[-1][1]
