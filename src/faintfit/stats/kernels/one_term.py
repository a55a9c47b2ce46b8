"""The kernel of `mixtures` for one data set and templates of one term."""

from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.kernels.levels import Levels
from faintfit.stats.kernels.mixtures import SCORES, fit_amplitudes, padded_data

_BLOCK = 2048  # templates whose levels are held at once


@dataclass(frozen=True, eq=False)
class OneTermFits:
    n_src: Floats
    score: Floats
    growth: Floats  # N times the score's slope in N
    last_state: Floats  # of the levels


class OneTerm:
    def __init__(self, counts: Ints, background: Floats, levels: Levels) -> None:
        self._data, self._levels = padded_data(counts[None], background[None]), levels

    def fit(self, shares: Floats, rows: Ints, n_src: Floats | None = None) -> OneTermFits:
        """For these `rows` of `shares`, with their best source counts unless those are given.

        Each fit starts from the one before, so neighbours should be alike.
        """
        size = len(rows)
        low, high = (np.zeros(size), np.full(size, 1e100)) if n_src is None else (n_src, n_src)
        amplitudes, scores = np.ones((size, 1)), np.empty((size, SCORES))
        states, unpulled = np.zeros((_BLOCK, self._levels.unknowns)), np.zeros(len(shares))
        for first in range(0, size, _BLOCK):
            own = slice(first, first + _BLOCK)
            number = len(rows[own])
            fit_amplitudes(
                shares,
                unpulled,
                rows[own].reshape(-1, 1),
                *self._data,
                np.zeros(number, np.int64),
                np.zeros(number),
                low[own].reshape(-1, 1),
                high[own].reshape(-1, 1),
                amplitudes[own],
                self._levels,
                states,
                scores[own],
                True,
            )
        return OneTermFits(
            amplitudes[:, 0], scores[:, 0], scores[:, 2], states[(size - 1) % _BLOCK]
        )
