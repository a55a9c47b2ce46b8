"""The likelihood over a lattice: its maximum for many data sets, or all of it for one."""

from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.parallel import thread_map
from faintfit.stats.kernels import kernel
from faintfit.stats.kernels.datasets import DataSets
from faintfit.stats.kernels.lattice import Lattice
from faintfit.stats.kernels.simd import LANES

# Sets that meet each tile while it is in cache. Fixed, so threads cannot change a result.
_BLOCK = 2048


@dataclass(frozen=True, eq=False)
class BestFits:
    index: Ints  # into the flattened lattice
    log_ratio: Floats  # against background alone
    n_src: Floats
    tiles_visited: int


def _tolerance(lattice: Lattice) -> float:
    """How closely the `profile` method finds the maximum over N, in log likelihood."""
    return 5e-3 if lattice.single else 1e-6


def _factors(lattice: Lattice, data: DataSets, block: slice) -> kernel.Factors:
    totals = data.totals[block]
    starts = data.starts[block.start : block.start + len(totals) + 1]
    if data.channels[starts[0] : starts[-1]].max(initial=0) >= len(lattice.floor):
        raise ValueError("the data have more channels than the lattice")
    terms = np.diff(starts)
    digits = np.where(totals > 2 * terms, np.log2(np.maximum(totals, 1)).astype(int) + 1, 1)
    runs = int(digits.sum())
    size = int(np.minimum(totals, 2 * terms * digits).sum()) + 3 * runs
    factors = (
        np.empty(size, np.int32),
        np.empty(size, lattice.tiles.dtype),
        np.empty(runs + 1, np.int64),
        np.empty(runs),
        np.empty(len(totals) + 1, np.int64),
    )
    kernel.pack_factors(
        data.channels, data.counts, data.background, starts, totals, lattice.floor, factors
    )
    return factors


def _profile_start(data: DataSets) -> Floats:
    """The excess, or its noise if larger: a start from which every maximum is a few steps away."""
    totals = np.maximum(data.totals, 1.0)
    return np.maximum(data.excess, np.sqrt(totals))


def best_fits(
    lattice: Lattice,
    data: DataSets,
    method: str = "profile",
    threads: int | None = None,
    *,
    exhaustive: bool = False,
) -> BestFits:
    """The most likely template for each data set.

    The source counts follow `method`. Tiles that provably cannot hold the maximum are skipped,
    unless the search is `exhaustive`.
    """
    if method not in ("paper", "profile"):
        raise ValueError(f"unknown method {method!r}")
    profile = method == "profile"
    start = _profile_start(data) if profile else data.excess
    totals = np.maximum(data.totals, 1.0)
    tolerance, envelopes, tile_count = _tolerance(lattice), lattice.envelopes, len(lattice.tiles)
    slots, best_n = np.zeros(len(data), np.int64), np.zeros(len(data))
    # No source at all is always open to the profile method, and has a log ratio of 0.
    log_ratio = np.full(len(data), tolerance if profile else -np.inf)

    def fit_block(first: int) -> int:
        block = slice(first, first + _BLOCK)
        common = (_factors(lattice, data, block), totals[block], start[block])
        ceiling = np.empty((len(envelopes), len(totals[block]), LANES))
        if exhaustive:
            ceiling.fill(np.inf)
        else:
            kernel.ceilings(envelopes, *common, profile, ceiling)
        promise = ceiling[:, ::16].sum(axis=1).ravel()[:tile_count]
        return kernel.visit_tiles(
            lattice.tiles,
            *common,
            profile,
            tolerance,
            ceiling,
            np.argsort(-promise, kind="stable"),
            (slots[block], log_ratio[block], best_n[block]),
        )

    visited = sum(thread_map(fit_block, range(0, len(data), _BLOCK), threads))
    if profile:
        log_ratio[best_n == 0] = 0.0
    return BestFits(lattice.slots.ravel()[slots], log_ratio, best_n, visited)


class LatticeSurface:
    """One data set's log likelihood ratio, against background alone, at every template."""

    def __init__(self, lattice: Lattice, data: DataSets):
        self._lattice, self._data = lattice, data
        self._factors = _factors(lattice, data, slice(0, 1))

    def _run(self, n_src: Floats, profile: bool) -> tuple[Floats, Floats, Floats]:
        lattice = self._lattice
        amplitudes = lattice.to_slots(n_src)
        log_ratio, slope = np.empty_like(amplitudes), np.empty_like(amplitudes)
        total = max(float(self._data.totals[0]), 1.0)
        tolerance = _tolerance(lattice)
        kernel.surface(
            lattice.tiles, self._factors, total, profile, tolerance, amplitudes, log_ratio, slope
        )
        return log_ratio, amplitudes, slope

    def at(self, n_src: Floats) -> tuple[Floats, Floats]:
        """The log ratio g and N dg/dN, for source counts N of shape (rows, *lattice shape)."""
        log_ratio, _, slope = self._run(n_src, False)
        return self._lattice.from_slots(log_ratio), self._lattice.from_slots(slope)

    def fitted(self, method: str) -> tuple[Floats, Floats]:
        """The log ratio and the source counts that `method` gives at each template."""
        lattice, profile = self._lattice, method == "profile"
        start = _profile_start(self._data) if profile else self._data.excess
        log_ratio, n_src, _ = self._run(np.full((1, *lattice.shape), start[0]), profile)
        log_ratio, n_src = lattice.from_slots(log_ratio[0]), lattice.from_slots(n_src[0])
        if profile:
            empty = log_ratio <= _tolerance(lattice)
            log_ratio[empty], n_src[empty] = 0.0, 0.0
        return log_ratio, n_src
