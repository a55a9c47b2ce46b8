"""A background that is fitted with the source: bins with a free level each, and a shape inside.

A level for every channel would be the W statistic, which is biased where channels are empty.

Wider bins would miss real structure, and the noise of narrower ones would be mistaken for source
counts. Inside a bin, the background follows power laws between the bins' middles.
"""

import math
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.smoothing import smooth

# Of a background region with M counts, a bin holds this times √M (1 + scale). Wider bins miss real
# structure, and the noise of narrower ones is taken for the source's; either biases a fit.
_COUNTS_IN_BIN = 0.6
_NARROWEST = 2.0  # in units of κ √E, which is about the resolution
# A region without counts is credited with these, so that it still shows how little it says.
LEAST_COUNTS = 0.5
# A known background stands as if it had been measured with so many.
KNOWN_COUNTS = 1e9


@dataclass(frozen=True, eq=False)
class BackgroundBins:
    edges: Ints  # indices among the channels in use
    counts: Floats  # of the background region

    @classmethod
    def known(cls, channels: int) -> "BackgroundBins":
        return cls(np.array([0, channels]), np.array([KNOWN_COUNTS]))

    def totals(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.edges[:-1], axis=-1)

    def spread(self, values: Floats) -> Floats:
        """Repeat each bin's value in each of its channels."""
        return np.repeat(values, np.diff(self.edges), axis=-1)


def choose_bins(
    counts: Floats, lo: Floats, hi: Floats, kappa: float, scale: float
) -> BackgroundBins:
    """Choose bins that hold enough background `counts`, and are no finer than the resolution."""
    enough = max(_COUNTS_IN_BIN * math.sqrt(counts.sum()) * (1 + scale), 2.0)
    resolution = kappa * np.sqrt(np.maximum(hi, 1e-3))
    by_width = (hi - lo) / np.maximum(_NARROWEST * resolution, 1e-12)
    shares = np.minimum(smooth(counts, lo, hi, 2 * kappa) / enough, by_width)
    running = np.cumsum(np.minimum(shares, 1.0))
    number = max(round(running[-1]), 1)
    wanted = np.searchsorted(running, running[-1] * np.arange(1, number) / number) + 1
    below, edges = np.append(0.0, np.cumsum(counts)), [0]
    for edge in wanted.tolist():
        if min(below[edge] - below[edges[-1]], below[-1] - below[edge]) >= min(enough / 3, 5):
            edges.append(edge)
    edges.append(len(counts))
    return BackgroundBins(np.array(edges), np.maximum(np.diff(below[edges]), LEAST_COUNTS))


def smooth_shape(bins: BackgroundBins, lo: Floats, hi: Floats) -> Floats:
    """Share each bin's counts among its channels, along power laws between the bins' middles.

    Only the bins' totals enter. Noise inside a bin would be taken for the source's smoothness.
    """
    widths = np.maximum(hi - lo, 1e-9)
    places = np.log(np.maximum((lo + hi) / 2, 1e-3))
    middles = bins.totals(places * widths) / bins.totals(widths)
    shape = widths * np.exp(np.interp(places, middles, np.log(bins.counts / bins.totals(widths))))
    return shape * bins.spread(bins.counts / bins.totals(shape))
