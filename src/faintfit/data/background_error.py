"""How uncertain the background of one or more spectra is."""

from collections.abc import Sequence

import numpy as np

from faintfit.data.selection import Selection

# The `background_noise` up to which the default holds a background fixed. It narrows an interval
# by half as much.
MOST_FIXED_NOISE = 0.05


def _total(selections: Sequence[Selection]) -> float:
    return float(np.concatenate([each.background for each in selections]).sum())


def background_scale(selections: Sequence[Selection]) -> float:
    """The scale of one measured background with the same mean and variance as the total.

    It is 0 if the background is known. Each region is credited with one more count than it
    holds, so that one which happens to be empty still shows how little it says.
    """
    mean, variance = _total(selections), 0.0
    for selection in selections:
        scale = selection.background_scale
        variance += float(scale @ selection.background + scale.mean() ** 2)
        mean += float(scale.mean())
    return variance / mean if variance else 0.0


def background_noise(selections: Sequence[Selection]) -> float:
    """The variance of the background's estimate, as a share of that of the counts."""
    counts = sum(int(each.counts.sum()) for each in selections)
    return background_scale(selections) * _total(selections) / max(counts, 1)


def background_systematic(selections: Sequence[Selection]) -> float:
    """The log-normal width of the total background, to which each spectrum's adds independently."""
    widths = np.array([selection.systematic for selection in selections])
    totals = np.array([selection.background.sum() for selection in selections])
    if not totals.any():
        return float(widths.max())
    return float(np.linalg.norm(widths * totals / totals.sum()))


def total_variance(selections: Sequence[Selection]) -> float:
    """The variance of the net counts, from the counts themselves and the background's errors."""
    counts = max(sum(int(each.counts.sum()) for each in selections), 1)
    of_scale = (background_systematic(selections) * _total(selections)) ** 2
    return counts * (1 + background_noise(selections)) + of_scale
