"""A small image of the events around some regions, with their outlines, for a result to keep."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats
from faintfit.data.events.extraction import Extractor
from faintfit.formats.regions.shapes import Bounds, Centred, Field, Patch, Region, is_bounded
from faintfit.results.records import Numbers, Picture

SOURCE_BINS, FIELD_BINS = 60, 400  # along a side
_MARGIN = 1.15
_TRACED, _MOST_CORNERS = 120, 60
Outline = tuple[Numbers, Numbers]


@dataclass(frozen=True)
class Frame:
    """A grid of square bins in a list's pixels, from its lower left corner."""

    x: float
    y: float
    step: float
    columns: int
    rows: int

    @classmethod
    def over(cls, bounds: Bounds, bins: int, whole_pixels: bool = False) -> "Frame":
        """Cover these bounds. Bins of events on `whole_pixels` must hold equally many of those."""
        x, y, width, height = bounds[0], bounds[2], bounds[1] - bounds[0], bounds[3] - bounds[2]
        step = max(width, height, 1e-3) / bins
        if whole_pixels:
            x, y, step = math.floor(x) - 0.5, math.floor(y) - 0.5, math.ceil(step)
        return cls(x, y, step, *(max(math.ceil(it / step - 1e-6), 1) for it in (width, height)))

    @property
    def bounds(self) -> Bounds:
        return self.x, self.x + self.columns * self.step, self.y, self.y + self.rows * self.step

    def counts(self, x: Floats, y: Floats) -> Floats:
        spans = [self.bounds[2:], self.bounds[:2]]
        return np.histogram2d(y, x, (self.rows, self.columns), spans)[0]

    def picture(
        self,
        name: str,
        counts: Floats,
        regions: Iterable[Outline],
        backgrounds: Iterable[Outline],
        model: Floats | None = None,
        sources: Iterable[tuple[float, float]] = (),
    ) -> Picture:
        return Picture(
            name=name,
            x=self.x,
            y=self.y,
            step=self.step,
            counts=counts.astype(int).tolist(),
            model=None if model is None else np.round(model, 3).tolist(),
            regions=tuple(regions),
            backgrounds=tuple(backgrounds),
            sources=tuple((round(x, 2), round(y, 2)) for x, y in sources),
        )


def _outline(x: Floats, y: Floats) -> Outline:
    kept = np.unique(np.linspace(0, len(x) - 1, _MOST_CORNERS).astype(int))
    return tuple(np.round(x[kept], 2).tolist()), tuple(np.round(y[kept], 2).tolist())


def traced(bounds: Bounds, shape: Region) -> Iterator[Outline]:
    """Trace the edges of what a region holds within these bounds."""
    from contourpy import contour_generator

    x, y = np.meshgrid(
        *(
            np.linspace(a - (b - a) / 50, b + (b - a) / 50, _TRACED)
            for a, b in (bounds[:2], bounds[2:])
        )
    )
    inside = shape.contains(x.ravel(), y.ravel()).reshape(x.shape)
    for line in contour_generator(x, y, inside.astype(float)).lines(0.5):
        yield _outline(*np.array(line).T)


def outlines(region: Region, within: Bounds) -> Iterator[Outline]:
    """Give the outlines of each of a region's shapes."""
    for part in region.parts:
        shape = part.smallest
        is_whole = part.shapes == (shape,) and not part.holes and not region.removed
        if (
            is_whole
            and isinstance(shape, Centred)
            and shape == Centred(shape.x, shape.y, shape.a, shape.a)
        ):
            turns = np.linspace(0, 2 * math.pi, 33)
            yield _outline(shape.x + shape.a * np.cos(turns), shape.y + shape.a * np.sin(turns))
        else:
            alone = Region((part,), removed=region.removed)
            yield from traced(part.bounds if is_bounded(part.bounds) else within, alone)


def square_around(regions: Sequence[Region], least: float = 0.0) -> Bounds | None:
    """Return a square that holds the regions, and reaches at least so far from its middle."""
    if not is_bounded(bounds := Region(tuple(it for each in regions for it in each.parts)).bounds):
        return None
    x, y = (bounds[0] + bounds[1]) / 2, (bounds[2] + bounds[3]) / 2
    reach = max(_MARGIN * (bounds[1] - x), _MARGIN * (bounds[3] - y), least)
    return x - reach, x + reach, y - reach, y + reach


def region_picture(
    extractor: Extractor, source: Region, backgrounds: Sequence[Region], bins: int = SOURCE_BINS
) -> Picture | None:
    """Draw a list's photons around its regions. None if a region takes the whole list."""
    events, size = extractor.finder.events, source.bounds[1] - source.bounds[0]
    bounded = [source, *(each for each in backgrounds if is_bounded(each.bounds))]
    bounds = square_around(bounded, 1.5 * size * (len(source.parts) == 1))
    if bounds is None or events.x is None or events.y is None:
        return None
    frame = Frame.over(bounds, bins, whole_pixels=events.x.dtype.kind != "f")
    rows = extractor.timeline.select(
        extractor.finder.rows(Region((Patch((Field(frame.bounds),)),)))
    )[0]
    rows = rows[extractor.in_band[extractor.channels.indices(rows)]]
    return frame.picture(
        events.name,
        frame.counts(events.x[rows], events.y[rows]),
        outlines(source, frame.bounds),
        (line for each in backgrounds for line in outlines(each, frame.bounds)),
    )
