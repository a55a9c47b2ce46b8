"""Simulated repeats of an observation, and the lattice on which they are refitted."""

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.forward.folding import Folding
from faintfit.forward.smoothing import instrument_kappa
from faintfit.forward.templates import Templates
from faintfit.inference.objectives import Likelihood
from faintfit.inference.refinement import refine, thinned, whole_range
from faintfit.inference.solution import Solution
from faintfit.stats.datasets import DataSets
from faintfit.stats.draws import draw_data_sets
from faintfit.stats.lattice import Lattice
from faintfit.stats.statistics import rebin

_BACKGROUNDS = 512
_MOST_MERGED = 8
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
        coarse = whole_range(self.objective, (40, 32))
        self.observed = refine(self.objective, coarse, depth, _TOLERANCE, (12, 96), crop=False)
        if all(axis.free for axis in solution.axes):
            self.observed = thinned(self.objective, self.observed, depth, _TOLERANCE)
        self.edges = merged_edges(folding)
        self.templates = templates or Templates(folding, edges=self.edges)
        x, y = self.observed.x, self.observed.y
        self.shares, totals = self.templates.on_grid(x, y)
        self.factors = solution.factors(x, y, totals)
        self.lattice = Lattice(self.shares)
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
        return Lattice(self.shares[rows, columns], floor=self.lattice.floor)
