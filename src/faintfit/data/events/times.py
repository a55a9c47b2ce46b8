"""The time from which events are taken, and the exposure that it gives."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from faintfit.arrays import Floats, Ints
from faintfit.errors import InputError
from faintfit.formats.events import intervals
from faintfit.formats.events.event_list import EventTable
from faintfit.formats.events.good_time import GoodTime


@dataclass(frozen=True, eq=False)
class Timeline:
    """An event list's good time on each chip, narrowed to `windows`."""

    events: EventTable
    windows: Floats | None = None

    def narrowed(self, windows: Floats) -> "Timeline":
        if self.events.time is None or not self.events.good_time:
            raise InputError(
                f"{self.events.name}: lacks a TIME column, or good time intervals. "
                "Leave out --time and --remove-flares."
            )
        if self.windows is not None:
            windows = intervals.intersection(self.windows, windows)
        return replace(self, windows=windows)

    def within(self, requested: ArrayLike) -> "Timeline":
        """Keep these windows, in seconds of TIME. Times far before TSTART count from it."""
        try:
            windows = np.array(requested, float).reshape(-1, 2)
        except (TypeError, ValueError):
            windows = np.full((1, 2), np.nan)
        if not (windows[:, 0] < windows[:, 1]).all():
            raise InputError("--time: needs a start and a later stop. Give both, in seconds.")
        start = self.events.start
        self.narrowed(windows[:0])  # refuses a file without times
        spans = intervals.merged(np.vstack([g.intervals for g in self.events.good_time.values()]))
        relative = np.column_stack([windows[:, 1] <= start] * 2)
        # Where the clock dwarfs the observation, "5000 1e9" also starts 5000 s into it.
        if len(spans) and spans[-1, 1] < 1.5 * start:
            relative |= windows < start / 2
        windows[relative] += start
        for window in windows if len(spans) else ():
            if not len(intervals.intersection(spans, window)):
                raise InputError(
                    f"{self.events.name}: has no good time from {window[0]:.1f} to "
                    f"{window[1]:.1f}. Choose --time between {spans[0, 0]:.1f} and "
                    f"{spans[-1, 1]:.1f}, or between {spans[0, 0] - start:.0f} and "
                    f"{spans[-1, 1] - start:.0f} seconds from the start."
                )
        return self.narrowed(intervals.merged(windows))

    def by_chip(self, rows: Ints) -> list[tuple[GoodTime, Ints]]:
        """Return each chip's good time, with those of `rows` that fell on the chip during it."""
        events = self.events
        groups: list[tuple[GoodTime, Ints]]
        if events.chip is None or list(events.good_time) == [None]:
            groups = [(good, rows) for good in list(events.good_time.values())[:1]]
        else:
            chips = events.chip[rows]
            groups = [
                (good, rows[chips == n]) for n, good in events.good_time.items() if n is not None
            ]
            others = rows[~np.isin(chips, [n for n in events.good_time if n is not None])]
            groups.append((events.good_time.get(None) or groups[0][0], others))
        kept = []
        for good, members in groups:
            # An event at the very end of a good interval is good.
            closed = np.column_stack(
                [good.intervals[:, 0], np.nextafter(good.intervals[:, 1], np.inf)]
            )
            if self.windows is not None:
                closed = intervals.intersection(closed, self.windows)
                good = replace(good, intervals=intervals.intersection(good.intervals, self.windows))
            if events.time is not None:
                members = members[intervals.covers(closed, events.time[members])]
            kept.append((good, members))
        return kept

    def select(self, rows: Ints) -> tuple[Ints, float | None]:
        """Return the rows in good time, and their live seconds (None if the file does not tell).

        A chip's share of a region is in proportion to its count rate there, so a region on several
        chips gets the harmonic mean of their exposures, weighted by counts.
        """
        groups = self.by_chip(rows)
        if not groups:
            return rows, self.events.live_time
        seen = [
            (good.exposure, members) for good, members in groups if len(members) and good.exposure
        ]
        if not seen:
            return rows[:0], groups[0][0].exposure
        kept = np.concatenate([members for _, members in seen])
        if len({exposure for exposure, _ in seen}) == 1:
            return kept, seen[0][0]
        return kept, len(kept) / sum(len(members) / exposure for exposure, members in seen)
