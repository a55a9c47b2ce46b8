"""One model on one response: photon spectra times rows of the matrix."""

from dataclasses import dataclass, field

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.formats.response import Response
from faintfit.models.model import Model

_BLOCK_NUMBERS = 250_000  # photon spectra are made and folded in blocks that stay in cache


def _reach(reached: Ints) -> slice:
    """The energy bins from the first that is reached to the last."""
    return slice(reached[0], reached[-1] + 1) if len(reached) else slice(0, 0)


@dataclass(frozen=True, eq=False)
class Spectra:
    """A model's photons at each shape, and what each column lets through, by energy bin."""

    emission: Floats
    transmission: Floats
    folded: dict[int, Floats] = field(default_factory=dict)  # by channel

    def through(self, rows: Floats) -> Floats:
        """(shapes, columns, rows) counts."""
        bins = _reach(np.flatnonzero(rows.any(axis=0)))
        emission, transmission = self.emission[:, None, bins], self.transmission[:, bins]
        counts = np.empty((len(emission), len(transmission), len(rows)))
        step = max(1, _BLOCK_NUMBERS // max(transmission.size, 1))
        for first in range(0, len(emission), step):
            photons = emission[first : first + step] * transmission
            folded = photons.reshape(len(photons) * len(transmission), -1) @ rows[:, bins].T
            counts[first : first + step] = folded.reshape(*photons.shape[:2], len(rows))
        return counts

    def through_one(self, row: Floats) -> Floats:
        """(shapes, columns) counts."""
        bins = _reach(np.flatnonzero(row))
        return (self.emission[:, bins] * row[bins]) @ self.transmission[:, bins].T


class Folder:
    """Sources that share a response may share a folder, which keeps `room` bytes of its work."""

    def __init__(self, response: Response, model: Model, room: int = 0) -> None:
        self.binned = model.on_grid(response.energy_lo, response.energy_hi)
        self.matrix, self._room = response.matrix, room
        self._latest: tuple[tuple[bytes, bytes], Spectra] | None = None

    def spectra(self, shapes: Floats, columns: Floats) -> Spectra:
        key, latest = (shapes.tobytes(), columns.tobytes()), self._latest
        if latest is not None and latest[0] == key:
            return latest[1]
        passed = self.binned.transmission(columns)
        # Subnormal numbers slow some processors a hundredfold.
        spectra = Spectra(self.binned.emission(shapes), np.where(passed > 1e-200, passed, 0.0))
        if self._room:
            self._latest = key, spectra
        return spectra

    def rates(self, spectra: Spectra, channel: int) -> Floats:
        """(shapes, columns) counts a second in one channel.

        It is folded alone, so that not even its last digit depends on what else was folded.
        """
        rates = spectra.folded.get(channel)
        if rates is None:
            matrix = self.matrix
            entries = slice(*matrix.indptr[channel : channel + 2])
            row = np.bincount(matrix.indices[entries], matrix.data[entries], matrix.shape[1])
            rates = spectra.through_one(np.asarray(row, float))
            if (len(spectra.folded) + 1) * rates.nbytes <= self._room:
                spectra.folded[channel] = rates
        return rates
