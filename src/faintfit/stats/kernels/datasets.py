"""Many data sets, each as a list of its counts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class DataSets:
    """Data sets, of which set i is the terms starts[i]:starts[i + 1]. A channel may recur."""

    channels: Ints
    counts: Ints
    background: Floats  # expected in each term's channel
    starts: Ints
    totals: Floats  # counts in each set
    background_totals: Floats  # expected in each set, over all channels

    def __len__(self) -> int:
        return len(self.totals)

    @classmethod
    def from_events(cls, channels: Ints, starts: Ints, background: Floats) -> "DataSets":
        """Build the sets from the channel of each count.

        `background` is one spectrum for all sets, or rows of spectra that the sets use in turn.
        """
        return cls._build(channels, np.ones(len(channels), np.int64), starts, background)

    @classmethod
    def from_counts(cls, counts: Ints, background: Floats) -> "DataSets":
        """Build the sets from the counts in each channel, one row for each set."""
        table = np.atleast_2d(counts)
        rows, channels = np.nonzero(table)
        starts = np.searchsorted(rows, np.arange(len(table) + 1))
        return cls._build(channels, table[rows, channels], starts, background)

    @classmethod
    def _build(cls, channels: Ints, counts: Ints, starts: Ints, background: Floats) -> "DataSets":
        spectra = np.atleast_2d(np.asarray(background, float))
        starts, counts = np.asarray(starts, np.int64), np.asarray(counts, np.int64)
        if len(channels) and not 0 <= channels.min() <= channels.max() < spectra.shape[1]:
            raise ValueError("a count lies outside the background's channels")
        row = np.arange(len(starts) - 1) % len(spectra)
        offset = np.repeat(row * spectra.shape[1], np.diff(starts)) if len(spectra) > 1 else 0
        running = np.concatenate([[0], np.cumsum(counts)])
        return cls(
            np.asarray(channels, np.int32),
            counts,
            spectra.ravel()[offset + channels],
            starts,
            np.diff(running[starts]).astype(float),
            spectra.sum(axis=1)[row],
        )

    @classmethod
    def joined(cls, parts: Sequence["DataSets"]) -> "DataSets":
        sizes = np.concatenate([np.diff(part.starts) for part in parts])
        return cls(
            np.concatenate([part.channels for part in parts]),
            np.concatenate([part.counts for part in parts]),
            np.concatenate([part.background for part in parts]),
            np.concatenate([[0], np.cumsum(sizes)]),
            np.concatenate([part.totals for part in parts]),
            np.concatenate([part.background_totals for part in parts]),
        )

    @property
    def excess(self) -> Floats:
        """The paper's source counts, max(0, n − N_bg)."""
        return np.maximum(self.totals - self.background_totals, 0.0)
