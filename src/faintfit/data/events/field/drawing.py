"""A field's photons and its model, added up over all views in the pixels of the first."""

import math
from collections.abc import Iterable

import numpy as np

from faintfit.arrays import Floats
from faintfit.data.events.field.model import FieldModel, Light
from faintfit.data.events.field.psf import BANDS
from faintfit.data.events.field.shape import RING_EDGES
from faintfit.data.events.pictures import Frame, Outline
from faintfit.formats.regions.shapes import Bounds
from faintfit.results.records import Picture

_CORE_BINS, _MOST_SUBSTEPS = 3, 20


class _Painter:
    def __init__(self, model: FieldModel, frame: Frame) -> None:
        self._model, self._frame, self._first = model, frame, model.views[0]
        self._to_field = self._first.to_pixels.inverse()
        self._size = frame.step * self._first.pixel

    def _points(self, rows: range, columns: range, substeps: int) -> tuple[Floats, Floats]:
        """Return places in the field that cover these bins, as (rows, columns, points)."""
        steps, frame = (np.arange(substeps) + 0.5) / substeps, self._frame
        x = frame.x + frame.step * (np.array(columns)[:, None] + np.tile(steps, substeps))
        y = frame.y + frame.step * (np.array(rows)[:, None, None] + steps.repeat(substeps))
        return self._to_field(*np.broadcast_arrays(x, y))

    def _paint(self, densities: Floats, light: Light, view: int) -> None:
        """Add a source. The bins of its core are sampled finely, as they may be wider than it."""
        shape, frame, (x, y) = (
            self._model.shape(light, view),
            self._frame,
            self._first.pixel_at(light.x, light.y),
        )
        row, column = int((y - frame.y) // frame.step), int((x - frame.x) // frame.step)
        reach = math.ceil(RING_EDGES[light.stamps[view].rings - 1] * shape.half_radius / self._size)
        fine = min(math.ceil(3 * self._size / shape.half_radius), _MOST_SUBSTEPS)
        for bins, substeps, sign in (
            (max(reach, _CORE_BINS), 1, 1),
            (_CORE_BINS, 1, -1),
            (_CORE_BINS, fine, 1),
        ):
            rows, columns = (
                range(max(at - bins, 0), min(at + bins + 1, size))
                for at, size in ((row, frame.rows), (column, frame.columns))
            )
            if rows and columns:
                dx, dy = (
                    it - at
                    for it, at in zip(
                        self._points(rows, columns, substeps), (light.x, light.y), strict=True
                    )
                )
                for band, amount in enumerate(light.amounts[view]):
                    densities[np.ix_(rows, columns)] += (
                        sign * amount * shape.density(dx, dy, band).mean(axis=-1)
                    )

    def expected(self, view: int) -> Floats:
        every, diffuse = (
            (range(self._frame.rows), range(self._frame.columns)),
            self._model.diffuse[view],
        )
        middles, points = self._points(*every, 1), self._points(*every, 3)
        densities = np.zeros((self._frame.rows, self._frame.columns))
        for band in range(BANDS):
            densities += diffuse.smooth(*middles, band)[..., 0] + diffuse.in_streaks(
                *points, band
            ).mean(axis=-1)
        for light in self._model.lights:
            self._paint(densities, light, view)
        return np.asarray(
            densities * self._model.views[view].exposure(*points).mean(axis=-1) * self._size**2
        )


def field_picture(
    model: FieldModel,
    bounds: Bounds,
    bins: int,
    regions: Iterable[Outline],
    backgrounds: Iterable[Outline],
) -> Picture:
    """Draw the field within `bounds`, in at most so many bins along a side."""
    first = model.views[0]
    finest = 0.5 * first.psf.at(0.0).half_radius / first.pixel
    frame = Frame.over(bounds, min(bins, math.ceil((bounds[1] - bounds[0]) / finest)))
    painter, (x_from, x_to, y_from, y_to) = _Painter(model, frame), frame.bounds
    places = (first.pixel_at(each.x, each.y) for each in model.lights)
    return frame.picture(
        " + ".join(each.table.name for each in model.views),
        np.sum(
            [frame.counts(*first.to_pixels(it.photons.x, it.photons.y)) for it in model.views],
            axis=0,
        ),
        regions,
        backgrounds,
        np.sum([painter.expected(view) for view in range(len(model.views))], axis=0).clip(0),
        ((x, y) for x, y in places if x_from < x < x_to and y_from < y < y_to),
    )
