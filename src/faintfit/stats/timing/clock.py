"""When a region was observed: the live seconds that have passed by each time, and the frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from faintfit.arrays import Floats

SHORTEST_FRAME = 1e-4  # seconds. Mission times are too large to tell much shorter ones apart.


@dataclass(frozen=True, eq=False)
class Clock:
    """The live time of a region, which grows linearly between knots and stands still in gaps.

    Attributes:
        times: the knots, in the seconds of the event list's TIME column.
        live: the live seconds that have passed by each knot.
        start: the observation's TSTART.
        frame: the seconds for which the detector collects photons before it is read.
        lead: by how much a frame begins before the time that all its photons are given. None if
            photons have times of their own.
    """

    times: Floats
    live: Floats
    start: float = 0.0
    frame: float = SHORTEST_FRAME
    lead: float | None = None

    @classmethod
    def of_intervals(cls, rows: ArrayLike, live_share: float = 1.0) -> "Clock":
        """Make the clock of ascending (start, stop) rows that do not overlap."""
        rows = np.asarray(rows, float).reshape(-1, 2)
        passed = np.append(0.0, np.cumsum(rows[:, 1] - rows[:, 0])) * live_share
        return cls(rows.ravel(), np.repeat(passed, 2)[1:-1])

    @classmethod
    def added(cls, clocks: Sequence["Clock"], weights: ArrayLike) -> "Clock":
        """Make the weighted sum of several clocks, with the frames of the first."""
        times = np.unique(np.concatenate([each.times for each in clocks]))
        live = np.asarray(weights) @ np.array([each.live_at(times) for each in clocks])
        return replace(clocks[0], times=times, live=live)

    @property
    def exposure(self) -> float:
        return float(self.live[-1])

    @cached_property
    def stretches(self) -> Floats:
        """The rows (start, stop, live share) between the knots, without the gaps."""
        passed, elapsed = np.diff(self.live), np.diff(self.times)
        on = np.flatnonzero((passed > 0) & (elapsed > 0))
        return np.column_stack([self.times[on], self.times[on + 1], passed[on] / elapsed[on]])

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last moment of good time."""
        return float(self.stretches[0, 0]), float(self.stretches[-1, 1])

    def live_at(self, times: ArrayLike) -> Floats:
        return np.interp(np.asarray(times, float), self.times, self.live)

    def time_at(self, live: ArrayLike) -> Floats:
        """The times by which so many live seconds have passed. The inverse of `live_at`."""
        ends = self.stretches[:, :2].ravel()
        return np.interp(np.asarray(live, float), self.live_at(ends), ends)

    def during(self, rows: ArrayLike) -> "Clock":
        """Return the clock that runs only within these ascending (start, stop) rows."""
        ends = np.clip(np.ravel(rows), self.times[0], self.times[-1])
        times = np.union1d(self.times, ends)
        is_inside = np.searchsorted(ends, times[:-1], side="right") % 2
        live = np.append(0.0, np.cumsum(np.diff(self.live_at(times)) * is_inside))
        return replace(self, times=times, live=live)

    def share_between(self, start: float, stop: float) -> float:
        """Return the share of the live time that lies between two times."""
        return self.during((start, stop)).exposure / self.exposure

    def frame_starts(self, times: Floats) -> Floats:
        """Find when the frame of each of these ascending times began.

        Times of their own are sorted into frames that are counted from TSTART.
        """
        if self.lead is None:
            return self.start + np.floor((times - self.start) / self.frame) * self.frame
        # Chips are read one after another, so one frame's times may differ a little.
        is_first = np.diff(times, prepend=-np.inf) > self.frame / 4
        return times[is_first][np.cumsum(is_first) - 1] - self.lead

    def spread(self, times: Floats) -> Floats:
        """Spread the photons of each frame evenly over it, and return their live seconds."""
        starts = self.frame_starts(times)
        first, stop = (np.searchsorted(starts, starts, side) for side in ("left", "right"))
        before, after = self.live_at(starts), self.live_at(starts + self.frame)
        shares = (np.arange(len(times)) - first + 0.5) / (stop - first)
        # Frames of several chips may overlap.
        return np.maximum.accumulate(before + shares * (after - before))
