"""What a likelihood in energy and time needs to know of its observations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.in_time import arrivals_of, cells_in_order_of_arrival, required_clock
from faintfit.data.selection import Selection
from faintfit.models.components.light_curve import Outburst, Watch
from faintfit.stats.timing.arrivals import Arrivals, band_limits
from faintfit.stats.timing.blocks import burst_ends, find_blocks
from faintfit.stats.timing.chances import FEWEST_PHOTONS, departures

# A photon's cell is this share of its channel, so small that the likelihood is the unbinned one.
CELL = 2.0**-30
_MOST_BACKGROUND_BLOCKS = 200
_BORROWED = 3.0  # photons with the mean spectrum, which steady the colour of a short block


@dataclass(frozen=True, eq=False)
class BackgroundCurve:
    """The background's rate over its mean, as (bands, blocks), between `edges` in live seconds."""

    edges: Floats
    limits: Ints  # the first channel of each band but the softest
    rates: Floats

    @classmethod
    def of(cls, arrivals: Arrivals) -> "BackgroundCurve":
        """Find the blocks of the background region. Without one, the background is steady."""
        clock, off = arrivals.on.clock, arrivals.off
        if off is None or len(off) < FEWEST_PHOTONS:
            return cls(np.array([0.0, clock.exposure]), np.zeros(0, np.int64), np.ones((1, 1)))
        inner, limits = (
            find_blocks(Arrivals(off), _MOST_BACKGROUND_BLOCKS)[1:-1],
            band_limits(off.channel),
        )
        counts = np.zeros((3, len(inner) + 1))
        places = (
            np.searchsorted(limits, off.channel, "right"),
            np.searchsorted(inner, off.time, "right"),
        )
        np.add.at(counts, places, 1.0)
        in_blocks, colour = (
            counts.sum(axis=0),
            (counts.sum(axis=1, keepdims=True) + 1) / (len(off) + 3),
        )
        counts = (in_blocks + 0.5) * (counts + _BORROWED * colour) / (in_blocks + _BORROWED)
        times = np.r_[-np.inf, inner, np.inf]
        rates, edges = counts / np.diff(off.clock.live_at(times)), clock.live_at(times)
        return cls(edges, limits, rates * (clock.exposure / (rates @ np.diff(edges)))[:, None])

    def bands(self, channels: Ints) -> Ints:
        return np.searchsorted(self.limits, channels, "right")

    def at(self, live: Floats) -> Floats:
        """Return the relative rates at these live seconds, as (bands, times)."""
        return self.rates[:, np.searchsorted(self.edges[1:-1], live, "right")]

    def shares(self, live: Floats) -> Floats:
        """Return the shares of the background between these live seconds, as (bands, bins)."""
        passed = np.cumsum(np.pad(self.rates * np.diff(self.edges), ((0, 0), (1, 0))), axis=1)
        return np.diff([np.interp(live, self.edges, each) for each in passed]) / self.edges[-1]


def _outbursts(arrivals: Arrivals, zero: float) -> list[Outburst]:
    """Describe each block that is brighter than its neighbours, the clearest first."""
    if len(arrivals.on) < FEWEST_PHOTONS:
        return []
    edges = find_blocks(arrivals)
    if is_steady := len(edges) == 2:
        edges = np.union1d(edges, burst_ends(arrivals, departures(arrivals.tallies())[1]))
    seconds, counts = np.diff(arrivals.on.clock.live_at(edges)), arrivals.on.counts(edges)
    rates = (counts - arrivals.background(edges)[0]) / seconds
    excess, around = rates - rates.min(), np.pad(rates, 1, constant_values=-np.inf)
    peaks, found = np.flatnonzero((rates > around[:-2]) & (rates >= around[2:])), []
    for peak in peaks[np.argsort(-(excess * seconds / np.sqrt(counts + 1))[peaks])]:
        first = last = int(peak)
        while first > 1 and rates[first] > rates[first - 1] > rates[first - 2]:
            first -= 1
        while last + 1 < len(rates) and rates[last + 1] < rates[last]:
            last += 1
        own = edges[peak + 1] - edges[peak]
        decay = excess[peak : last + 1] @ seconds[peak : last + 1] / max(excess[peak], 1e-300)
        rise = edges[peak] - edges[first] + own / 5
        spacing = (
            seconds.sum() / counts.sum() if is_steady else seconds[peak] / max(counts[peak], 1)
        )
        found.append(Outburst(*map(float, (edges[first] - zero, rise, decay or own, spacing))))
    return found


class Timing:
    """Each selection's good time, its arrivals with their cells, and its background's curve."""

    def __init__(self, selections: Sequence[Selection]) -> None:
        what = "a model with flare or fading"
        self.watch = Watch.of([required_clock(each.observation, what) for each in selections])
        self.arrivals = [each for each in map(arrivals_of, selections) if each is not None]
        self.backgrounds = list(map(BackgroundCurve.of, self.arrivals))
        self.cells = list(map(cells_in_order_of_arrival, selections))

    @cached_property
    def outbursts(self) -> list[Outburst]:
        return _outbursts(max(self.arrivals, key=lambda it: len(it.on)), self.watch.zero)

    def background_shares(self, spectrum: int) -> Floats:
        """Return the share of its channel's background that lies in each photon's cell."""
        on, curve = self.arrivals[spectrum].on, self.backgrounds[spectrum]
        return CELL * curve.at(on.live)[curve.bands(on.channel), np.arange(len(on))]
