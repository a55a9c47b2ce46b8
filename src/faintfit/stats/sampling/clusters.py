"""A mixture of Student's t distributions around the clusters of a cloud of points."""

import math

import numpy as np

from faintfit.arrays import Floats

_DEGREES = 7.0
_ROUNDS = 2  # of assigning points to clusters


class Clusters:
    """A mixture of Student's t distributions that can be sampled and evaluated."""

    def __init__(self, points: Floats, number: int, rng: np.random.Generator) -> None:
        self._middle, self._unit = points.mean(axis=0), points.std(axis=0) + 1e-12
        points = (points - self._middle) / self._unit
        seeds = points[rng.integers(len(points), size=number)]
        labels = (np.square(seeds).sum(axis=1)[:, None] - 2 * seeds @ points.T).argmin(axis=0)
        for _ in range(_ROUNDS):
            self._describe(points, labels == np.unique(labels)[:, None])
            labels = self._log_densities(points).argmax(axis=0)
        self._describe(points, labels == np.unique(labels)[:, None])

    def _describe(self, points: Floats, members: Floats) -> None:
        size, sizes = points.shape[1], members.sum(axis=1)
        self._weights, members = sizes / sizes.sum(), members.astype(float)
        self._centres = members @ points / sizes[:, None]
        products = members @ (points[:, :, None] * points[:, None, :]).reshape(len(points), -1)
        scatter = products.reshape(-1, size, size)
        scatter -= sizes[:, None, None] * self._centres[:, :, None] * self._centres[:, None, :]
        # A small cluster leans on the shape of the others.
        typical = scatter.sum(axis=0) / sizes.sum() + 1e-9 * np.eye(size)
        self._roots = np.linalg.cholesky((scatter + size * typical) / (sizes + size)[:, None, None])
        self._inverses = np.linalg.inv(self._roots)
        log_volumes = np.log(np.diagonal(self._roots, axis1=1, axis2=2)).sum(axis=1)
        self._log_heights = np.log(self._weights) - log_volumes - np.log(self._unit).sum()
        self._log_heights += math.lgamma((_DEGREES + size) / 2) - math.lgamma(_DEGREES / 2)
        self._log_heights -= size / 2 * math.log(_DEGREES * math.pi)

    def _log_densities(self, points: Floats) -> Floats:
        """The log of each cluster's weighted density at each point, as (clusters, points)."""
        offsets = self._inverses @ points.T - self._inverses @ self._centres[:, :, None]
        squares = np.einsum("kdp,kdp->kp", offsets, offsets)
        power = (_DEGREES + points.shape[1]) / 2
        return self._log_heights[:, None] - power * np.log1p(squares / _DEGREES)

    def log_density(self, points: Floats) -> Floats:
        each = self._log_densities((points - self._middle) / self._unit)
        highest = each.max(axis=0)
        return highest + np.log(np.exp(each - highest).sum(axis=0))

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        chosen = np.searchsorted(np.cumsum(self._weights)[:-1], rng.random(size))
        normal = rng.standard_normal((size, len(self._middle)))
        normal *= np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (size, 1)))
        points = self._centres[chosen] + np.einsum("pij,pj->pi", self._roots[chosen], normal)
        return self._middle + self._unit * points
