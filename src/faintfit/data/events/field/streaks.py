"""The streak that a bright source draws along a CCD's columns, while the CCD is read out.

Headers seldom say how those columns lie on the sky, so every angle is tried.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.events.field.psf import BANDS
from faintfit.data.events.field.view import View

_ANGLES = 8192
_STRIP, _FLANK, _CLEAR = 1.5, 6.0, 15.0  # half-light radii: across a streak, and from its source
_STRETCHES, _BEST_STRETCHES = 9, 3
_STREAK_SIGMA, _PARALLEL = 5.0, 0.03


@dataclass(frozen=True, eq=False)
class Streak:
    """A line through a place, whose density across it is a Gaussian."""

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


def _strongest_angle(dx: Floats, dy: Floats, weights: Floats, half: float) -> tuple[float, float]:
    """Return the σ and the angle of the line that holds most weight, beside its flanks.

    Its best stretches do not count, in which it may just cross a star or a halo.
    """
    angles, distances = np.arctan2(dy, dx) % math.pi, np.maximum(np.hypot(dx, dy), _CLEAR * half)
    stretch = np.floor(distances / distances.max() * (_STRETCHES - 1e-6))
    sums = np.array(
        [
            [
                _in_strips(angles[own], distances[own], weights[own] ** power, width * half)
                for power, width in ((1, _STRIP), (1, _FLANK), (2, _FLANK))
            ]
            for own in stretch == np.arange(_STRETCHES)[:, None]
        ]
    )
    weakest = (sums[:, 0] - sums[:, 1] * _STRIP / _FLANK).argsort(axis=0)[:-_BEST_STRETCHES]
    strip, wide, squares = np.take_along_axis(sums, weakest[:, None], 0).sum(axis=0) + 1e-6
    strip, expected = strip * wide / squares, wide**2 / squares * _STRIP / _FLANK
    sigmas = 2 * (np.sqrt(strip + 0.375) - np.sqrt(expected + 0.375))
    return sigmas.max() / math.sqrt(1 - _STRIP / _FLANK), math.pi * int(sigmas.argmax()) / _ANGLES


def _without_clumps(view: View, densities: Floats, size: float) -> Floats:
    """Weigh the photons so that no square holds far more than the `densities` at them expect."""
    columns, rows = (
        np.floor(it / size).astype(np.int64) for it in (view.photons.x, view.photons.y)
    )
    _, square, counts = np.unique(columns * 2**31 + rows, return_inverse=True, return_counts=True)
    expected = densities * size**2
    return np.asarray(np.minimum((2 * expected + 3 * np.sqrt(expected) + 2) / counts[square], 1.0))


def find_streaks(
    view: View,
    sources: Sequence[tuple[float, float, float]],
    smooth: Floats,
    lit: Floats,
    expected: Floats,
) -> Iterator[Streak]:
    """Look for a streak through each of the `sources`, which are (x, y, half-light radius).

    At each photon, `smooth` is the background in its band and `lit` the light of bright sources.
    `expected` is the background of all bands, with any streaks that were found before.
    """
    photons, unlit = view.photons, smooth / (smooth + lit)
    clumps = cache(lambda half: _without_clumps(view, expected, 2 * half))

    def line(x: float, y: float, half: float) -> tuple[Floats, Floats, Floats]:
        dx, dy = photons.x - x, photons.y - y
        return dx, dy, unlit * clumps(round(half, 1) or half) * (np.hypot(dx, dy) > _CLEAR * half)

    strengths = [_strongest_angle(*line(*each), each[2]) for each in sources]
    for (sigma, angle), (x, y, half) in sorted(zip(strengths, sources, strict=True), reverse=True):
        # The columns of a camera's chips are parallel, or at right angles.
        if sigma < _STREAK_SIGMA or abs(math.sin(2 * (angle - max(strengths)[1]))) > _PARALLEL:
            continue
        dx, dy, weights = line(x, y, half)
        across = abs(dy * math.cos(angle) - dx * math.sin(angle)) / half
        excess = weights * np.select([across < _FLANK / 2, across < _FLANK], [1.0, -1.0])
        along = np.outer((-1, 1), np.arange(_CLEAR * half, np.hypot(dx, dy).max(), half))
        length = (
            half * view.exposure(x + along * math.cos(angle), y + along * math.sin(angle)).sum()
        )
        counts = np.bincount(photons.band, excess, BANDS).clip(0) / max(length, half)
        streak = Streak(x, y, angle, half, counts)
        unlit = unlit * smooth / (smooth + streak.density(photons.x, photons.y, photons.band))
        yield streak
