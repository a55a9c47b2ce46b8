"""The kernel of `mixtures` for templates of one term."""

from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.stats.kernels.levels import Levels
from faintfit.stats.kernels.mixtures import Blocks, Data, Fits, Rows, fit_amplitudes

_BLOCK = 2048  # templates whose levels are held at once
_ANY = 1e100  # source counts


@dataclass(frozen=True, eq=False)
class OneTermFits:
    n_src: Floats
    score: Floats
    growth: Floats  # N times the score's slope in N, after `fit`
    states: Floats  # of the levels; after `fit`, for the last rows only

    @property
    def last_state(self) -> Floats:
        return self.states[-1]


class OneTerm:
    def __init__(self, counts: Floats | Ints, background: Floats, levels: Levels) -> None:
        rows = counts if counts.ndim > 1 else counts[None]
        self._data = Data.of(rows, np.atleast_2d(background), levels)

    def _solve(self, shares: Floats, fits: Fits, chained: bool) -> OneTermFits:
        scores, extras = np.empty((len(fits.rows), 1)), np.empty((len(fits.rows), 2))
        blocks = Blocks.of_one_term(shares.shape[1], len(self._data.levels.widths))
        rows = Rows(shares, np.ones((len(shares), 1)), np.zeros((len(shares), 1)))
        fit_amplitudes(blocks, rows, self._data, fits, scores, extras, chained)
        return OneTermFits(fits.amplitudes[:, 0], scores[:, 0], extras[:, 1], fits.states)

    def fit(self, shares: Floats, rows: Ints, n_src: Floats | None = None) -> OneTermFits:
        """Fit these `rows` of `shares`, with their best source counts unless those are given.

        Each fit starts from the one before, so neighbours should be alike.
        """
        size = len(rows)
        low, high = (np.zeros(size), np.full(size, _ANY)) if n_src is None else (n_src, n_src)
        found, states = np.empty((3, size)), np.zeros((_BLOCK, self._data.levels.unknowns))
        for first in range(0, size, _BLOCK):
            own = slice(first, first + _BLOCK)
            chosen = rows[own].reshape(-1, 1)
            least, most = low[own].reshape(-1, 1), high[own].reshape(-1, 1)
            sets, start = np.zeros(len(chosen), np.int64), np.ones(least.shape)
            fits = Fits(chosen, sets, np.zeros(len(chosen)), least, most, start, states)
            block = self._solve(shares, fits, True)
            found[:, own] = block.n_src, block.score, block.growth
        return OneTermFits(found[0], found[1], found[2], states[: (size - 1) % _BLOCK + 1])

    def fit_each(
        self, shares: Floats, rows: Ints, sets: Ints, n_src: Floats, is_held: Mask, states: Floats
    ) -> OneTermFits:
        """Fit each of `rows` to its own data set, from its own source counts and levels."""
        low, high = (np.where(is_held, n_src, end).reshape(-1, 1) for end in (0.0, _ANY))
        starts = n_src.reshape(-1, 1).copy(), states.copy()
        fits = Fits(rows.reshape(-1, 1), sets, np.zeros(len(rows)), low, high, *starts)
        return self._solve(shares, fits, False)
