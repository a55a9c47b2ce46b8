"""The lattice on which simulated data are refitted."""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.anchors import TooThin
from faintfit.engines.plane.node_fits import MOST_IN_FLOAT32, NodeFitter
from faintfit.engines.plane.objectives import Grid, JointLikelihood, Likelihood, Objective
from faintfit.engines.plane.refinement import refine, summit, thinned, unresolved, whole_range
from faintfit.engines.plane.templates import Templates
from faintfit.engines.repeats import Repeats, Simulated, merged_edges
from faintfit.engines.solution import Solution
from faintfit.stats.kernels.datasets import DataSets
from faintfit.stats.kernels.lattice import Lattice
from faintfit.stats.kernels.search import best_fits
from faintfit.stats.statistics import rebin

_WORST = 0.25  # of what the lattice may lose, in log likelihood
_INTERVALS = (40, 32)  # along the axes, far from the observed maximum
_BINS_IN_COARSE = 4
_TOLERANCE = 0.05  # in log likelihood; real and simulated data lose alike to the lattice


def lattice_nodes(
    objective: Objective, depth: float, name: str, intervals: tuple[int, int] = _INTERVALS
) -> Grid:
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
            raise TooThin(
                f"{name}: its confidence region is too thin to simulate. Narrow the ranges or fix "
                "a parameter, or use the Wilks errors."
            )
    return thinned(objective, grid, depth, _TOLERANCE) if min(grid.score.shape) > 1 else grid


class PlaneRepeats(Repeats):
    """Refits on a lattice over the whole range, which is fine within `depth` of the observed fit.

    A caller that fits many observations with one response may pass in `templates` on the
    `merged_edges`.
    """

    _intervals = _INTERVALS

    def __init__(
        self,
        solution: Solution,
        objective: Objective,
        size: int,
        depth: float,
        templates: Templates | None,
    ):
        assert isinstance(objective, Likelihood | JointLikelihood)
        self._folding = folding = solution.folding
        super().__init__(folding, solution.fitted.background, solution.settings.seed, size)
        self._method, name = solution.settings.used_method, folding.selections[0].observation.name
        self.observed = lattice_nodes(objective.profiled(), depth, name, self._intervals)
        self.templates = templates or Templates(folding, edges=self.edges)
        self._shares, self.totals = self.templates.on_grid(self.observed.x, self.observed.y)
        self._flat = self._shares.reshape(self.totals.size, -1)
        self._lay_out(solution)

    def _lay_out(self, solution: Solution) -> None:
        single = self._folding.counts.sum() < MOST_IN_FLOAT32
        self.lattice = Lattice.of(self._shares, np.float32 if single else np.float64)

    def refit(self, counts: Ints, backgrounds: Floats) -> Floats:
        found = best_fits(self.lattice, DataSets.from_counts(counts, backgrounds), self._method, 1)
        return found.n_src[:, None] * self._flat[found.index] + backgrounds


class JointRepeats(PlaneRepeats):
    """Refits that fit the background too."""

    def _lay_out(self, solution: Solution) -> None:
        source = rebin(solution.source, self.edges)
        self._fitter = NodeFitter(self._folding, self.edges, self._flat, source, self.background)
        nodes, start = np.arange(self.totals.size), int(self.observed.score.argmax())
        self._candidates = self._fitter.free(nodes, self.observed.n_src.ravel(), start)

    def refit(self, counts: Ints, backgrounds: Floats) -> Floats:
        simulated = Simulated(counts.astype(float), backgrounds)
        found = self._fitter.fit(simulated, [(self._candidates, np.arange(len(counts)))])
        return found.n_src[:, None] * self._flat[found.nodes] + found.backgrounds


class CoarseRepeats(PlaneRepeats):
    """Refits on wider bins, which is quicker if most bins hold counts. They serve `refit` alone.

    What a refit predicts in a wide bin is shared out as in the observed best fit.
    """

    _intervals = (20, 16)

    def __init__(self, solution: Solution, objective: Objective, size: int, depth: float):
        edges = merged_edges(solution.folding)
        ends = np.searchsorted(edges, solution.folding.offsets)
        self._coarse = np.union1d(np.arange(0, ends[-1], _BINS_IN_COARSE), ends)
        templates = Templates(solution.folding, edges=edges[self._coarse])
        super().__init__(solution, objective, size, depth, templates)
        fine, self._sizes = np.maximum(rebin(solution.source, edges), 1e-200), np.diff(self._coarse)
        self._parts = fine / np.repeat(rebin(fine, self._coarse), self._sizes)

    def refit(self, counts: Ints, backgrounds: Floats) -> Floats:
        wide = rebin(backgrounds, self._coarse)
        source = super().refit(rebin(counts, self._coarse).astype(np.int64), wide) - wide
        return np.repeat(source, self._sizes, axis=1) * self._parts + backgrounds
