"""Simulated counts: one spectrum, or many data sets in the kernel's layout.

The two samplers are those of Arzner et al. (2007, section 5).
Both take the expected counts in each channel and return the channel of each event, ascending.
`np.bincount(events, minlength=len(expected))` makes the spectrum.
"""

import numpy as np
from numpy.typing import ArrayLike

from faintfit.arrays import Floats, Ints
from faintfit.errors import InputError
from faintfit.stats.kernels.datasets import DataSets

_GUIDE = 2048
_BATCH = 1 << 20  # random points held at once by the rejection method


def _checked(expected: ArrayLike) -> Floats:
    rates = np.asarray(expected, dtype=np.float64)
    if rates.ndim != 1 or rates.size == 0 or not np.all(np.isfinite(rates) & (rates >= 0)):
        raise InputError(
            "expected counts cannot be sampled. Give one finite number, 0 or more, a channel."
        )
    return rates


def sample_inversion(expected: ArrayLike, rng: np.random.Generator) -> Ints:
    """Map a unit-rate Poisson process through the inverse of the cumulative expected counts.

    Every gap between arrivals is a fresh exponential number. (The paper's pseudo-code uses its
    first number twice, which is not a Poisson process.)
    """
    cumulative = np.cumsum(_checked(expected))
    total = cumulative[-1]
    block = int(total + 3 * np.sqrt(total)) + 1
    arrivals = np.cumsum(rng.standard_exponential(block))
    while arrivals[-1] < total:
        more = arrivals[-1] + np.cumsum(rng.standard_exponential(block))
        arrivals = np.concatenate([arrivals, more])
    return np.searchsorted(cumulative, arrivals[arrivals < total], side="right")


def sample_rejection(expected: ArrayLike, rng: np.random.Generator) -> Ints:
    """Scatter a Poisson number of points over a box around the spectrum; keep those under it."""
    rates = _checked(expected)
    ceiling = rates.max()
    points = int(rng.poisson(ceiling * rates.size))
    kept = [np.zeros(0, dtype=np.int64)]
    for done in range(0, points, _BATCH):
        channels = rng.integers(rates.size, size=min(_BATCH, points - done))
        kept.append(channels[ceiling * rng.random(channels.size) < rates[channels]])
    return np.sort(np.concatenate(kept))


SAMPLERS = {"inversion": sample_inversion, "rejection": sample_rejection}


def draw_channels(mean: Floats, size: int, rng: np.random.Generator) -> Ints:
    """Draw `size` channels with chances in proportion to `mean`, by inverting its running sum."""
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
    """Draw Poisson data from `mean`, to be fitted with the rows of `backgrounds` in turn."""
    expected = float(mean.sum())
    if expected > len(mean):
        return DataSets.from_counts(rng.poisson(mean, (size, len(mean))), backgrounds)
    starts = np.concatenate([[0], np.cumsum(rng.poisson(expected, size))])
    return DataSets.from_events(draw_channels(mean, int(starts[-1]), rng), starts, backgrounds)
