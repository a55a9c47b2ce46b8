"""A model folded through the responses of one or more observations, exactly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from faintfit.arrays import Floats, Ints
from faintfit.data.selection import Selection
from faintfit.errors import InputError
from faintfit.formats.response import Response
from faintfit.forward.folder import Folder
from faintfit.models.binned import linear_weights
from faintfit.models.model import Model

FolderSource = Callable[[Response, Model], Folder]


@dataclass(frozen=True, eq=False)
class _Part:
    """One observation's share of the folding."""

    folder: Folder
    channels: Ints
    exposure: Floats  # of each channel in use

    def in_bins(self, shapes: Floats, columns: Floats, edges: Ints) -> Floats:
        nodes, matrix = self.folder.binned.nodes, self.folder.matrix
        if nodes is not None and len(shapes) > len(nodes):
            used, weights = linear_weights(nodes, shapes)
            return np.tensordot(weights, self.in_bins(nodes[used], columns, edges), 1)
        sums = csr_array((self.exposure, self.channels, edges), (len(edges) - 1, matrix.shape[0]))
        return self.folder.spectra(shapes, columns).through((sums @ matrix).toarray())

    def in_channels(self, shapes: Floats, columns: Floats, kept: Ints, out: Floats) -> Floats:
        """Fill `out` with each kept channel's (shapes, columns) counts, and return the rest's."""
        spectra = self.folder.spectra(shapes, columns)
        for counts, at in zip(out, kept.tolist(), strict=True):
            np.multiply(self.folder.rates(spectra, self.channels[at]), self.exposure[at], counts)
        weights = np.zeros(self.folder.matrix.shape[0])
        weights[self.channels] = self.exposure
        weights[self.channels[kept]] = 0.0
        return spectra.through_one(self.folder.matrix.T @ weights)


class Folding:
    """Predicted counts at norm 1 in the selections' channels, one selection after another."""

    def __init__(
        self, selections: Sequence[Selection], model: Model, folder_for: FolderSource = Folder
    ):
        self.selections, self.model = tuple(selections), model
        self.counts = np.concatenate([selection.counts for selection in selections])
        self.background = np.concatenate([selection.background for selection in selections])
        self.offsets = np.cumsum([0, *(len(selection.channels) for selection in selections)])
        self.slices = [slice(*ends) for ends in pairwise(self.offsets.tolist())]
        self._parts = []
        for selection in selections:
            observation, channels = selection.observation, selection.channels
            exposure = observation.exposure * np.asarray(observation.area_scale, float)[channels]
            self._parts.append(_Part(folder_for(observation.response, model), channels, exposure))
        self.nodes = self._parts[0].folder.binned.nodes

    def predict(self, shapes: Floats, columns: Floats, edges: Ints | None = None) -> Floats:
        """(shapes, columns, channels) counts.

        With `edges`, in the bins between those channel indices, which include the `offsets`.
        """
        shapes, columns = np.asarray(shapes, float), np.asarray(columns, float)
        edges = np.arange(self.offsets[-1] + 1) if edges is None else edges
        folded = []
        for part, begin, end in zip(self._parts, self.offsets, self.offsets[1:], strict=False):
            own = edges[(edges >= begin) & (edges <= end)] - begin
            folded.append(part.in_bins(shapes, columns, own))
        return np.concatenate(folded, axis=-1)

    def predict_in(self, shapes: Floats, columns: Floats, channels: Ints) -> Floats:
        """As `predict`, in ascending `channels` alone. One more entry holds all the rest."""
        counts = np.empty((len(channels) + 1, len(shapes), len(columns)))
        counts[-1] = 0.0
        starts = np.searchsorted(channels, self.offsets)
        for index, part in enumerate(self._parts):
            own = slice(starts[index], starts[index + 1])
            kept = channels[own] - self.offsets[index]
            counts[-1] += part.in_channels(shapes, columns, kept, counts[own])
        return np.ascontiguousarray(np.moveaxis(counts, 0, -1))

    def predict_at(self, shape: float, column: float) -> Floats:
        """Counts in every channel for one model."""
        pieces = []
        for part in self._parts:
            binned = part.folder.binned
            photons = binned.emission(np.array([shape], float))[0]
            photons = photons * binned.transmission(np.array([column], float))[0]
            pieces.append((part.folder.matrix @ photons)[part.channels] * part.exposure)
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
            f"{first.name}: the model gives no counts from "
            f"{first.band[0]:g} to {first.band[1]:g} keV through this response. "
            "Check the band, the effective area and the parameters' values."
        )
