"""The photons of a source region and of its background region, in the order of their arrival."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.stats.kernels.intervals import BANDS, Tallies
from faintfit.stats.timing.clock import Clock

_BINS = (4, 16, 64, 256)
_STEADY_WITHIN = 2.0  # σ of χ²


@dataclass(frozen=True, eq=False)
class Stream:
    """One region's photons. `channel` must grow with the energy."""

    clock: Clock
    time: Floats
    channel: Ints
    live: Floats  # as `Clock.spread` gives it

    @classmethod
    def of(cls, clock: Clock, time: Floats, channel: Ints) -> "Stream":
        order = np.argsort(time, kind="stable")
        return cls(clock, time[order], channel[order], clock.spread(time[order]))

    def __len__(self) -> int:
        return len(self.time)

    def thinned(self, share: float) -> "Stream":
        """Keep about this share of the photons, at random but always the same."""
        kept = np.random.default_rng(0).random(len(self)) < share
        return Stream.of(self.clock, self.time[kept], self.channel[kept])

    def between(self, start: float, stop: float) -> slice:
        return slice(*np.searchsorted(self.time, [start, stop]).tolist())

    def counts(self, edges: Floats) -> Ints:
        """Count the photons between these times. One on the last of them counts too."""
        return np.diff(
            np.r_[
                np.searchsorted(self.time, edges[:-1]),
                np.searchsorted(self.time, edges[-1], "right"),
            ]
        )

    @cached_property
    def seems_steady(self) -> bool:
        """Whether the counts scatter no more than they should, in long bins and in short ones."""
        edges = np.linspace(0, self.clock.exposure, _BINS[-1] + 1)
        counts = np.diff(np.searchsorted(self.live, edges))
        for bins in _BINS:
            spread = bins * counts.reshape(bins, -1).sum(axis=1).var() / max(len(self) / bins, 1e-9)
            if spread > bins - 1 + _STEADY_WITHIN * math.sqrt(2 * (bins - 1)):
                return False
        return True


def band_limits(channels: Ints) -> Ints:
    """Choose the first channels of the middle and the hard band, so that the three are alike."""
    ordered = np.sort(channels)
    thirds = np.array([1, 2]) * len(ordered) / 3
    limits = ordered[thirds.astype(int)]
    below, above = (np.searchsorted(ordered, limits, side) for side in ("left", "right"))
    return limits + (above - thirds < thirds - below)


def band_members(channels: Ints, limits: Ints) -> Mask:
    """Mark the photons of each band, as (bands, photons)."""
    members = np.searchsorted(limits, channels, "right") == np.arange(-1, BANDS - 1)[:, None]
    members[0] = True
    return members


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The photons of a source region, and those of a background region that was watched with it.

    `ratio` turns the background region's rate into that which is expected in the source region.
    """

    on: Stream
    off: Stream | None = None
    ratio: float = 0.0

    @cached_property
    def frame_starts(self) -> Floats:
        return self.on.clock.frame_starts(self.on.time)

    @cached_property
    def _off_live(self) -> Floats:
        """The background region's live seconds at each photon of the source region."""
        assert self.off is not None
        return self.off.clock.spread(self.on.time)

    def with_channels(self, channels: Ints) -> "Arrivals":
        """Return a copy in which the source region's photons have other energies."""
        other = replace(self, on=replace(self.on, channel=channels))
        kept = ("frame_starts", "_off_live")
        vars(other).update({name: it for name, it in vars(self).items() if name in kept})
        return other

    def background(self, edges: Floats) -> tuple[Floats, Floats]:
        """Return the background between these times, and what one count stands for there."""
        if self.off is None:
            return np.zeros(len(edges) - 1), np.zeros(len(edges) - 1)
        ours, theirs = (np.diff(each.clock.live_at(edges)) for each in (self.on, self.off))
        counts = self.off.counts(edges)
        # While the background region was not watched, its mean rate stands in.
        is_unwatched = theirs < 0.1 * ours * self.off.clock.exposure / self.on.clock.exposure
        theirs = np.where(is_unwatched, self.off.clock.exposure, np.maximum(theirs, 1e-9))
        scales = self.ratio * ours / theirs
        return scales * np.where(is_unwatched, len(self.off), counts), scales

    def tallies(self, start: float = -np.inf, stop: float = np.inf) -> Tallies:
        """Sum up the photons between two times, of which there must be some, as if steady."""
        own = self.on.between(start, stop)
        begin, end = self.on.clock.live_at([start, stop])
        live = np.clip(np.r_[begin, self.on.live[own], end], begin, end) - begin
        limits = band_limits(self.on.channel[own])
        members = np.zeros((BANDS, len(live)))
        members[:, 1:-1] = band_members(self.on.channel[own], limits)
        counts = np.cumsum(members, axis=1) - members / 2
        shares = np.tile(live / max(live[-1], 1e-300), (BANDS, 1))
        if self.off is None:
            nothing = np.zeros(0, np.int64), np.zeros(0), np.zeros((BANDS, 1))
            return Tallies(counts, shares, live, live, *nothing, 0.0, True)
        theirs = self.off.between(start, stop)
        begin, end = self.off.clock.live_at([start, stop])
        off_live = np.clip(np.r_[begin, self._off_live[own], end], begin, end) - begin
        off = np.clip(self.off.live[theirs], begin, end) - begin
        before = np.append(np.searchsorted(off, off_live[:-1]), len(off))
        off_counts = np.zeros((BANDS, len(off) + 1))
        np.cumsum(band_members(self.off.channel[theirs], limits), axis=1, out=off_counts[:, 1:])
        ratio = self.ratio * float(end > begin)
        return Tallies(
            counts, shares, live, off_live, before, off, off_counts, ratio, self.off.seems_steady
        )
