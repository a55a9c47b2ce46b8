"""The lattice on which simulated data are refitted."""

from typing import NamedTuple

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.levels import at_states, levels_of
from faintfit.engines.plane.objectives import Grid, JointLikelihood, Likelihood, Objective
from faintfit.engines.plane.refinement import refine, summit, thinned, unresolved, whole_range
from faintfit.engines.plane.templates import Templates
from faintfit.engines.repeats import Repeats, Simulated, merged_edges
from faintfit.engines.solution import Solution
from faintfit.errors import InputError
from faintfit.stats.kernels.datasets import DataSets
from faintfit.stats.kernels.lattice import Lattice
from faintfit.stats.kernels.one_term import OneTerm
from faintfit.stats.kernels.search import best_fits
from faintfit.stats.statistics import rebin

_WORST = 0.25  # of what the lattice may lose, in log likelihood
_MOST_IN_FLOAT32 = 200_000  # counts, at which its rounding reaches 0.01 in log likelihood
_BINS_IN_COARSE = 4
_TOLERANCE = 0.05  # in log likelihood; real and simulated data lose alike to the lattice
_MOST_TURNS = 4  # between the lattice and a fitted background's levels
_OVERSHOOT = 0.7  # of the last change in the levels, which converge slowly without it
Box = tuple[slice, slice]


class Hypothesis(NamedTuple):
    """The models that a refit may choose from."""

    lattice: Lattice
    nodes: Ints  # each template's flat index in the whole lattice
    n_src: Floats | None = None  # each template's source counts, if they are held


class Refits(NamedTuple):
    """The best fit of each data set. Scores compare only between fits of the same set."""

    nodes: Ints
    score: Floats
    n_src: Floats
    backgrounds: Floats | None = None  # if they were fitted


def _nodes(objective: Objective, depth: float, name: str, intervals: tuple[int, int]) -> Grid:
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
    """Refits on a lattice over the whole range, which is fine within `depth` of the observed fit.

    A caller that fits many observations with one response may pass in `templates` on the
    `merged_edges`.
    """

    _INTERVALS = (40, 32)  # along the axes, far from the observed maximum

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
        self._method, self.objective = solution.settings.used_method, objective.profiled()
        self.observed = _nodes(
            self.objective, depth, folding.selections[0].observation.name, self._INTERVALS
        )
        self.templates = templates or Templates(folding, edges=self.edges)
        self.shares, self.totals = self.templates.on_grid(self.observed.x, self.observed.y)
        self._flat = self.shares.reshape(self.totals.size, -1)
        single = folding.counts.sum() < _MOST_IN_FLOAT32
        lattice = Lattice.of(self.shares, np.float32 if single else np.float64)
        self.whole = Hypothesis(lattice, np.arange(self.totals.size))

    def part(self, box: Box) -> Hypothesis:
        """A part of the lattice, on which likelihoods compare with those on the whole."""
        lattice, nodes, _ = self.whole
        part = Lattice.of(self.shares[box], lattice.tiles.dtype, lattice.floor)
        return Hypothesis(part, nodes.reshape(lattice.shape)[box].ravel())

    def fit(self, simulated: Simulated, tested: Hypothesis, method: str = "profile") -> Refits:
        found = best_fits(tested.lattice, simulated.data, method, threads=1, n_src=tested.n_src)
        return Refits(tested.nodes[found.index], found.log_ratio, found.n_src)

    def refit(self, counts: Ints, backgrounds: Floats) -> Floats:
        data, rows = DataSets.from_counts(counts, backgrounds), np.arange(len(counts))
        found = self.fit(Simulated(data, backgrounds, rows), self.whole, self._method)
        fitted = backgrounds if found.backgrounds is None else found.backgrounds
        return found.n_src[:, None] * self._flat[found.nodes] + fitted


class JointRepeats(PlaneRepeats):
    """Refits that fit the background too, by two steps in turn.

    The quick kernel searches the lattice with the background held. At the node that it finds, the
    source counts and the background's levels are then solved for together.
    """

    def fit(self, simulated: Simulated, tested: Hypothesis, method: str = "profile") -> Refits:
        starts = [best_fits(tested.lattice, simulated.data, threads=1, n_src=tested.n_src).index]
        if tested is self.whole:
            # An error in the background can lead that search to a model that mimics it.
            starts.append(np.full_like(starts[0], self.observed.score.argmax()))
        size, nominal = len(simulated.data), simulated.backgrounds
        levels = levels_of(self._folding, self.edges[:-1], nominal)
        exact, fitted = OneTerm(simulated.counts, nominal, levels), nominal.copy()
        nodes, score, n_src = np.zeros(size, int), np.full(size, -np.inf), np.zeros(size)
        for index in starts:
            sets, before = np.arange(size), None
            for turns_left in reversed(range(_MOST_TURNS if len(tested.nodes) > 1 else 1)):
                if not len(sets):
                    break
                held = None if tested.n_src is None else tested.n_src.ravel()[index]
                found = exact.fit(self._flat, tested.nodes[index], held, sets)
                reached = at_states(levels, nominal[sets], found.states)
                better = found.score > score[sets]
                at = sets[better]
                nodes[at], score[at] = tested.nodes[index[better]], found.score[better]
                n_src[at], fitted[at] = found.n_src[better], reached[better]
                if turns_left:
                    change = 1.0 if before is None else reached / np.maximum(before, 1e-300)
                    data = simulated.data.take(sets).on_backgrounds(reached * change**_OVERSHOOT)
                    following = best_fits(tested.lattice, data, threads=1, n_src=tested.n_src).index
                    moved = (following != index) & (tested.nodes[following] != nodes[sets])
                    sets, index, before = sets[moved], following[moved], reached[moved]
        return Refits(nodes, score, n_src, fitted)


def plane_repeats(
    solution: Solution, objective: Objective, size: int, depth: float, templates: Templates | None
) -> PlaneRepeats:
    """The refits that treat the background as the real fit does."""
    kind = JointRepeats if solution.folding.fits_background else PlaneRepeats
    return kind(solution, objective, size, depth, templates)


class CoarseRepeats(PlaneRepeats):
    """Refits on wider bins, which is quicker if most bins hold counts. They serve `refit` alone.

    What a refit predicts in a wide bin is shared out as in the observed best fit.
    """

    _INTERVALS = (20, 16)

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
