"""Every pair of an emitted spectrum and a transmission, times rows of a response."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.formats.ogip.response import Response
from faintfit.models.model import Model

_BLOCK_BINS = 192
_ROUNDING = 1e-13
_WIDEST_SPAN = 1e4  # of a spectrum in one block; beyond it, the faint end would lose digits


def reach(reached: Ints) -> slice:
    """The energy bins from the first that is reached to the last."""
    return slice(reached[0], reached[-1] + 1) if len(reached) else slice(0, 0)


def _few_spectra(emission: Floats) -> tuple[Floats | None, Floats]:
    """Write smooth spectra over a short stretch as mixtures of a few: the weights, and the few.

    Each bin is right to about 1e-9. Other spectra come back as they are, without weights.
    """
    peaks = emission.max(axis=1, keepdims=True)
    if not np.all(emission > peaks / _WIDEST_SPAN):
        return None, emission
    left, sizes, basis = np.linalg.svd(emission / peaks, full_matrices=False)
    rank = int(np.count_nonzero(sizes > _ROUNDING * sizes[0]))
    if 3 * rank > 2 * len(emission):
        return None, emission
    return peaks * left[:, :rank] * sizes[:rank], basis[:rank]


@dataclass(frozen=True, eq=False)
class PhotonGrid:
    """A term's photons at each shape, and what each column lets through, by energy bin."""

    emission: Floats
    transmission: Floats
    folded: dict[int, Floats] = field(default_factory=dict)  # by channel

    def __post_init__(self) -> None:
        # Subnormal numbers slow some processors a hundredfold.
        passed = np.where(self.transmission > 1e-200, self.transmission, 0.0)
        object.__setattr__(self, "transmission", passed)

    def through(self, rows: Floats) -> Floats:
        """The counts (shapes, columns, rows) that these rows of a response give."""
        if np.count_nonzero(self.emission) < self.emission.size / 2:  # a line reaches few bins
            lines = ((each, reach(np.flatnonzero(each))) for each in self.emission)
            return np.array([it[at] * self.transmission[:, at] @ rows[:, at].T for it, at in lines])
        by_row = np.empty((len(rows), len(self.emission), len(self.transmission)))
        self.through_each(rows, by_row)
        return np.moveaxis(by_row, 0, -1)

    def through_each(self, rows: Floats, counts: Floats) -> None:
        """Fill in (rows, shapes, columns) `counts`, each row over the bins that it reaches."""
        reached = rows != 0
        firsts, stops = reached.argmax(axis=1), rows.shape[1] - reached[:, ::-1].argmax(axis=1)
        for row, first, stop, own in zip(
            rows, firsts.tolist(), stops.tolist(), counts, strict=True
        ):
            own[:] = self.through_one(slice(first, stop), row[first:stop])

    def through_many(self, rows: Floats, counts: Floats) -> None:
        """Fill in (rows, shapes, columns) `counts`, for ascending rows that each reach few bins."""
        counts[:] = 0.0
        for first in range(0, rows.shape[1], _BLOCK_BINS):
            bins = slice(first, first + _BLOCK_BINS)
            reached = reach(np.flatnonzero(rows[:, bins].any(axis=1)))
            if reached.stop:
                mixture, basis = _few_spectra(self.emission[:, bins])
                photons = basis[:, None] * self.transmission[:, bins]
                folded = rows[reached, bins] @ photons.reshape(-1, photons.shape[-1]).T
                folded = folded.reshape(len(folded), len(basis), -1)
                counts[reached] += folded if mixture is None else mixture @ folded

    @cached_property
    def _by_bin(self) -> tuple[Floats, Floats]:
        return np.ascontiguousarray(self.emission.T), np.ascontiguousarray(self.transmission.T)

    def through_one(self, bins: Ints | slice, areas: Floats) -> Floats:
        """The counts (shapes, columns) for a row that has these `areas` in these `bins`."""
        emission, transmission = self._by_bin
        return (emission[bins] * areas[:, None]).T @ transmission[bins]


class ModelOnResponse:
    """A model on a response's energies. Sources may share it, and `room` bytes of its work."""

    def __init__(self, response: Response, model: Model, room: int = 0) -> None:
        self.binned = model.on_grid(response.energy_lo, response.energy_hi)
        self.matrix, self._room = response.matrix, room
        self._in_order = self.matrix.has_canonical_format
        self._latest: tuple[tuple[bytes, bytes], PhotonGrid] | None = None

    def photons(self, shapes: Floats, columns: Floats) -> Floats:
        """The absorbed photons at pairs of a shape and a column, one row each."""
        photons = self.binned.emission(shapes) * self.binned.transmission(columns)
        photons[photons < 1e-280] = 0.0  # subnormal numbers are slow
        return photons

    def grid(self, shapes: Floats, columns: Floats) -> PhotonGrid:
        key, latest = (shapes.tobytes(), columns.tobytes()), self._latest
        if latest is not None and latest[0] == key:
            return latest[1]
        grid = PhotonGrid(self.binned.emission(shapes), self.binned.transmission(columns))
        if self._room:
            self._latest = key, grid
        return grid

    def rates(self, grid: PhotonGrid, channel: int) -> Floats:
        """The counts (shapes, columns) a second in one channel.

        It is folded alone, so that not even its last digit depends on what else was folded.
        """
        rates = grid.folded.get(channel)
        if rates is None:
            matrix = self.matrix
            entries = slice(*matrix.indptr[channel : channel + 2])
            bins = matrix.indices[entries]
            is_unbroken = self._in_order and len(bins) and bins[-1] - bins[0] == len(bins) - 1
            rates = grid.through_one(reach(bins) if is_unbroken else bins, matrix.data[entries])
            if (len(grid.folded) + 1) * rates.nbytes <= self._room:
                grid.folded[channel] = rates
        return rates
