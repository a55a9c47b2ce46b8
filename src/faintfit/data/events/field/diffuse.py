"""What lies between a field's sources: a smooth background, and the streaks of bright sources.

Densities are counts in a square arcsecond, where the exposure is 1.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates, uniform_filter

from faintfit.arrays import Floats, Ints
from faintfit.data.events.field.psf import BANDS
from faintfit.data.events.field.streaks import Streak
from faintfit.data.events.field.view import View

_FINEST = 4.0  # half-light radii: the σ of the finest smoothing, which must not take up a source
_REAL = 3.0  # σ, from which a departure from a smoother map is followed
_FIRST_FINEST = 12.0  # likewise, before any source is known
_SUBSTEPS = np.array([-1, 0, 1]) / 3


@dataclass(frozen=True, eq=False)
class Diffuse:
    """A map (bands, rows, columns) with its first pixel's middle at `corner`, and any streaks.

    `means` has each band's mean over the field, without its brightest humps.
    """

    values: Floats
    corner: tuple[float, float]
    step: float
    means: Floats
    streaks: tuple[Streak, ...] = ()

    def smooth(self, x: Floats, y: Floats, band: Ints | int) -> Floats:
        places = np.broadcast_arrays(
            band, (y - self.corner[1]) / self.step, (x - self.corner[0]) / self.step
        )
        return np.asarray(map_coordinates(self.values, places, order=1, mode="nearest"))

    def in_streaks(self, x: Floats, y: Floats, band: Ints | int) -> Floats:
        nothing = np.zeros(np.broadcast_shapes(np.shape(x), np.shape(band)))
        return sum((each.density(x, y, band) for each in self.streaks), nothing)


class DiffuseFitter:
    """Fits a view's background, from the widest scale down. Only real departures are kept, so a
    flat background stays flat, and a source's own photons do not raise it."""

    def __init__(self, view: View) -> None:
        self._photons, (x_from, x_to, y_from, y_to) = view.photons, view.bounds
        self._corner, self._half = (x_from, y_from), view.psf.at(0.0).half_radius
        sparse = math.sqrt((x_to - x_from) * (y_to - y_from) / max(len(view.photons), 1))
        self._step = step = max(2 * self._half, sparse, max(x_to - x_from, y_to - y_from) / 2000)
        x, y = np.meshgrid(
            np.arange(x_from, x_to + step, step), np.arange(y_from, y_to + step, step)
        )
        samples = (view.exposure(x + step * i, y + step * j) for i in _SUBSTEPS for j in _SUBSTEPS)
        self._areas = sum(samples, np.zeros(x.shape)) * (step / len(_SUBSTEPS)) ** 2
        off_axis = np.hypot(x - view.axis[0], y - view.axis[1]) / 60
        angles = np.linspace(off_axis.min(), off_axis.max(), 12)
        halves = [view.psf.at(each).half_radius for each in angles]
        self._halves = np.interp(off_axis, angles, halves)
        rows, columns = (
            np.rint((it - start) / step).astype(int).clip(0, size - 1)
            for it, start, size in zip(
                (view.photons.y, view.photons.x), (y_from, x_from), x.shape, strict=True
            )
        )
        self._pixels = np.ravel_multi_index((view.photons.band, rows, columns), (BANDS, *x.shape))

    def _factors(self, counts: Floats, expected: Floats, size: int, finest: Floats) -> Floats:
        """Return the ratio of two smoothed maps, drawn to 1 where it is not significant.

        Noise on a scale far above the `finest` does no harm, so less is asked of a wide departure.
        """

        def summed(values: Floats) -> Floats:
            for _ in range(3):  # which makes nearly a Gaussian with a σ of half the size
                values = uniform_filter(values, size, mode="constant", axes=(-2, -1))
            return values.clip(0) * math.pi * size**2

        counts, expected = summed(counts), summed(expected) + 1e-9
        sigmas = 2 * (np.sqrt(counts + 0.375) - np.sqrt(expected + 0.375))
        fineness = finest / (size * self._step / 2)
        kept = (1 - _REAL**2 * fineness / (sigmas**2 + 1e-9)).clip(0) * (fineness <= 1)
        return np.asarray((1 + kept * (counts / expected - 1)).clip(0.2, 5.0))

    def _counts(self, values: Floats, others: Floats) -> Floats:
        """Return the background's counts in each pixel. A source that is yet to be found, or a
        hump that belongs to a finer scale, is cut off."""
        own = values.ravel()[self._pixels]
        counts = np.bincount(self._pixels, own / (own + others), values.size).reshape(values.shape)
        expected = values.sum(axis=0) * self._areas
        most = 2 * expected + 3 * np.sqrt(expected) + 3
        return np.asarray(counts * most / np.maximum(counts.sum(axis=0), most))

    def fit(self, others: Floats, start: Diffuse | None) -> Diffuse:
        """Fit the background, given the density of all `others` at each photon."""
        shape, area = self._areas.shape, max(float(self._areas.sum()), self._step**2)
        means = (np.bincount(self._photons.band, minlength=BANDS) + 0.5) / area
        for _ in range(6):
            values = means[:, None, None] * np.ones(shape)
            means = (self._counts(values, others).sum(axis=(1, 2)) + 0.5) / area
        finest = self._halves * (_FIRST_FINEST if start is None else _FINEST)
        sizes = [2**it + 1 for it in range(12, 0, -1) if 2**it < max(shape) / 1.5]
        # A hump that a fine scale has taken up is no longer spread by the wide ones.
        for size in [*np.repeat(sizes, 2), *sizes]:
            if size * self._step / 2 >= finest.min():
                counts, expected = self._counts(values, others), values * self._areas
                common = self._factors(counts.sum(axis=0), expected.sum(axis=0), size, finest)
                values *= common * self._factors(counts, expected * common, size, 2 * finest)
        return Diffuse(values, self._corner, self._step, means, start.streaks if start else ())
