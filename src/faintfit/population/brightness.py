"""How the sources' counts are distributed, which decides what a faint one says of its shape.

The batch's prior gives every source a fair chance of some counts. Blank sky would then favour
whichever spectrum hides best in the background, a little in each row and firmly in a hundred.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from faintfit.arrays import Floats, Ints

_EDGES = np.concatenate([[0.0, 0.25], np.arange(0.5, 21.5, 0.5)])  # of ln(counts + 1)
NO_SOURCE = float(np.expm1(_EDGES[1]))  # counts, below which a source is taken to have no shape
_WIDTHS = np.diff(_EDGES)
_ROUNDS = 300


def _bins(counts: Floats) -> Ints:
    return np.minimum(np.searchsorted(_EDGES, np.log1p(counts), side="right"), len(_WIDTHS)) - 1


def _learned_ratios(shares: Floats) -> Floats:
    """The counts' density over the prior's, by expectation-maximisation on (sources, bins)."""
    ratios = np.ones(len(_WIDTHS))
    for _ in range(_ROUNDS):
        members = ratios * ((1 / (shares @ ratios)) @ shares)
        ratios = members / _WIDTHS + 1 / _EDGES[-1]  # and one source that could be anywhere
    return ratios


class CountsHistogram:
    """A histogram of the counts of each term, by the term's name in the samples."""

    def __init__(self, samples: Sequence[Mapping[str, Floats]]) -> None:
        self._ratios = {}
        for name in dict.fromkeys(name for source in samples for name in source):
            own = [_bins(source[name]) for source in samples if name in source]
            shares = [np.bincount(bins, minlength=len(_WIDTHS)) / len(bins) for bins in own]
            self._ratios[name] = _learned_ratios(np.array(shares))

    def weights(self, counts: Mapping[str, Floats], size: int) -> Floats:
        """The weights that put one source's `size` samples under the learned histograms."""
        found = np.ones(size)
        for name in filter(self._ratios.__contains__, counts):
            found *= self._ratios[name][_bins(counts[name])]
        return found
