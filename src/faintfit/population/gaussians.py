"""A population as some Gaussians and a broad component, and the probability of each such one.

Each Gaussian is cut to the ranges. The broad component is even over them.
"""

from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats
from faintfit.population.cells import Cells
from faintfit.population.likelihoods import Likelihoods
from faintfit.stats.kernels.exponentials import exponentiate

# The Dirichlet prior of the shares expects a broad component of about 2%.
_BROAD_MEMBERS, _CORE_MEMBERS, _GAUSSIAN_MEMBERS = 0.5, 20.0, 0.5
_CORRELATION_POWER = 2.0  # of Lewandowski, Kurowicka and Joe's prior
_LARGEST = 25.0  # of any coordinate of a point; the priors have all but vanished there


def _logistic(x: Floats) -> Floats:
    return 1 / (1 + np.exp(-x))


@dataclass(frozen=True, eq=False)
class Mixtures:
    """Many mixtures, as arrays over (populations, Gaussians, ...) in the axes' coordinates."""

    broad_share: Floats  # (populations,)
    shares: Floats  # of the rest
    means: Floats
    widths: Floats
    roots: Floats  # of the correlation matrices: lower triangles with rows of length 1
    blur: Floats  # (axes,) widths that are added in quadrature, as the cells cannot show less

    @property
    def covariances(self) -> Floats:
        scaled = self.widths[..., None] * self.roots
        return np.asarray(scaled @ scaled.mT + np.diag(self.blur**2))


