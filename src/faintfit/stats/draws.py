"""Many simulated data sets from one spectrum, in the kernel's layout."""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.datasets import DataSets

_GUIDE = 2048


def draw_channels(mean: Floats, size: int, rng: np.random.Generator) -> Ints:
    """`size` channels with chances in proportion to `mean`, by inverting its running sum."""
    running = np.cumsum(mean, dtype=float)
    running /= running[-1] or 1.0
    uniform = rng.random(size)
    if size < _GUIDE:
        return np.searchsorted(running, uniform, side="right")
    # A guide table answers most look-ups without a binary search.
    guide = np.searchsorted(running, np.arange(_GUIDE) / _GUIDE, side="right")
    channels = guide[(uniform * _GUIDE).astype(np.intp)]
    further = np.flatnonzero(running[channels] <= uniform)
    channels[further] = np.searchsorted(running, uniform[further], side="right")
    return channels


def draw_data_sets(
    mean: Floats, backgrounds: Floats, size: int, rng: np.random.Generator
) -> DataSets:
    """Poisson data from `mean`, to be fitted with the rows of `backgrounds` in turn."""
    expected = float(mean.sum())
    if expected > len(mean):
        return DataSets.from_counts(rng.poisson(mean, (size, len(mean))), backgrounds)
    starts = np.concatenate([[0], np.cumsum(rng.poisson(expected, size))])
    return DataSets.from_events(draw_channels(mean, int(starts[-1]), rng), starts, backgrounds)
