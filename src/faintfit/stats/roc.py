"""Receiver-operator characteristics of a score that is high for the second of two classes."""

import numpy as np
from numpy.typing import ArrayLike

from faintfit.arrays import Floats


def roc_curve(first: ArrayLike, second: ArrayLike) -> tuple[Floats, Floats]:
    """False and true positive rates from (0, 0) to (1, 1), one point for each distinct score."""
    low, high = np.sort(first), np.sort(second)
    thresholds = np.unique(np.concatenate([low, high]))[::-1]
    false, true = (
        np.concatenate([[0.0], 1 - np.searchsorted(scores, thresholds) / len(scores)])
        for scores in (low, high)
    )
    return false, true


def _share_below(scores: Floats, others: Floats) -> Floats:
    """For each score, the share of the sorted `others` below it; a tie counts half."""
    below = np.searchsorted(others, scores, "left") + np.searchsorted(others, scores, "right")
    return below / (2 * len(others))


def area_under_curve(first: ArrayLike, second: ArrayLike) -> tuple[float, float]:
    """The area under the curve, and its standard error.

    The area is P(second > first) + ½ P(second = first), so larger is better. The error is
    DeLong's, from the variance of each score's place in the other class.
    """
    low, high = np.sort(first), np.sort(second)
    wins, losses = _share_below(high, low), _share_below(low, high)
    variance = sum(np.var(share) / max(len(share) - 1, 1) for share in (wins, losses))
    return float(wins.mean()), float(np.sqrt(variance))
