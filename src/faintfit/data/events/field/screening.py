"""A quick search for places at which one more source would explain the photons better.

A source lies near some of its photons, so only cells that hold photons are tried. The work then
grows with the photons, and not with the field's area.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from faintfit.arrays import Floats, Ints
from faintfit.data.events.field.model import FieldModel
from faintfit.data.events.field.psf import USUAL_BAND
from faintfit.data.events.field.shape import CORE_RINGS, Nodes, Shape

_CELL, _REACH = 0.6, 2.6  # half-light radii
_SIZE_STEP = 1.3  # between the PSFs that stand for parts of the field
_PLACES_AT_ONCE = 20_000
_AROUND = np.exp(2j * np.pi * np.arange(7) / 7)


def _cells(x: Floats, y: Floats, step: float) -> tuple[Floats, Ints, Ints]:
    """Return each filled cell's mean place and counts, and each photon's cell."""
    codes = np.floor(x / step).astype(np.int64) * 2**31 + np.floor(y / step).astype(np.int64)
    _, cell, counts = np.unique(codes, return_inverse=True, return_counts=True)
    return np.column_stack([np.bincount(cell, it) / counts for it in (x, y)]), counts, cell


def _gains(place: Ints, counts: Ints, ratios: Floats, totals: Floats) -> Floats:
    """Return 2ΔL at each place, whose source has `ratios` to the model in cells with `counts`."""
    size = len(totals)
    # Only a clear excess can reach any threshold.
    kept = (np.bincount(place, counts * ratios, size) > 1.02 * totals)[place]
    place, counts, ratios, amounts = place[kept], counts[kept], ratios[kept], np.ones(size)
    for _ in range(6):
        shares = ratios / (1 + amounts[place] * ratios)
        first, second = (np.bincount(place, counts * it, size) for it in (shares, shares**2))
        # Newton's step for the reciprocal of the first sum, which is nearly a straight line.
        amounts = np.maximum(amounts + first * (first / totals - 1) / (second + 1e-300), 0.0)
    logs = np.bincount(place, counts * np.log1p(amounts[place] * ratios), size)
    return np.asarray(2 * (logs - amounts * totals))


class _Part:
    """The photons of one view in cells, for trying sources whose PSF is `shape`."""

    def __init__(self, model: FieldModel, view: int, shape: Shape, members: Ints) -> None:
        self._shape, self._view = shape, model.views[view]
        photons, typical = self._view.photons, model.trial_spectra[:2, view].mean(axis=0)
        places, self._counts, cell = _cells(
            photons.x[members], photons.y[members], _CELL * shape.half_radius
        )
        ratios = typical[photons.band[members]] / (model.lit[view] + model.unlit[view])[members]
        self._ratios, self._tree = np.bincount(cell, ratios) / self._counts, cKDTree(places)
        nodes = Nodes.around(shape.half_radius, CORE_RINGS)
        areas = nodes.areas * (np.hypot(nodes.dx, nodes.dy) < _REACH * shape.half_radius)
        self._total = typical.sum() * shape.density(nodes.dx, nodes.dy, USUAL_BAND) @ areas

    def near(self, tree: cKDTree) -> tuple[Ints, Ints, Floats, Floats]:
        """Return the arguments of `_gains` for these places."""
        half = self._shape.half_radius
        pairs = tree.sparse_distance_matrix(self._tree, _REACH * half, output_type="ndarray")
        radii = np.linspace(0, _REACH * half, 40)
        densities = np.interp(pairs["v"], radii, self._shape.density(radii, 0 * radii, USUAL_BAND))
        x, y = (
            tree.data[:, [at]] + 0.8 * half * it
            for at, it in enumerate((_AROUND.real, _AROUND.imag))
        )
        totals = self._total * self._view.exposure(x, y).mean(axis=1)
        return pairs["i"], self._counts[pairs["j"]], densities * self._ratios[pairs["j"]], totals


def _size_classes(model: FieldModel, x: Floats, y: Floats) -> Ints:
    """Number places by the size of the first view's PSF there."""
    view = model.views[0]
    off_axis, angles = np.hypot(x - view.axis[0], y - view.axis[1]) / 60, np.linspace(0, 20, 41)
    sizes = np.log([view.psf.at(each).half_radius for each in angles])
    return np.rint(np.interp(off_axis, angles, sizes - sizes[0]) / math.log(_SIZE_STEP)).astype(int)


def _screened(model: FieldModel) -> Iterator[Floats]:
    """Give rows of a place, its 2ΔL and its half-light radius."""
    classes = [_size_classes(model, each.photons.x, each.photons.y) for each in model.views]
    x, y = (np.concatenate([getattr(each.photons, it) for each in model.views]) for it in "xy")
    every = np.concatenate(classes)
    for size in np.unique(every):
        own = np.flatnonzero(every == size)
        distances = np.hypot(x[own] - model.views[0].axis[0], y[own] - model.views[0].axis[1])
        middle = own[np.argpartition(distances, len(own) // 2)[len(own) // 2]]
        light = model.new_light(x[middle], y[middle])
        parts = [
            _Part(model, view, model.shape(light, view), members)
            for view, theirs in enumerate(classes)
            if len(members := np.flatnonzero(abs(theirs - size) <= 1))
        ]
        half = model.half_radius(light)
        places = _cells(x[own], y[own], _CELL * half)[0]
        for some in np.array_split(places, math.ceil(len(places) / _PLACES_AT_ONCE)):
            tree = cKDTree(some)
            *pairs, totals = zip(*(each.near(tree) for each in parts), strict=True)
            place, counts, ratios = map(np.concatenate, pairs)
            gains = _gains(place, counts, ratios, np.sum(totals, axis=0) + 1e-9)
            yield np.column_stack([some, gains, np.full(len(some), half)])


def peaks(model: FieldModel, least: float) -> Floats:
    """Return rows of (x, y, 2ΔL) for the peaks that rise above `least`, the highest first."""
    found = np.vstack([np.zeros((0, 4)), *(rows[rows[:, 2] > least] for rows in _screened(model))])
    found = found[np.argsort(-found[:, 2], kind="stable")]
    around = cKDTree(found[:, :2]).query_ball_point(found[:, :2], 1.5 * found[:, 3])
    return found[[min(each) == index for index, each in enumerate(around)], :3]
