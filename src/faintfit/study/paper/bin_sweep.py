"""The same data fitted with ever more bins, for the `binning` and `counts` experiments."""

from collections.abc import Sequence

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.binning import Binning
from faintfit.stats.kernels.binned_search import equal_weight_edges
from faintfit.stats.statistics import BINNED
from faintfit.study.paper.trials import MEASURES, LatticeTrials

BIN_NUMBERS = (2, 3, 4, 6, 8, 11, 16, 23, 32, 45, 64)
NAMES = ("L", *BINNED)


def _edges(trials: LatticeTrials, kind: str, n_bins: int, fitted: Ints) -> Ints:
    if kind != "equal-predicted":
        return trials.bench.edges(trials.data, Binning(bins=kind), n_bins)
    # An observer does not know the true model, so L's fit predicts the counts.
    return equal_weight_edges(trials.bench.templates[fitted], np.full(len(fitted), n_bins))


def sweep(trials: LatticeTrials, kinds: Sequence[str]) -> Floats:
    """Errors of fits without background: (data sets, kinds, `BIN_NUMBERS`, `NAMES`, measures)."""
    errors = np.empty((len(trials.rows), len(kinds), len(BIN_NUMBERS), len(NAMES), len(MEASURES)))
    kept, free = trials.pick_by_likelihood()
    errors[:, :, :, 0] = trials.errors(kept, free)[:, None, None]
    for i, j in np.ndindex(len(kinds), len(BIN_NUMBERS)):
        misfits = trials.binned_misfits(_edges(trials, kinds[i], BIN_NUMBERS[j], free))
        for k, name in enumerate(BINNED, start=1):
            errors[:, i, j, k] = trials.errors(*trials.pick(misfits[name]))
    return errors
