"""Find the times of high background in a light curve."""

import numpy as np

from faintfit.arrays import Floats
from faintfit.formats.events import intervals

_SHORTEST_BIN = 100.0  # seconds
_COUNTS_A_BIN = 25
_MOST_BINS = 10**6
_FALSE_ALARM = 0.00135  # a one-sided 3 sigma
# With thousands of counts a bin, 3 sigma alone would also cut a harmless drift.
_LEAST_EXCESS = 1.2


def find_flares(times: Floats, good: Floats, bin_seconds: float | None = None) -> Floats | None:
    """Find the intervals in which background events came too fast, or None if they are too few.

    Bins hold equal amounts of good time. The quiet level starts from the lower quartile, so that
    it is found even if most of the time flares, and is then the mean of the bins not cut.
    """
    from scipy.special import pdtrc

    times = times[intervals.covers(good, times)]
    total = intervals.duration(good)
    if bin_seconds is None:
        bin_seconds = max(_SHORTEST_BIN, _COUNTS_A_BIN * total / max(len(times), 1))
    bins = round(min(total / bin_seconds, _MOST_BINS))
    if bins < 4:
        return None
    elapsed = np.r_[0.0, np.cumsum(good[:, 1] - good[:, 0])]
    steps = np.arange(bins) * (total / bins)
    interval = np.searchsorted(elapsed, steps, side="right") - 1
    edges = np.r_[good[interval, 0] + steps - elapsed[interval], good[-1, 1]]
    counts = np.histogram(times, edges)[0]

    level, flaring = max(float(np.quantile(counts, 0.25)), 1.0), np.zeros(bins, bool)
    for _ in range(100):
        unlikely = pdtrc(np.maximum(counts - 1, 0), level) < _FALSE_ALARM
        flaring = unlikely & (counts > max(_LEAST_EXCESS * level, 1))
        level, previous = float(counts[~flaring].mean()), level
        if level == previous:
            break
    return intervals.merged(np.column_stack([edges[:-1], edges[1:]])[flaring])
