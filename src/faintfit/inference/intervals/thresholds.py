"""From simulated 2ΔL at a few anchors to where a profile meets its threshold. All are roots."""

import math
from collections.abc import Sequence

import numpy as np

from faintfit.arrays import Floats
from faintfit.engines.quantities import pieces_above
from faintfit.stats.counting import chi2_quantile

RUNGS = 3  # anchors on each side of an amount's best value


def anchor_reach(level: float) -> float:
    """Anchors reach out to this, and intervals to 1 more."""
    return math.sqrt(chi2_quantile(level, 1)) + 1.0


def sorted_ratios(ratios: Floats) -> Floats:
    """Of an anchor's detections. A truth that is never detected cannot have given these data."""
    return np.sort(ratios) if len(ratios) else np.zeros(1)


def threshold_roots(samples: Sequence[Floats], level: float) -> Floats:
    """The root of each anchor's threshold. This rank makes a finite sample cover at `level`."""
    ranks = [(level * (len(each) + 1) - 1, np.arange(len(each)), each) for each in samples]
    return np.sqrt([np.interp(*each) for each in ranks])


def weighted_threshold_root(ratios: Floats, weights: Floats, level: float) -> float:
    """As `threshold_roots`, for one anchor whose 2ΔL are weighted. Equal weights give the same."""
    if not len(ratios):
        return 0.0
    order, worth = np.argsort(ratios), weights.sum() ** 2 / (weights @ weights)
    weights = weights[order] * (worth / weights.sum())
    ranks = np.cumsum(weights) - weights / 2 + 0.5
    return math.sqrt(np.interp(level * (worth + 1), ranks, ratios[order]))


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
