"""Simulate the scores that steady sources reach in the scan for changes. It takes 5 minutes.

Run it after any change to `faintfit/stats/kernels/intervals.py`.
"""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from faintfit.stats.kernels.intervals import scan
from faintfit.stats.timing import chances
from faintfit.stats.timing.arrivals import Arrivals, Stream
from faintfit.stats.timing.clock import Clock

SIZES = (*range(2, 11), 12, 15, 20, 30, 50, 100, 200, 500, 1500, 5000, 15_000, 50_000)
CHANCES = (0.999, 0.99, 0.9, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0.004, 0.0015)
EXPOSURE = 1e7


def quantiles(size):
    rng, clock = np.random.default_rng(size), Clock.of_intervals([0, EXPOSURE])
    scores = []
    for _ in range(max(min(60_000, 100_000_000 // size), 6000)):
        stream = Stream.of(clock, np.sort(rng.uniform(0, EXPOSURE, size)), rng.permutation(size))
        scores.append([each.score for each in scan(Arrivals(stream).tallies())])
    return np.quantile(scores, 1 - np.array(CHANCES), axis=0).T


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        change, burst = np.stack(list(pool.map(quantiles, SIZES[::-1]))[::-1], axis=1)
    path = Path(chances.__file__).with_name("scan_scores.npz")
    np.savez(path, sizes=SIZES, chances=CHANCES, change=change.round(3), burst=burst.round(3))
