"""A slow model, interpolated between spectra that are computed when they are first needed.

Each parameter gets the nodes that one line through its range calls for. The logarithm of the
spectrum is cubic between them. Each cell of that grid is checked at its centre before it is used,
and in a cell that fails the model itself is called. So what a point gives depends on no other.
"""

import math
import threading
from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csr_array

from faintfit.arrays import Floats, Ints, Mask
from faintfit.models.parameter import Parameter

MOST_AXES = 3
_TOLERANCE = 3e-3  # relative, in any stretch of energies that a CCD resolves
_STRETCH = 0.03  # of ln E
_FAINT = 1e-3  # of the brightest stretch; a fainter one may be off by as much as this one
_FLOOR = 1e-30  # of the brightest bin
_STENCIL = 4
_FEWEST_NODES, _MOST_NODES = 7, 48


def _stencils(nodes: Floats, places: Floats) -> tuple[Ints, Ints, Floats]:
    """Each place's cell, and the nodes and weights of Lagrange's cubic around that cell."""
    cell = nodes[1:-1].searchsorted(places, side="right")
    used = np.clip(cell - 1, 0, len(nodes) - _STENCIL)[:, None] + np.arange(_STENCIL)
    at, same = nodes[used], np.eye(_STENCIL, dtype=bool)
    ratios = (places[:, None, None] - at[:, None]) / np.where(same, 1, at[..., None] - at[:, None])
    return cell, used, np.where(same, 1.0, ratios).prod(axis=2)


def _logarithms(spectra: Floats) -> Floats:
    return np.log(spectra + _FLOOR * spectra.max(axis=1, keepdims=True) + 1e-280)


class Interpolated:
    """`exact` gives a spectrum at these `energies` for each row of the `parameters`' values."""

    def __init__(
        self, exact: Callable[[Floats], Floats], parameters: Sequence[Parameter], energies: Floats
    ) -> None:
        self._exact, self._parameters, self._lock = exact, parameters, threading.Lock()
        self._stretches = np.unique(np.floor(np.log(energies) / _STRETCH), return_index=True)[1]
        self._nodes = [self._choose_nodes(axis) for axis in range(len(parameters))]
        self._shape = tuple(map(len, self._nodes))
        self.size = math.prod(self._shape)
        self._logs = np.empty((self.size, len(energies)), np.float32)  # unused pages cost nothing
        self._is_known, self._is_checked, self._holds = np.zeros((3, self.size), bool)

    def _at(self, places: Floats) -> Floats:
        pairs = zip(self._parameters, places.T, strict=True)
        return self._exact(np.column_stack([each.values(own) for each, own in pairs]))

    def _errors(self, logs: Floats, exact: Floats) -> Floats:
        ours, theirs = (
            np.add.reduceat(each, self._stretches, axis=1)
            for each in (np.exp(np.minimum(logs, 600.0, dtype=float)), exact)
        )
        scale = theirs + _FAINT * theirs.max(axis=1, keepdims=True) + 1e-200
        return (np.minimum(np.abs(ours - theirs), 1e6 * scale) / scale).max(axis=1)

    def _choose_nodes(self, axis: int) -> Floats:
        """Halve the worst cells until all are within half the tolerance, or there are too many."""
        inside = []
        for each in self._parameters:
            low, high = each.coordinates(np.array(each.bounds))
            typical = each.coordinates(np.array(each.trial_value))
            # At a bound a parameter may switch the others off.
            inside.append(np.clip(typical, low + (high - low) / 10, high - (high - low) / 10))
        known: dict[float, Floats] = {}

        def along(places: Floats) -> Floats:
            if new := [it for it in places.tolist() if it not in known]:
                points = np.tile(np.array(inside, float), (len(new), 1))
                points[:, axis] = new
                known.update(zip(new, self._at(points), strict=True))
            return np.array([known[it] for it in places.tolist()])

        own = self._parameters[axis]
        first, last = own.coordinates(np.array(own.bounds))
        nodes = np.linspace(first, last, _FEWEST_NODES)
        finest = np.ptp(nodes) / (2 * _MOST_NODES)
        while len(nodes) < _MOST_NODES:
            centres = (nodes[1:] + nodes[:-1]) / 2
            _, used, weights = _stencils(nodes, centres)
            logs = np.einsum("ps,psb->pb", weights, _logarithms(along(nodes))[used])
            errors = self._errors(logs, along(centres)) * (np.diff(nodes) > 1.01 * finest)
            worst = np.argsort(-errors)[
                : min(np.sum(errors > _TOLERANCE / 2), _MOST_NODES - len(nodes))
            ]
            if not len(worst):
                break
            nodes = np.union1d(nodes, centres[worst])
        return nodes

    def _places(self, indices: Ints, offset: int) -> Floats:
        """The coordinates of these nodes or, with an `offset` of 1, of these cells' centres."""
        pairs = zip(self._nodes, np.unravel_index(indices, self._shape), strict=True)
        return np.column_stack([(nodes[at] + nodes[at + offset]) / 2 for nodes, at in pairs])

    def _weights(self, places: Floats) -> tuple[Ints, csr_array]:
        cells, used = np.zeros(len(places), int), np.zeros((len(places), 1), int)
        weights = np.ones((len(places), 1))
        for nodes, own in zip(self._nodes, places.T, strict=True):
            cell, near, weight = _stencils(nodes, own)
            cells = cells * len(nodes) + cell
            used = (used[..., None] * len(nodes) + near[:, None]).reshape(len(places), -1)
            weights = (weights[..., None] * weight[:, None]).reshape(len(places), -1)
        rows = np.arange(0, used.size + 1, used.shape[1])
        return cells, csr_array(
            (weights.ravel().astype(np.float32), used.ravel(), rows), (len(places), self.size)
        )

    def _check(self, cells: Ints) -> Mask:
        """Compute what these cells need, and say whether each may be interpolated."""
        with self._lock:
            if len(new := np.unique(cells[~self._is_checked[cells]])):
                centres = self._places(new, 1)
                weights = self._weights(centres)[1]
                if len(missing := np.unique(weights.indices[~self._is_known[weights.indices]])):
                    self._logs[missing] = _logarithms(self._at(self._places(missing, 0)))
                    self._is_known[missing] = True
                self._holds[new] = (
                    self._errors(weights @ self._logs, self._at(centres)) < _TOLERANCE
                )
                self._is_checked[new] = True
        return self._holds[cells]

    def __call__(self, points: Floats) -> Floats:
        pairs = zip(self._parameters, points.T, strict=True)
        cells, weights = self._weights(np.column_stack([it.coordinates(own) for it, own in pairs]))
        holds = self._check(cells)
        spectra = np.exp(np.minimum(weights @ self._logs, 600.0), dtype=float)
        if not holds.all():
            spectra[~holds] = self._exact(points[~holds])
        return spectra
