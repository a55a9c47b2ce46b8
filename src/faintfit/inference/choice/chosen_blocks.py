"""Simulations for a test between blocks that were chosen from the data.

Such blocks differ more than given ones would. So the photons keep their times and get new energies,
from the fit with a common value, and each simulation is cut into as many blocks by the same search.
Each block has its own norms, so it does not matter to the refits that its exposure is then another.
"""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.selection import Selection
from faintfit.engines.solution import Solution
from faintfit.forward.timing import BackgroundCurve
from faintfit.stats.statistics import rebin
from faintfit.stats.timing.arrivals import Arrivals
from faintfit.stats.timing.blocks import best_blocks


def _cells_like(first: Selection, other: Selection) -> Ints:
    """Return the cells of `other` that have the channels and zones of those of `first`."""
    if first.cells is None or other.cells is None:
        return np.arange(len(other.channels))
    return other.cells.numbers(first.cells.parents, first.cells.zone)


class BlockRedraws:
    """Draws and cuts the `arrivals` anew, for a `common` fit whose bins lie between `edges`."""

    def __init__(self, arrivals: Arrivals, common: Solution, edges: Ints) -> None:
        self._arrivals, self._edges, self._clock = arrivals, edges, arrivals.on.clock
        exposures = np.array([each.observation.exposure for each in common.folding.selections])
        self._blocks, curve = len(exposures), BackgroundCurve.of(arrivals)
        walls = np.append(0.0, np.cumsum(exposures)) * (self._clock.exposure / exposures.sum())
        # In each piece of time, both the source and the background are steady.
        self._pieces = np.union1d(walls[:-1], curve.edges)
        self._owners = np.searchsorted(walls[1:-1], self._pieces[:-1], "right")
        # Each block orders its zones in its own way. Here all stand as those of the first do.
        selections = common.folding.selections
        self._channels = selections[0].parents
        self._order = np.concatenate(
            [
                start + _cells_like(selections[0], each)
                for start, each in zip(common.folding.offsets, selections, strict=False)
            ]
        )
        source, background = (
            each[self._order].reshape(self._blocks, -1)
            for each in (common.source, common.fitted.background)
        )
        shares = curve.shares(self._pieces).T + 1e-300
        shares /= np.add.reduceat(shares, np.searchsorted(self._owners, range(self._blocks)))[
            self._owners
        ]
        self._shares = shares[:, curve.bands(self._channels)]
        self._background = background
        means = (
            source[self._owners] * (np.diff(self._pieces) / np.diff(walls)[self._owners])[:, None]
        )
        below = np.cumsum(means + background[self._owners] * self._shares + 1e-300, axis=1)
        self._below = (below / below[:, -1:] + np.arange(len(below))[:, None]).ravel()
        self._places = np.searchsorted(self._pieces[1:-1], arrivals.on.live, "right")

    def draw(self, measured: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Return counts and a background in the bins. `measured` is one in the real blocks."""
        on, size = self._arrivals.on, self._background.shape[1]
        channels = np.searchsorted(self._below, self._places + rng.random(len(on))) % size
        times = best_blocks(self._arrivals.with_channels(self._channels[channels]), self._blocks)
        cells = np.searchsorted(times[1:-1], on.time, "right") * size + channels
        counts = np.bincount(cells, minlength=self._blocks * size)

        nominal = self._binned(self._background.ravel())
        errors = np.repeat(measured / np.maximum(nominal, 1e-300), np.diff(self._edges))[
            self._order
        ]
        in_pieces = (self._background * errors.reshape(-1, size))[self._owners] * self._shares
        ends = np.pad(self._clock.live_at(times), (0, self._blocks + 1 - len(times)), "edge")
        passed = np.clip((ends[:, None] - self._pieces[:-1]) / np.diff(self._pieces), 0.0, 1.0)
        background = (np.diff(passed, axis=0) + 1e-9) @ in_pieces
        return self._binned(counts).astype(np.int64), self._binned(background.ravel())

    def _binned(self, values: Floats | Ints) -> Floats:
        return rebin(np.bincount(self._order, values), self._edges)