class Gaussians:
    """Mixtures of `count` Gaussians, with even priors on means and widths. A point is unbounded:
    the broad share's logit, then each Gaussian's log share, means, widths and correlations."""

    def __init__(self, cells: Cells, count: int) -> None:
        self.cells, self.count = cells, count
        self._low, self._span = cells.space.ends[0], np.ptp(cells.space.ends, axis=0)
        self._size = size = len(self._low)
        self._widest = self._span / 2
        self._below = np.tril_indices(size, -1)
        self._origin = self._low + self._span / 2
        x = cells.centres - self._origin
        squares = (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)
        self._powers = np.ascontiguousarray(np.column_stack([np.log(cells.volumes), x, squares]).T)

    def start(self, means: Floats, widths: Floats) -> Floats:
        """Points with these (points, Gaussians, axes) means and widths."""
        shares = np.concatenate([(means - self._low) / self._span, widths / self._widest], -1).clip(
            0.002, 0.98
        )
        own = np.pad(np.log(shares / (1 - shares)), ((0, 0), (0, 0), (1, len(self._below[0]))))
        return np.column_stack([np.full(len(own), -4.0), own.reshape(len(own), -1)])

    def _parts(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Split points into log shares, means' and widths' places in range, and correlations."""
        own = points[:, 1:].reshape(len(points), self.count, -1)
        end = 1 + 2 * self._size
        return own[..., 0], _logistic(own[..., 1:end]), own[..., end:]

    def mixtures(self, points: Floats) -> Mixtures:
        log_shares, places, slants = self._parts(points)
        rows = np.tile(np.eye(self._size), (*log_shares.shape, 1, 1))
        rows[(..., *self._below)] = slants
        shares = np.exp(log_shares)
        return Mixtures(
            broad_share=_logistic(points[:, 0]),
            shares=shares / shares.sum(axis=1, keepdims=True),
            means=self._low + self._span * places[..., : self._size],
            widths=self._widest * places[..., self._size :],
            roots=rows / np.sqrt(np.square(rows).sum(axis=-1, keepdims=True)),
            blur=self.cells.blur,
        )

    def _masses(self, means: Floats, precisions: Floats) -> Floats:
        pulls = (precisions @ (means - self._origin)[..., None])[..., 0]
        shape = means.shape[:2]
        factors = [np.ones((*shape, 1)), pulls, -precisions.reshape(*shape, -1) / 2]
        masses = np.concatenate(factors, axis=-1).reshape(-1, len(self._powers)) @ self._powers
        masses -= masses.max(axis=1, keepdims=True)
        np.maximum(masses, -200.0, out=masses)  # subnormal numbers are slow
        exponentiate(masses)
        masses *= 1 / masses.sum(axis=1, keepdims=True)
        return np.asarray(masses.reshape(*shape, -1))

    def masses(self, mixtures: Mixtures) -> Floats:
        """How each Gaussian is shared among the cells, as (populations, Gaussians, cells)."""
        return self._masses(mixtures.means, np.linalg.inv(mixtures.covariances))

    def _log_prior(self, points: Floats, mixtures: Mixtures) -> tuple[Floats, Floats]:
        log_shares, places, _ = self._parts(points)
        broad, shrinks = mixtures.broad_share, np.diagonal(mixtures.roots, axis1=-2, axis2=-1)
        power = self._size + 2 * _CORRELATION_POWER - 1
        # Gamma variables, which give Dirichlet shares once they are divided by their sum.
        own = _GAUSSIAN_MEMBERS * log_shares - np.exp(log_shares)
        own += np.log(places * (1 - places)).sum(axis=-1) + power * np.log(shrinks).sum(axis=-1)
        value = own.sum(axis=1) + _BROAD_MEMBERS * np.log(broad) + _CORE_MEMBERS * np.log1p(-broad)
        return value, self._joined(
            _BROAD_MEMBERS * (1 - broad) - _CORE_MEMBERS * broad,
            _GAUSSIAN_MEMBERS - np.exp(log_shares),
            1 - 2 * places,
            -power * (mixtures.roots * shrinks[..., None])[(..., *self._below)],
        )

    @staticmethod
    def _joined(broad: Floats, log_shares: Floats, places: Floats, slants: Floats) -> Floats:
        own = np.concatenate([log_shares[..., None], places, slants], axis=-1)
        return np.column_stack([broad, own.reshape(len(own), -1)])

    def _shape_slopes(
        self, points: Floats, mixtures: Mixtures, precisions: Floats, moments: Floats
    ) -> tuple[Floats, Floats]:
        """The slopes along places and correlations, from those along the factors of x and x²."""
        size, means, roots = self._size, mixtures.means - self._origin, mixtures.roots
        first, second = moments[..., :size], moments[..., size:].reshape(precisions.shape)
        cross = first[..., :, None] * means[..., None, :]
        by_covariance = precisions @ (second - cross - cross.mT) @ precisions
        by_scaled_root = by_covariance @ (mixtures.widths[..., None] * roots)
        by_width = (by_scaled_root * roots).sum(axis=-1)
        by_mean = (precisions @ first[..., None])[..., 0]
        places = self._parts(points)[1]
        by_place = np.concatenate([by_mean * self._span, by_width * self._widest], axis=-1)
        scales = mixtures.widths * np.diagonal(roots, axis1=-2, axis2=-1)
        by_row = scales[..., None] * (by_scaled_root - roots * by_width[..., None])
        return by_place * places * (1 - places), by_row[(..., *self._below)]

    def log_posterior(self, likelihoods: Likelihoods, points: Floats) -> tuple[Floats, Floats]:
        """The log posterior at each point, but for a constant, and its gradient."""
        is_allowed = np.abs(points).max(axis=1) < _LARGEST
        points = np.where(is_allowed[:, None], points, 0.0)
        mixtures, even = self.mixtures(points), self.cells.volumes
        broad, shares = mixtures.broad_share, mixtures.shares
        precisions = np.linalg.inv(mixtures.covariances)
        masses = self._masses(mixtures.means, precisions)
        parts = shares * (1 - broad[:, None])
        value, by_cell = likelihoods((parts[:, None] @ masses)[:, 0] + broad[:, None] * even)

        by_part = (masses @ by_cell[..., None])[..., 0]
        by_core = (shares * by_part).sum(axis=1)
        masses *= by_cell[:, None] - by_part[..., None]
        moments = masses.reshape(-1, len(even)) @ self._powers[1:].T
        moments = moments.reshape(*parts.shape, -1) * parts[..., None]
        gradient = self._joined(
            broad * (1 - broad) * (by_cell @ even - by_core),
            parts * (by_part - by_core[:, None]),
            *self._shape_slopes(points, mixtures, precisions, moments),
        )
        prior, prior_gradient = self._log_prior(points, mixtures)
        return np.where(is_allowed, value + prior, -np.inf), gradient + prior_gradient
