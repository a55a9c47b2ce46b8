"""The lattice on which simulated data are refitted."""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.plane.objectives import Grid, Likelihood
from faintfit.engines.plane.refinement import refine, summit, thinned, unresolved, whole_range
from faintfit.engines.plane.templates import Templates
from faintfit.engines.repeats import Repeats
from faintfit.engines.settings import Settings
from faintfit.errors import InputError
from faintfit.forward.folding import Folding
from faintfit.stats.kernels.datasets import DataSets
from faintfit.stats.kernels.lattice import Lattice
from faintfit.stats.kernels.search import best_fits
from faintfit.stats.statistics import rebin

_WORST = 0.25  # of what the lattice may lose, in log likelihood
_MOST_IN_FLOAT32 = 200_000  # counts, at which its rounding reaches 0.01 in log likelihood
_BINS_IN_COARSE = 4
_TOLERANCE = 0.05  # in log likelihood; real and simulated data lose alike to the lattice


def _nodes(objective: Likelihood, depth: float, name: str, intervals: tuple[int, int]) -> Grid:
    """The observed likelihood on nodes that span the whole range, and resolve it to `depth`."""
    coarse = whole_range(objective, intervals)
    grid = refine(objective, coarse, depth, _TOLERANCE, (12, 96), crop=False)
    if unresolved(objective, grid, depth) > _WORST:
        # A bright source has used up the nodes on its way in. Keep only the last round's.
        fine = refine(objective, coarse, depth, _TOLERANCE, (12, 160))
        x, y = (
            np.concatenate([outer[outer < inner[0]], inner, outer[outer > inner[-1]]])
            for outer, inner in ((coarse.x, fine.x), (coarse.y, fine.y))
        )
        grid = objective(x, y)
        if summit(objective, fine).score.max() - grid.score.max() > _WORST:
            raise InputError(
                f"{name}: its confidence region is too thin to simulate. Narrow the ranges or fix "
                "a parameter, or use the Wilks errors."
            )
    return thinned(objective, grid, depth, _TOLERANCE) if min(grid.score.shape) > 1 else grid


class PlaneRepeats(Repeats):
    """A lattice over the whole range that is fine within `depth` of the observed maximum.

    A caller that fits many observations with one response may pass in `templates` on the
    `merged_edges`.
    """

    _INTERVALS = (40, 32)  # along the axes, far from the observed maximum

    def __init__(
        self,
        folding: Folding,
        settings: Settings,
        objective: Likelihood,
        depth: float,
        size: int,
        templates: Templates | None,
    ):
        super().__init__(folding, folding.background, settings.seed, size)
        self._method, self.objective = settings.used_method, objective.profiled()
        self.observed = _nodes(
            self.objective, depth, folding.selections[0].observation.name, self._INTERVALS
        )
        self.templates = templates or self._make_templates(folding)
        self.shares, self.totals = self.templates.on_grid(self.observed.x, self.observed.y)
        single = folding.counts.sum() < _MOST_IN_FLOAT32
        self.lattice = Lattice(self.shares, np.float32 if single else np.float64)

    def _make_templates(self, folding: Folding) -> Templates:
        return Templates(folding, edges=self.edges)

    def refit(self, counts: Ints, backgrounds: Floats) -> Floats:
        data = DataSets.from_counts(counts, backgrounds)
        found = best_fits(self.lattice, data, self._method, threads=1)
        shares = self.shares.reshape(-1, counts.shape[1])[found.index]
        return found.n_src[:, None] * shares + backgrounds

    def part(self, rows: slice, columns: slice) -> Lattice:
        """Some of the lattice, on which likelihoods compare with those on the whole."""
        return Lattice(self.shares[rows, columns], self.lattice.tiles.dtype, self.lattice.floor)


class CoarseRepeats(PlaneRepeats):
    """Refits on wider bins, which is quicker if most bins hold counts. They serve `refit` alone.

    What a refit predicts in a wide bin is shared out as in `source`, the observed best fit.
    """

    _INTERVALS = (20, 16)

    def __init__(
        self,
        folding: Folding,
        settings: Settings,
        objective: Likelihood,
        depth: float,
        size: int,
        source: Floats,
    ):
        super().__init__(folding, settings, objective, depth, size, None)
        fine, self._sizes = np.maximum(rebin(source, self.edges), 1e-200), np.diff(self._coarse)
        self._parts = fine / np.repeat(rebin(fine, self._coarse), self._sizes)

    def _make_templates(self, folding: Folding) -> Templates:
        ends = np.searchsorted(self.edges, folding.offsets)
        self._coarse = np.union1d(np.arange(0, ends[-1], _BINS_IN_COARSE), ends)
        return Templates(folding, edges=self.edges[self._coarse])

    def refit(self, counts: Ints, backgrounds: Floats) -> Floats:
        wide = rebin(backgrounds, self._coarse)
        source = super().refit(rebin(counts, self._coarse).astype(np.int64), wide) - wide
        return np.repeat(source, self._sizes, axis=1) * self._parts + backgrounds
