"""A model folded through the responses of one or more observations, exactly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from faintfit.arrays import Floats, Ints
from faintfit.errors import InputError
from faintfit.forward.selection import Selection
from faintfit.physics.binned import BinnedModel
from faintfit.physics.model import Model

_BLOCK_NUMBERS = 250_000  # photon spectra are made and folded in blocks that stay in cache


def linear_weights(nodes: Floats, values: Floats) -> tuple[Ints, Floats]:
    """The nodes that linear interpolation at `values` uses, and its (values, used nodes) matrix."""
    cell = np.clip(np.searchsorted(nodes, values, side="right") - 1, 0, len(nodes) - 2)
    fraction = np.clip((values - nodes[cell]) / (nodes[cell + 1] - nodes[cell]), 0.0, 1.0)
    weights = np.zeros((len(values), len(nodes)))
    weights[np.arange(len(values)), cell] = 1.0 - fraction
    weights[np.arange(len(values)), cell + 1] = fraction
    used = np.flatnonzero(weights.any(axis=0))
    return used, weights[:, used]


@dataclass(frozen=True, eq=False)
class _Part:
    """One observation's share of the folding."""

    binned: BinnedModel
    matrix: csr_array
    channels: Ints
    exposure: Floats  # of each channel in use

    def rows(self, kept: Ints) -> Floats:
        return self.matrix[self.channels[kept]].toarray() * self.exposure[kept, None]

    def binned_rows(self, edges: Ints) -> Floats:
        shape = (len(edges) - 1, self.matrix.shape[0])
        return (csr_array((self.exposure, self.channels, edges), shape) @ self.matrix).toarray()

    def sum_of_rows_except(self, kept: Ints) -> Floats:
        weights = np.zeros(self.matrix.shape[0])
        weights[self.channels] = self.exposure
        weights[self.channels[kept]] = 0.0
        return self.matrix.T @ weights

    def fold(self, rows: Floats, shapes: Floats, columns: Floats) -> Floats:
        nodes = self.binned.nodes
        if nodes is not None and len(shapes) > len(nodes):
            used, weights = linear_weights(nodes, shapes)
            return np.tensordot(weights, self.fold(rows, nodes[used], columns), 1)
        reached = np.flatnonzero(rows.any(axis=0))
        bins = slice(reached[0], reached[-1] + 1) if len(reached) else slice(0, 0)
        emission = self.binned.emission(shapes)[:, None, bins]
        transmission = self.binned.transmission(columns)[:, bins]
        # Subnormal numbers slow some processors a hundredfold.
        transmission = np.where(transmission > 1e-200, transmission, 0.0)
        counts = np.empty((len(shapes), len(columns), len(rows)))
        step = max(1, _BLOCK_NUMBERS // max(transmission.size, 1))
        for first in range(0, len(shapes), step):
            photons = emission[first : first + step] * transmission
            folded = photons.reshape(len(photons) * len(columns), -1) @ rows[:, bins].T
            counts[first : first + step] = folded.reshape(len(photons), len(columns), len(rows))
        return counts


class Folding:
    """Predicted counts at norm 1 in the selections' channels, one selection after another."""

    def __init__(self, selections: Sequence[Selection], model: Model):
        self.selections, self.model = tuple(selections), model
        self.counts = np.concatenate([selection.counts for selection in selections])
        self.background = np.concatenate([selection.background for selection in selections])
        self.offsets = np.cumsum([0, *(len(selection.channels) for selection in selections)])
        self._parts = [self._part(selection) for selection in selections]
        self.nodes = self._parts[0].binned.nodes

    def _part(self, selection: Selection) -> _Part:
        observation, response = selection.observation, selection.observation.response
        return _Part(
            self.model.on_grid(response.energy_lo, response.energy_hi),
            response.matrix,
            selection.channels,
            observation.exposure * np.asarray(observation.area_scale, float)[selection.channels],
        )

    def predict(self, shapes: Floats, columns: Floats, channels: Ints | None = None) -> Floats:
        """(shapes, columns, channels) counts.

        With ascending `channels`, only those are folded, and one more entry holds all the rest.
        """
        shapes, columns = np.asarray(shapes, float), np.asarray(columns, float)
        wanted = np.arange(self.offsets[-1]) if channels is None else channels
        folded = []
        for part, begin, end in zip(self._parts, self.offsets, self.offsets[1:], strict=False):
            kept = wanted[(wanted >= begin) & (wanted < end)] - begin
            rows = np.vstack([part.rows(kept), part.sum_of_rows_except(kept)])
            folded.append(part.fold(rows, shapes, columns))
        pieces = [counts[..., :-1] for counts in folded]
        if channels is not None:
            pieces.append(np.sum([counts[..., -1:] for counts in folded], axis=0))
        return np.concatenate(pieces, axis=-1)

    def predict_binned(self, shapes: Floats, columns: Floats, edges: Ints) -> Floats:
        """(shapes, columns, bins) counts between channel indices, which include the `offsets`."""
        folded = []
        for part, begin, end in zip(self._parts, self.offsets, self.offsets[1:], strict=False):
            own = edges[(edges >= begin) & (edges <= end)] - begin
            folded.append(part.fold(part.binned_rows(own), shapes, columns))
        return np.concatenate(folded, axis=-1)

    def predict_at(self, shape: float, column: float) -> Floats:
        """Counts in every channel for one model."""
        pieces = []
        for part in self._parts:
            photons = part.binned.emission(np.array([shape], float))[0]
            photons = photons * part.binned.transmission(np.array([column], float))[0]
            pieces.append((part.matrix @ photons)[part.channels] * part.exposure)
        return np.concatenate(pieces)

    def redrawn_backgrounds(self, size: int, rng: np.random.Generator) -> Floats:
        """Rows of redrawn and resmoothed backgrounds; one row if none is uncertain."""
        if all(selection.kappa is None for selection in self.selections):
            return self.background[None]
        return np.hstack([each.redrawn_backgrounds(size, rng) for each in self.selections])

    def blind(self) -> InputError:
        """The error for a model that gives no counts in the band."""
        first = self.selections[0]
        return InputError(
            f"{first.observation.name or 'observation'}: the model gives no counts from "
            f"{first.band[0]:g} to {first.band[1]:g} keV through this response. "
            "Check the band, the effective area and the parameters' values."
        )
