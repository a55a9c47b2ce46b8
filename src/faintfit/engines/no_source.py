"""The fit of the background alone."""

import math
from dataclasses import dataclass

import numpy as np

from faintfit.engines.levels import at_levels, levels_of
from faintfit.forward.folding import Folding
from faintfit.forward.timing import CELL


@dataclass(frozen=True, eq=False)
class NoSource:
    folding: Folding  # with the background that fits best
    score: float


def score_offset(folding: Folding) -> float:
    """The term that turns a score of the `mixtures` kernel into the log likelihood with ln n!.

    In time, a steady source on a steady background then has the likelihood of its spectrum alone.
    """
    factorials = sum(math.lgamma(count + 1) for count in folding.counts.tolist())
    cells = math.log(CELL) * int(folding.counts.sum()) if folding.timing else 0.0
    return -float(folding.background.sum()) - factorials - cells


def fit_no_source(folding: Folding) -> NoSource:
    from faintfit.stats.kernels.one_term import OneTerm

    seen = np.flatnonzero(folding.counts)
    data = OneTerm(folding.counts[seen], folding.background[seen], levels_of(folding, seen))
    found = data.fit(np.zeros((1, len(seen))), np.zeros(1, np.int64), np.zeros(1))
    return NoSource(at_levels(folding, found.last_state), float(found.score[0]))


def no_source_log_likelihood(folding: Folding) -> float | None:
    """The log likelihood of the background alone, or None if some channel has no background."""
    if not folding.background.all():
        return None
    offset = score_offset(folding)
    if timing := folding.timing:
        shares = map(timing.background_shares, range(len(folding.selections)))
        offset += float(sum(np.log(each).sum() for each in shares))
    if folding.fits_background:
        return fit_no_source(folding).score + offset
    return float(folding.counts @ np.log(folding.background)) + offset
