"""Cut an observation into blocks in which the source is steady.

Any block in which the scan finds a change is cut there, the clearest first. Each cut is then moved
to its best place between its neighbours, and is removed if the two blocks that it parts pass for
one. So a steady stretch is cut with the scan's own chance of a false alarm.
"""

import math
from functools import cache
from itertools import pairwise

import numpy as np

from faintfit.arrays import Floats
from faintfit.stats.kernels.intervals import BANDS, rises
from faintfit.stats.timing.arrivals import Arrivals, band_limits
from faintfit.stats.timing.chances import (
    FALSE_ALARMS,
    FEWEST_PHOTONS,
    NO_DEPARTURE,
    Departure,
    departures,
)

MOST_BLOCKS = 50
_MOST_PHOTONS = 100_000  # Of more, a sample is searched.
_SPARE = 10  # cuts beyond the most, from which the clearest are then kept
_SPECTRUM_COST = 4.0  # in χ², for letting three bands change in place of one rate


class _Cutter:
    """Finds and places cuts, and remembers what it has found of each stretch."""

    def __init__(self, arrivals: Arrivals) -> None:
        self._arrivals, self._clock = arrivals, arrivals.on.clock
        self.change = cache(self._change)
        self.best_cut = cache(self._best_cut)

    def _change(self, start: float, stop: float) -> Departure:
        own = self._arrivals.on.between(start, stop)
        if own.stop - own.start < FEWEST_PHOTONS:
            return NO_DEPARTURE
        found = departures(self._arrivals.tallies(start, stop))[0]
        return Departure(found.log_p, own.start + found.first, own.start + found.stop)

    def beside(self, photon: int, side: int, reach: float) -> float:
        """Find the edge of a frame about `reach` live seconds before (−1) or after a photon's.

        It lies no further than half way to the next photon on that side.
        """
        clock, starts = self._clock, self._arrivals.frame_starts
        edge = starts[photon] + clock.frame * (side > 0)
        other = np.searchsorted(starts, starts[photon], "right" if side > 0 else "left") - (
            side < 0
        )
        if 0 <= other < len(starts):
            furthest = starts[other] + clock.frame * (side < 0)
        else:
            furthest = clock.span[side > 0]
        if side * (furthest - edge) <= 0:
            return float(edge + furthest) / 2
        here, there = clock.live_at([edge, furthest])
        wanted = clock.time_at(here + side * min(reach, abs(there - here) / 2))
        seconds = np.clip(side * (wanted - edge), 0.0, side * (furthest - edge))
        return float(edge + side * math.floor(seconds / clock.frame) * clock.frame)

    def around(self, found: Departure) -> list[float]:
        """Place the two cuts that enclose the photons of a departure."""
        live = self._arrivals.on.live
        spacing = (live[found.stop - 1] - live[found.first]) / max(found.stop - found.first - 1, 1)
        return [self.beside(found.first, -1, spacing), self.beside(found.stop - 1, 1, spacing)]

    def _best_cut(self, start: float, stop: float) -> float | None:
        """Find where one step of rate or spectrum best describes a stretch."""
        own = self._arrivals.on.between(start, stop)
        if own.start == own.stop:
            return None
        tallies = self._arrivals.tallies(start, stop)
        sigmas = np.empty((BANDS, own.stop - own.start))
        rises(tallies, sigmas)
        of_rate, of_bands = sigmas[0] ** 2, np.square(sigmas[1:]).sum(axis=0) - _SPECTRUM_COST
        index, band = int(of_rate.argmax()), 0
        if of_bands.max() > of_rate.max():
            index, channels = int(of_bands.argmax()), self._arrivals.on.channel[own]
            band = 1 + int(np.searchsorted(band_limits(channels), channels[index], "right"))
        # The photon goes to the side on which its kind is more frequent.
        before, passed = tallies.counts[0, index + 1], max(tallies.live[index + 1], 1e-9)
        after, left = tallies.counts[0, -1] - before, max(tallies.live[-1] - passed, 1e-9)
        reach = 1 / max(abs(after / left - before / passed), 1e-300)
        cut = self.beside(own.start + index, -1 if sigmas[band, index] > 0 else 1, reach)
        return cut if self.parts(start, cut, stop) else None

    def parts(self, start: float, cut: float, stop: float) -> bool:
        """Whether a cut leaves over a quarter of a frame's good time on both sides."""
        seconds = np.diff(self._clock.live_at([start, cut, stop]))
        return bool(seconds.min() > self._clock.frame / 4)

    def settled(self, edges: list[float], which: range) -> list[float]:
        """Move each of these cuts to its best place between its neighbours."""
        edges = list(edges)
        for index in which:
            if 0 < index < len(edges) - 1:
                better = self.best_cut(edges[index - 1], edges[index + 1])
                edges[index] = edges[index] if better is None else better
        return edges

    def with_more(self, edges: list[float], threshold: float) -> list[float] | None:
        """Cut the block that has the clearest change, if any has one below this ln p."""
        found = [self.change(*ends) for ends in pairwise(edges)]
        for index in sorted(range(len(found)), key=lambda it: found[it].log_p):
            if found[index].log_p >= threshold or found[index] is NO_DEPARTURE:
                break
            start, stop = edges[index : index + 2]
            own, change = self._arrivals.on.between(start, stop), found[index]
            is_inner = change.first > own.start, change.stop < own.stop
            cuts = [cut for cut, inner in zip(self.around(change), is_inner, strict=True) if inner]
            if len(cuts) < 2:
                cuts = list(filter(None, [self.best_cut(start, stop)])) or cuts
            before = edges[: index + 1]
            for cut in cuts:
                if self.parts(before[-1], cut, stop):
                    before.append(cut)
            if len(before) > index + 1:
                return self.settled(before + edges[index + 1 :], range(index + 1, len(before)))
        return None

    def with_fewer(self, edges: list[float], threshold: float) -> list[float] | None:
        """Remove the weakest cut, if its two blocks together have no change below this ln p."""
        chances = [self.change(*ends).log_p for ends in zip(edges, edges[2:], strict=False)]
        if not chances or max(chances) < threshold:
            return None
        index = 1 + int(np.argmax(chances))
        return self.settled(edges[:index] + edges[index + 1 :], range(index - 1, index + 1))


