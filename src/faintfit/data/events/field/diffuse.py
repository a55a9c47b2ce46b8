"""What lies between a field's sources: a smooth background, and the streaks of bright sources.

Densities are counts in a square arcsecond, where the exposure is 1.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates, uniform_filter

from faintfit.arrays import Floats, Ints
from faintfit.data.events.field.psf import BANDS
from faintfit.data.events.field.view import View

_FINEST = 4.0  # half-light radii: the σ of the finest smoothing, which must not take up a source
_REAL = 3.0  # σ, from which a departure from a smoother map is followed
_FIRST_FINEST = 12.0  # likewise, before any source is known
_SUBSTEPS = np.array([-1, 0, 1]) / 3
_ANGLES = 8192
_STRIP, _FLANK, _CLEAR = 1.5, 6.0, 15.0  # half-light radii: across a streak, and from its source
_STREAK_SIGMA = 5.5


@dataclass(frozen=True, eq=False)
class Streak:
    """A line through a bright source, of photons that came while the CCD was being read out."""

    x: float
    y: float
    angle: float
    width: float  # σ
    counts: Floats  # of each band, in an arcsecond of its length

    def density(self, x: Floats, y: Floats, band: Ints | int) -> Floats:
        across = (y - self.y) * math.cos(self.angle) - (x - self.x) * math.sin(self.angle)
        peak = self.counts[band] / (self.width * math.sqrt(2 * math.pi))
        return np.asarray(peak * np.exp(-((across / self.width) ** 2) / 2))


def _in_strips(angles: Floats, distances: Floats, weights: Floats, half_width: float) -> Floats:
    """Add up the weights near the line at each angle through the origin."""
    spans = np.arcsin(np.minimum(half_width / distances, 1.0))
    ends = (
        np.ceil((angles + math.pi + it * spans) * _ANGLES / math.pi).astype(int) for it in (-1, 1)
    )
    starts, stops = (np.bincount(each, weights, 3 * _ANGLES) for each in ends)
    return np.asarray(np.cumsum(starts - stops).reshape(3, _ANGLES).sum(axis=0).clip(0))


def find_streak(view: View, weights: Floats, x: float, y: float, half: float) -> Streak | None:
    """Look for a streak through a place. The photons' `weights` take out all else."""
    dx, dy = view.photons.x - x, view.photons.y - y
    distances = np.hypot(dx, dy)
    weights = weights * (distances > _CLEAR * half)
    polar = np.arctan2(dy, dx) % math.pi, np.maximum(distances, _CLEAR * half), weights
    strip, wide = (_in_strips(*polar, each * half) for each in (_STRIP, _FLANK))
    expected = wide * _STRIP / _FLANK
    sigmas = (
        2 * (np.sqrt(strip + 0.375) - np.sqrt(expected + 0.375)) / math.sqrt(1 - _STRIP / _FLANK)
    )
    if sigmas.max() < _STREAK_SIGMA:
        return None
    angle = math.pi * int(sigmas.argmax()) / _ANGLES
    across = abs(dy * math.cos(angle) - dx * math.sin(angle)) / half
    excess = weights * np.select([across < 2 * _STRIP, across < _FLANK], [1.0, -1.0])
    steps = np.arange(_CLEAR * half, distances.max(), half)
    along = np.append(-steps, steps)
    length = half * view.exposure(x + along * math.cos(angle), y + along * math.sin(angle)).sum()
    counts = np.bincount(view.photons.band, excess, BANDS).clip(0) / max(length, half)
    return Streak(x, y, angle, half, counts)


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

    def _factors(self, counts: Floats, expected: Floats, size: int) -> Floats:
        """Return the ratio of two smoothed maps, drawn to 1 where it is not significant."""

        def summed(values: Floats) -> Floats:
            for _ in range(3):  # which makes nearly a Gaussian with a σ of half the size
                values = uniform_filter(values, size, mode="constant", axes=(-2, -1))
            return values.clip(0) * math.pi * size**2

        counts, expected = summed(counts), summed(expected) + 1e-9
        sigmas = 2 * (np.sqrt(counts + 0.375) - np.sqrt(expected + 0.375))
        kept = (1 - _REAL**2 / (sigmas**2 + 1e-9)).clip(0)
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
            if (is_wide := size * self._step / 2 >= finest).any():
                counts, expected = self._counts(values, others), values * self._areas
                common = self._factors(counts.sum(axis=0), expected.sum(axis=0), size) ** is_wide
                colours = self._factors(counts, expected * common, size)
                values *= common * colours ** (size * self._step / 4 >= finest)
        return Diffuse(values, self._corner, self._step, means, start.streaks if start else ())
