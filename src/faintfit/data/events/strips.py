"""Measure how much of a one-dimensional event list a region collects.

In Swift's Windowed Timing, the events of one pointing lie along a line on the sky. So a region
collects background by the length of that line inside it, not by its area.
"""

from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.events.times import Timeline
from faintfit.flags import Caution, Flag
from faintfit.formats.events import intervals
from faintfit.formats.regions.shapes import Region

_SLEW = 300.0  # seconds without good time, after which the pointing may differ
_FEWEST_EVENTS = 12
_POINTS_ALONG, _LINES_ACROSS = 2000, 9
_WIDEST = 5.0  # pixels of scatter about the line


def _pointings(timeline: Timeline, rows: Ints) -> list[tuple[Ints, float]]:
    """Split the events by pointing, and give each pointing's good seconds."""
    groups, times = timeline.by_chip(rows), timeline.events.time
    if not groups or times is None:
        return [(rows, 1.0)]
    good, rows = groups[0]
    spans = intervals.merged(good.intervals + np.array([0, _SLEW]))
    owner = np.searchsorted(spans[:, 0], times[rows], side="right") - 1
    return [
        (rows[owner == index], intervals.duration(intervals.intersection(good.intervals, span)))
        for index, span in enumerate(spans)
    ]


def _cover(places: Floats) -> tuple[Floats, float, float]:
    """Return even points over these events' strip, its length, and their scatter across it."""
    centre = places.mean(axis=0)
    axes = np.linalg.eigh(np.cov(places.T)).eigenvectors
    across, along = ((places - centre) @ axes).T
    along = np.sort(along)
    # The strip goes on beyond the outermost event, by about the spacing of the events there.
    start, stop = along[0] - (along[5] - along[0]) / 5, along[-1] + (along[-1] - along[-6]) / 5
    steps = start + (stop - start) * (np.arange(_POINTS_ALONG) + 0.5) / _POINTS_ALONG
    lines = np.quantile(across, (np.arange(_LINES_ACROSS) + 0.5) / _LINES_ACROSS)
    grid = np.reshape(np.meshgrid(lines, steps), (2, -1)).T
    return centre + grid @ axes.T, stop - start, float(across.std())


@dataclass(frozen=True, eq=False)
class Strips:
    points: Floats  # (x, y) in rows
    weights: Floats  # pixels of length, times the pointing's share of the time
    warnings: tuple[Caution, ...]

    @classmethod
    def of(cls, timeline: Timeline, rows: Ints) -> "Strips":
        events = timeline.events
        assert events.x is not None and events.y is not None  # a region was found in them
        rows = rows[(np.abs(events.x[rows]) < 1e9) & (np.abs(events.y[rows]) < 1e9)]
        points: list[Floats] = [np.empty((0, 2))]
        weights, seconds, doubtful = [np.empty(0)], 0.0, 0.0
        pointings = _pointings(timeline, rows)
        for members, duration in pointings:
            if len(members) < _FEWEST_EVENTS:
                doubtful += duration
                continue
            places = np.column_stack([events.x[members], events.y[members]]).astype(float)
            cover, length, scatter = _cover(places)
            points.append(cover)
            weights.append(np.full(len(cover), duration * length / len(cover)))
            seconds += duration
            doubtful += duration * (scatter > _WIDEST)
        warnings: tuple[Caution, ...] = ()
        if doubtful > 0.1 * sum(duration for _, duration in pointings):
            text = (
                f"{events.name}: is in Windowed Timing mode, but its events are too few or too "
                "scattered to show the strip on which they lie, so the regions' lengths are "
                "unknown. Give their ratio as --bkg-scale."
            )
            warnings = (Caution(Flag.REGION_AREA, text),)
        return cls(np.concatenate(points), np.concatenate(weights) / (seconds or 1), warnings)

    def length(self, region: Region) -> float:
        """Return the region's length along the strip in pixels, averaged over the time."""
        return float(self.weights[region.contains(*self.points.T)].sum())
