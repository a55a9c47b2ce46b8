"""The five statistics other than L, over a lattice of models, for many data sets at once.

As in the paper, every model has max(0, n − N_bg) source counts. The results are float32
(data sets, models) arrays, smaller for a better fit. They equal `statistics.misfit`, except
that C is given as the Poisson deviance, which differs from −2 C by a term without the model.
"""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.binning import equal_share_edges
from faintfit.stats.kernels import binned_kernels
from faintfit.stats.kernels.datasets import DataSets
from faintfit.stats.kernels.simd import LANES
from faintfit.stats.statistics import BINNED


def _require_ascending(data: DataSets) -> None:
    steps_down = np.flatnonzero(np.diff(data.channels) < 0) + 1
    if not np.isin(steps_down, data.starts).all():
        raise ValueError("the counts of each data set must be in order of channel")


def _blank_edges(wanted: Ints, channels: int) -> Ints:
    """One row of edges for each data set; a row with fewer bins repeats its last edge."""
    edges = np.full((len(wanted), int(np.clip(wanted.max(), 1, channels)) + 1), channels)
    edges[:, 0] = 0
    return edges


def equal_count_edges(data: DataSets, wanted: Ints, channels: int) -> Ints:
    """Rows of edges for `wanted` bins of equal observed counts."""
    _require_ascending(data)
    edges = _blank_edges(wanted, channels)
    binned_kernels.place_equal_counts(data.channels, data.counts, data.starts, wanted, edges)
    return edges


def equal_weight_edges(weights: Floats, wanted: Ints) -> Ints:
    """Rows of edges for bins that share `weights`: one spectrum, or one for each data set."""
    edges = _blank_edges(wanted, weights.shape[-1])
    if weights.ndim == 1:
        for n_bins in np.unique(wanted):
            placed = equal_share_edges(weights, n_bins)
            edges[wanted == n_bins, : len(placed)] = placed
    else:
        for row, spectrum, n_bins in zip(edges, weights, wanted, strict=True):
            placed = equal_share_edges(spectrum, n_bins)
            row[: len(placed)] = placed
    return edges


class MisfitLattice:
    """The running sums of normalised templates (..., channels), in tiles for the kernels."""

    def __init__(self, templates: Floats):
        flat = templates.reshape(-1, templates.shape[-1])
        self.size = len(flat)
        self._tiles = np.zeros((-(-self.size // LANES), flat.shape[1] + 1, LANES))
        for tile, first in zip(self._tiles, range(0, self.size, LANES), strict=True):
            models = flat[first : first + LANES]
            tile[1:, : len(models)] = np.cumsum(models, axis=1, dtype=float).T

    def _prepare(self, data: DataSets, background: Floats, outputs: int) -> tuple[Floats, Floats]:
        channels = self._tiles.shape[1] - 1
        if len(background) != channels or data.channels.max(initial=0) >= channels:
            raise ValueError("the data and the lattice have different channels")
        _require_ascending(data)
        out = np.empty((outputs, len(data), len(self._tiles) * LANES), np.float32)
        return np.concatenate([[0.0], np.cumsum(background)]), out

    def binned(self, data: DataSets, background: Floats, edges: Ints) -> dict[str, Floats]:
        """C, χ² and χ²_N, with one row of `edges` for each data set."""
        running, out = self._prepare(data, background, 3)
        if len(edges) != len(data) or edges[:, 0].any() or np.any(edges[:, -1] != len(background)):
            raise ValueError("each data set needs edges that cover all channels")
        counts = binned_kernels.count_in_bins(data.channels, data.counts, data.starts, edges)
        in_bins = np.diff(running[edges], axis=1).astype(np.float32)
        n_src = data.excess.astype(np.float32)
        binned_kernels.binned_misfits(self._tiles, n_src, edges, counts, in_bins, out)
        return dict(zip(BINNED, out[:, :, : self.size], strict=True))

    def unbinned(self, data: DataSets, background: Floats) -> dict[str, Floats]:
        """D and V of each data set and model; zero for a data set without counts."""
        running, out = self._prepare(data, background, 2)
        binned_kernels.cumulative_misfits(
            self._tiles, data.excess, running, data.channels, data.counts, data.starts, out
        )
        return dict(zip(("D", "V"), out[:, :, : self.size], strict=True))
