"""The bins in which every stack is summed, whatever its instruments and its redshifts.

Counts go into bins of observed energy that are even in √E, and 20 eV wide at 1 keV: well under a
CCD's resolution. Responses go onto bins of rest-frame energy that are even in ln E. Both kinds are
numbered from a fixed origin, so a sum does not depend on the order of its sources.
"""

import zlib
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from faintfit.arrays import Floats, Ints
from faintfit.stats.compiled import compiled

_ROOT_STEP = 2**0.5 / 142  # of √(E/keV); there are edges at 0.5, 2, 4.5 and 8 keV
_LOG_STEP = 0.002  # of ln E
BLOCK = 16  # bins of either kind make one of the coarse bins in which single sources are kept


@dataclass(frozen=True)
class Span:
    """The bins numbered from `first` up to `stop`. Both are multiples of `BLOCK`."""

    first: int
    stop: int

    @classmethod
    def around(cls, low: float, high: float) -> "Span":
        """Return the least span that holds these two places, which are in units of bins."""
        return cls(int(low // BLOCK) * BLOCK, (int(high // BLOCK) + 1) * BLOCK)

    def __len__(self) -> int:
        return self.stop - self.first

    def __or__(self, other: "Span") -> "Span":
        return Span(min(self.first, other.first), max(self.stop, other.stop))

    def within(self, whole: "Span", step: int = 1) -> slice:
        """Return where it lies in an array that has an entry for every `step` bins of `whole`."""
        return slice((self.first - whole.first) // step, (self.stop - whole.first) // step)


def observed_span(lo: Floats, hi: Floats) -> Span:
    """Return the bins of observed energy that cover these channels."""
    return Span.around(np.sqrt(lo.min()) / _ROOT_STEP, np.sqrt(hi.max()) / _ROOT_STEP)


def observed_edges(span: Span) -> Floats:
    """Return the edges of these bins of observed energy, in keV."""
    return (_ROOT_STEP * np.arange(span.first, span.stop + 1)) ** 2


def rest_span(lo: Floats, hi: Floats) -> Span:
    """Return the bins of rest-frame energy that cover these of a response."""
    return Span.around(np.log(lo.min()) / _LOG_STEP, np.log(hi.max()) / _LOG_STEP)


def rest_edges(span: Span) -> Floats:
    """Return the edges of these bins of rest-frame energy, in keV."""
    return np.exp(_LOG_STEP * np.arange(span.first, span.stop + 1))


def in_blocks(values: Floats) -> Floats:
    """Add up each block of bins along the last axis."""
    return values.reshape(*values.shape[:-1], -1, BLOCK).sum(axis=-1)


def overlaps(lo: Floats, hi: Floats, edges: Floats) -> csr_array:
    """Return the keV that each stretch from `lo` to `hi` has in each bin, as (stretches, bins)."""
    last = len(edges) - 2
    firsts = np.clip(np.searchsorted(edges, lo, "right") - 1, 0, last)
    sizes = np.clip(np.searchsorted(edges, hi, "left") - 1, firsts, last) - firsts + 1
    starts, owners = np.append(0, np.cumsum(sizes)), np.repeat(np.arange(len(lo)), sizes)
    bins = firsts[owners] + np.arange(starts[-1]) - starts[owners]
    lengths = np.minimum(hi[owners], edges[bins + 1]) - np.maximum(lo[owners], edges[bins])
    return csr_array((np.maximum(lengths, 0.0), bins, starts), (len(lo), last + 1))


def dealt(counts: Ints, lo: Floats, hi: Floats, edges: Floats) -> tuple[Ints, Ints]:
    """Give each count an energy, evenly within its channel. Returns its channel and its bin.

    To split a channel's counts in proportion would not leave them Poisson, and to keep channels
    whole would put a comb into the background. The counts themselves are the seed.
    """
    channels = np.repeat(np.arange(len(counts)), counts)
    places = np.random.default_rng(zlib.crc32(counts.tobytes())).random(len(channels))
    energies = lo[channels] + places * (hi - lo)[channels]
    return channels, np.clip(np.searchsorted(edges, energies, "right") - 1, 0, len(edges) - 2)


def summed_rows(matrix: csr_array, channels: Ints, shares: csr_array) -> Floats:
    """Return `shares.T @ matrix[channels]` as a dense array, several times faster than SciPy."""
    sums = np.zeros((shares.shape[1], matrix.shape[1]))
    rows = np.repeat(channels, np.diff(shares.indptr))
    bins = shares.indices.astype(np.int64)
    _add_rows(matrix.indptr, matrix.indices, matrix.data, rows, bins, shares.data, sums)
    return sums


@compiled
def _add_rows(
    starts: Ints,
    columns: Ints,
    values: Floats,
    rows: Ints,
    bins: Ints,
    weights: Floats,
    sums: Floats,
) -> None:
    for at in range(len(rows)):
        into, weight = sums[bins[at]], weights[at]
        own = slice(starts[rows[at]], starts[rows[at] + 1])
        own_columns, own_values = columns[own], values[own]
        for entry in range(len(own_values)):
            into[np.uint32(own_columns[entry])] += weight * own_values[entry]
