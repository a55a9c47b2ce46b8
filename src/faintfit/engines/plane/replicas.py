"""Simulated repeats of an observation, and the lattice on which they are refitted."""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.smoothing import instrument_kappa
from faintfit.engines.plane.objectives import Grid, Likelihood
from faintfit.engines.plane.refinement import refine, summit, thinned, unresolved, whole_range
from faintfit.engines.plane.solution import Solution
from faintfit.engines.plane.templates import Templates
from faintfit.errors import InputError
from faintfit.forward.folding import Folding
from faintfit.stats.datasets import DataSets
from faintfit.stats.lattice import Lattice
from faintfit.stats.samplers import draw_data_sets
from faintfit.stats.statistics import rebin

_BACKGROUNDS = 512
_MOST_MERGED = 8
_WORST = 0.25  # of what the lattice may lose, in log likelihood
_MOST_IN_FLOAT32 = 200_000  # counts, at which its rounding reaches 0.01 in log likelihood
_TOLERANCE = 0.05  # in log likelihood; real and simulated data lose alike to the lattice
# Each use of random numbers has its own stream, so that asking for one changes no other.
STREAMS = {"calibration": 1, "joint": 2, "mc": 3, "goodness": 4, "background": 5}


def merged_edges(folding: Folding) -> Ints:
    """Groups of channels no wider than a third of the energy resolution.

    A response cannot tell such channels apart, and merging them makes simulations much faster.
    """
    edges = [np.array([len(folding.counts)])]
    for selection, begin in zip(folding.selections, folding.offsets, strict=False):
        lo, hi = selection.energy_lo, selection.energy_hi
        widest = (
            instrument_kappa(selection.observation.telescope) * np.sqrt(np.maximum(hi, 1e-3)) / 3
        )
        filled = np.cumsum(np.clip((hi - lo) / widest, 1 / _MOST_MERGED, 1.0))
        edges.append(begin + np.flatnonzero(np.diff(np.floor(filled), prepend=-1)))
    return np.unique(np.concatenate(edges))


def _nodes(objective: Likelihood, depth: float, name: str) -> Grid:
    """The observed likelihood on nodes that span the whole range, and resolve it to `depth`."""
    coarse = whole_range(objective, (40, 32))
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


class Replicas:
    """A lattice over the whole range that is fine within `depth` of the observed maximum.

    Each simulated data set is fitted with its own redrawn and resmoothed background, so the
    background's uncertainty is in whatever is measured on them. `templates` on the
    `merged_edges` may be passed in by a caller that fits many observations with one response.
    """

    def __init__(
        self, solution: Solution, depth: float, draws: int, templates: Templates | None = None
    ):
        folding, settings, objective = solution.folding, solution.settings, solution.objective
        assert isinstance(objective, Likelihood)
        self._seed, self.objective = settings.seed, objective.profiled()
        self.observed = _nodes(
            self.objective, depth, solution.folding.selections[0].observation.name
        )
        self.edges = merged_edges(folding)
        self.templates = templates or Templates(folding, edges=self.edges)
        x, y = self.observed.x, self.observed.y
        self.shares, totals = self.templates.on_grid(x, y)
        self.factors = solution.factors(x, y, totals)
        single = folding.counts.sum() < _MOST_IN_FLOAT32
        self.lattice = Lattice(self.shares, np.float32 if single else np.float64)
        self.background = rebin(folding.background, self.edges)
        redrawn = folding.redrawn_backgrounds(
            min(draws, _BACKGROUNDS), self.generator("background")
        )
        self.backgrounds = rebin(redrawn, self.edges)

    def generator(self, stream: str, *numbers: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, STREAMS[stream], *numbers])

    def draw(self, source: Floats, size: int, rng: np.random.Generator) -> DataSets:
        """Data sets in which the source gives `source` counts in the merged channels."""
        first = int(rng.integers(max(len(self.backgrounds) - size, 0) + 1))
        return draw_data_sets(source + self.background, self.backgrounds[first:][:size], size, rng)

    def part(self, rows: slice, columns: slice) -> Lattice:
        """Some of the lattice, on which likelihoods compare with those on the whole."""
        return Lattice(self.shares[rows, columns], self.lattice.tiles.dtype, self.lattice.floor)