def _whole(arrivals: Arrivals) -> list[float]:
    first, last = arrivals.on.clock.span
    return [first, float(np.nextafter(last, np.inf))]  # a photon at the very end is good


def _closed(edges: list[float], arrivals: Arrivals) -> Floats:
    return np.array([*edges[:-1], arrivals.on.clock.span[1]])


def find_blocks(arrivals: Arrivals, most: int = MOST_BLOCKS) -> Floats:
    """Return the times that bound the blocks. Of more than the `most`, the weakest are joined."""
    if (share := _MOST_PHOTONS / max(len(arrivals.on), 1)) < 1:
        on, off = arrivals.on.thinned(share), arrivals.off and arrivals.off.thinned(share)
        arrivals = Arrivals(on, off or None, arrivals.ratio)
    cutter, edges, threshold = _Cutter(arrivals), _whole(arrivals), math.log(FALSE_ALARMS)
    while len(edges) <= most + _SPARE and (more := cutter.with_more(edges, threshold)):
        edges = more
    edges = cutter.settled(edges, range(len(edges)))
    while fewer := cutter.with_fewer(edges, -np.inf if len(edges) > most + 1 else threshold):
        edges = fewer
    return _closed(edges, arrivals)


def best_blocks(arrivals: Arrivals, number: int) -> Floats:
    """Search as `find_blocks` does, but for so many blocks, however weak their changes are."""
    cutter, edges = _Cutter(arrivals), _whole(arrivals)
    while len(edges) <= number and (more := cutter.with_more(edges, np.inf)):
        edges = more
    edges = cutter.settled(edges, range(len(edges)))
    while len(edges) > number + 1 and (fewer := cutter.with_fewer(edges, -np.inf)):
        edges = fewer
    return _closed(edges, arrivals)


def burst_ends(arrivals: Arrivals, burst: Departure) -> tuple[float, float]:
    """Return the times that best bound a brightening which the scan has found."""
    cutter, (first, last) = _Cutter(arrivals), _whole(arrivals)
    start, stop = cutter.around(burst)
    start, stop = start if burst.first else first, stop if burst.stop < len(arrivals.on) else last
    edges = sorted({first, start, stop, last})
    edges = cutter.settled(edges, range(len(edges)))
    return edges[start > first], min(edges[-1 - (stop < last)], arrivals.on.clock.span[1])
