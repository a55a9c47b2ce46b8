"""Weighted sums over groups of neighbouring channels, folded as if each were one channel."""

import numpy as np
from scipy.sparse import csr_array

from faintfit.arrays import Floats, Ints
from faintfit.forward.folding import Folding


class MergedChannels:
    """Groups of the ascending `channels`, which begin at `starts` and stay within one spectrum.

    Each channel counts with its weight, from 0 to 1. What the weights leave, and every other
    channel, is the rest.
    """

    def __init__(self, folding: Folding, channels: Ints, starts: Ints, weights: Floats) -> None:
        self._folding, self.channels, self.starts, self.weights = folding, channels, starts, weights
        groups = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(channels)))
        self._rows: list[tuple[Floats, Floats]] = []  # of each spectrum's groups, and its rest
        for index, part in enumerate(folding.slices):
            own = slice(*np.searchsorted(channels, [part.start, part.stop]))
            numbers, kept = groups[own] - groups[own][:1].sum(), channels[own] - part.start
            shape = (numbers.max(initial=-1) + 1, part.stop - part.start)
            summing = csr_array((weights[own], (numbers, kept)), shape)
            rows = folding.summed_matrix(index, summing).toarray()
            self._rows.append((rows, np.maximum(folding.band_rows[index] - rows.sum(axis=0), 0.0)))

    def __len__(self) -> int:
        return len(self.starts)

    def sums(self, values: Floats) -> Floats:
        """The sum of the channels' `values` in each group, and then in the rest."""
        inside = np.add.reduceat(values[self.channels] * self.weights, self.starts)
        return np.append(inside, max(values.sum() - inside.sum(), 0.0))

    def predict_grid(self, shapes: Floats, columns: Floats) -> Floats:
        """The counts (shapes, columns, groups) at norm 1. One more entry holds the rest."""
        counts, first = np.zeros((len(self) + 1, len(shapes), len(columns))), 0
        for response, (rows, rest) in zip(self._folding.responses, self._rows, strict=True):
            grid = response.grid(shapes, columns)
            grid.through_each(rows, counts[first : first + len(rows)])
            counts[-1] += grid.through_one(slice(None), rest)
            first += len(rows)
        return np.moveaxis(counts, 0, -1)
