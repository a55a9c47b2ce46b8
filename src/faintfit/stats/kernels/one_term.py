"""The kernel of `mixtures` for one data set and templates of one term."""

from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.kernels.levels import Levels
from faintfit.stats.kernels.mixtures import Blocks, Data, Fits, Rows, fit_amplitudes

_BLOCK = 2048  # templates whose levels are held at once


@dataclass(frozen=True, eq=False)
class OneTermFits:
    n_src: Floats
    score: Floats
    growth: Floats  # N times the score's slope in N
    last_state: Floats  # of the levels


class OneTerm:
    def __init__(self, counts: Ints, background: Floats, levels: Levels) -> None:
        self._data = Data.of(counts[None], background[None], levels)

    def fit(self, shares: Floats, rows: Ints, n_src: Floats | None = None) -> OneTermFits:
        """Fit these `rows` of `shares`, with their best source counts unless those are given.

        Each fit starts from the one before, so neighbours should be alike.
        """
        size = len(rows)
        low, high = (np.zeros(size), np.full(size, 1e100)) if n_src is None else (n_src, n_src)
        amplitudes, scores, extras = np.ones((size, 1)), np.empty((size, 1)), np.empty((size, 2))
        levels, ones = self._data.levels, np.ones((len(shares), 1))
        blocks = Blocks.of_one_term(shares.shape[1], len(levels.widths))
        templates, states = Rows(shares, ones, 0 * ones), np.zeros((_BLOCK, levels.unknowns))
        for first in range(0, size, _BLOCK):
            own = slice(first, first + _BLOCK)
            chosen, least, most = (each[own].reshape(-1, 1) for each in (rows, low, high))
            sets, unpulled = np.zeros(len(chosen), np.int64), np.zeros(len(chosen))
            fits = Fits(chosen, sets, unpulled, least, most, amplitudes[own], states)
            fit_amplitudes(blocks, templates, self._data, fits, scores[own], extras[own], True)
        last_state = states[(size - 1) % _BLOCK]
        return OneTermFits(amplitudes[:, 0], scores[:, 0], extras[:, 1], last_state)
