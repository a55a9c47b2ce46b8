"""Every source's likelihood in the cells that its samples reach."""

from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.parallel import thread_map
from faintfit.stats.compiled import compiled
from faintfit.stats.kernels.simd import LANES, converted, filled, load, natural_log, store

CHAINS = LANES  # populations that are tried at once, in one vector
_BLOCK = 4096  # sources whose slopes are summed in single precision


@dataclass(frozen=True, eq=False)
class SourceLikelihood:
    """A source's likelihood, on any scale: `everywhere`, plus `values` in the `cells`."""

    cells: Ints
    values: Floats
    everywhere: float


@compiled
def _sum_over_sources(
    starts: Any, everywhere: Any, cells: Any, values: Any, masses: Any
) -> tuple[Floats, Any]:
    totals, slopes = np.zeros(CHAINS), np.zeros(masses.shape, np.float32)
    total = filled(totals, 0.0)
    for source in range(len(starts) - 1):
        entries = range(np.uint64(starts[source]), np.uint64(starts[source + 1]))
        own = filled(masses, everywhere[source])
        for entry in entries:
            own = own + values[entry] * load(masses, cells[entry])
        total = total + natural_log(converted(own, totals))
        inverse = 1.0 / own
        for entry in entries:
            store(slopes, cells[entry], load(slopes, cells[entry]) + values[entry] * inverse)
    store(totals, 0, total)
    return totals, slopes


class Likelihoods:
    """A sparse table of sources by cells, at six bytes an entry."""

    def __init__(self) -> None:
        self._starts, self._everywhere = array("q", [0]), array("f")
        self._cells, self._values = array("H"), array("f")

    def __len__(self) -> int:
        return len(self._everywhere)

    def add(self, source: SourceLikelihood) -> None:
        self._cells.frombytes(source.cells.astype(np.uint16).tobytes())
        self._values.frombytes(source.values.astype(np.float32).tobytes())
        self._starts.append(len(self._cells))
        self._everywhere.append(source.everywhere)

    def __call__(self, masses: Floats) -> tuple[Floats, Floats]:
        """The log likelihood of each of the (CHAINS, cells) populations, and its derivatives."""
        starts, everywhere = np.asarray(self._starts), np.asarray(self._everywhere)
        cells, values = np.asarray(self._cells), np.asarray(self._values)
        by_cell = np.ascontiguousarray(masses.T, np.float32)

        def block(first: int) -> Any:
            own = starts[first : first + _BLOCK + 1], everywhere[first:]
            return _sum_over_sources(*own, cells, values, by_cell)

        total, slopes = np.zeros(CHAINS), np.zeros(by_cell.shape)
        for own_total, own_slopes in thread_map(block, range(0, len(self), _BLOCK)):
            total += own_total
            slopes += own_slopes
        return total, np.ascontiguousarray(slopes.T)
