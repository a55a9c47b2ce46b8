"""The kernel of `mixtures` for templates of one term."""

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
    states: Floats  # of the levels, for the last rows; for all, if their data sets were named

    @property
    def last_state(self) -> Floats:
        return self.states[-1]


class OneTerm:
    def __init__(self, counts: Floats | Ints, background: Floats, levels: Levels) -> None:
        rows = counts if counts.ndim > 1 else counts[None]
        self._data = Data.of(rows, np.atleast_2d(background), levels)

    def fit(
        self, shares: Floats, rows: Ints, n_src: Floats | None = None, sets: Ints | None = None
    ) -> OneTermFits:
        """Fit these `rows` of `shares`, with their best source counts unless those are given.

        Each fit starts from the one before, so neighbours should be alike. `sets` names each
        row's data set, if there are several.
        """
        size = len(rows)
        low, high = (np.zeros(size), np.full(size, 1e100)) if n_src is None else (n_src, n_src)
        amplitudes, scores, extras = np.ones((size, 1)), np.empty((size, 1)), np.empty((size, 2))
        levels, ones = self._data.levels, np.ones((len(shares), 1))
        blocks = Blocks.of_one_term(shares.shape[1], len(levels.widths))
        step = _BLOCK if sets is None else size
        sets = np.zeros(size, np.int64) if sets is None else sets
        templates, states = Rows(shares, ones, 0 * ones), np.zeros((step, levels.unknowns))
        for first in range(0, size, step):
            own = slice(first, first + step)
            chosen = rows[own].reshape(-1, 1)
            least, most = low[own].reshape(-1, 1), high[own].reshape(-1, 1)
            fits = Fits(
                chosen, sets[own], np.zeros(len(chosen)), least, most, amplitudes[own], states
            )
            fit_amplitudes(blocks, templates, self._data, fits, scores[own], extras[own], True)
        last_states = states[: (size - 1) % step + 1]
        return OneTermFits(amplitudes[:, 0], scores[:, 0], extras[:, 1], last_states)
