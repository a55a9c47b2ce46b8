"""A batch of simulated observations, and the model that each statistic picks for them."""

from functools import cached_property

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.binning import Binning
from faintfit.stats.kernels.datasets import DataSets
from faintfit.stats.kernels.search import LatticeSurface, best_fits
from faintfit.stats.samplers import sample_inversion
from faintfit.study.bench import Bench

# The paper drops candidates further than this d_χ² from the truth.
CUTOFF = 50.0
# The paper's binning wherever it names no other.
DEFAULT_BINNING = Binning("sturges", "equal-size")
# What `LatticeTrials.errors` measures. Parameter errors are squared; `beyond_cutoff` is 1 if the
# statistic would have picked a model beyond the cutoff, had it been offered.
MEASURES = ("distance", "kT", "nH", "ln_kT", "ln_nH", "beyond_cutoff")


def simulate(expected: Floats, background: Floats, rng: np.random.Generator) -> DataSets:
    """Draw a data set for each row of `expected`, laid end to end as one Poisson process."""
    rows, channels = np.divmod(sample_inversion(expected.ravel(), rng), expected.shape[1])
    starts = np.searchsorted(rows, np.arange(len(expected) + 1))
    return DataSets.from_events(channels, starts, background)


class LatticeTrials:
    """A data set drawn from each true model. Arrays over candidates are (data sets, templates)."""

    def __init__(
        self, bench: Bench, places: Floats, n_src: Floats, n_bg: float, rng: np.random.Generator
    ):
        self.bench, self.n_src = bench, n_src
        self.kt, self.nh = bench.parameters(places)
        self.background = bench.background(n_bg)
        self._source = n_src[:, None] * bench.interpolated(places)
        self.data = simulate(self._source + self.background, self.background, rng)
        self.rows = np.arange(len(places))

    @cached_property
    def _distance_terms(self) -> tuple[Floats, Floats, Floats]:
        """The terms of Σ (source − N s)² / truth, a quadratic in N, from matrix products."""
        weight = 1 / (self._source + self.background)
        weighted = self._source * weight
        constant = np.sum(weighted * self._source, axis=1, keepdims=True)
        if self.background.any():
            linear = weighted @ self.bench.templates.T
        else:
            linear = np.ones_like(constant)  # the templates are normalised
        return constant, linear, weight @ self.bench.squares.T

    def distances_at(self, n_src: Floats) -> Floats:
        """d_χ² from the truth to every candidate, which is given `n_src` source counts."""
        constant, linear, square = self._distance_terms
        n = n_src[:, None]
        return np.maximum(constant + n * (n * square - 2 * linear), 0.0)

    @cached_property
    def distances(self) -> Floats:
        """d_χ² from the truth to every candidate, with the source counts from the data."""
        return self.distances_at(self.data.excess)

    def likelihood_misfits(self, rows: Ints) -> Floats:
        """−L, up to a constant, of every candidate for the data sets in `rows`."""
        lattice, starts = self.bench.likelihood_lattice, self.data.starts
        misfits = np.empty((len(rows), lattice.size))
        for line, row in zip(misfits, rows, strict=True):
            events = self.data.channels[starts[row] : starts[row + 1]]
            one = DataSets.from_events(events, np.array([0, len(events)]), self.background)
            line[:] = -LatticeSurface(lattice, one).fitted("paper")[0].ravel()
        return misfits

    def binned_misfits(self, edges: Ints) -> dict[str, Floats]:
        return self.bench.misfit_lattice.binned(self.data, self.background, edges)

    def unbinned_misfits(self) -> dict[str, Floats]:
        return self.bench.misfit_lattice.unbinned(self.data, self.background)

    def all_misfits(self) -> dict[str, Floats]:
        """All six statistics, in their usual order, with the default binning."""
        binned = self.binned_misfits(self.bench.edges(self.data, DEFAULT_BINNING))
        return {"L": self.likelihood_misfits(self.rows)} | binned | self.unbinned_misfits()

    def _best_within_cutoff(self, misfits: Floats, rows: Ints, among: Ints | slice) -> Ints:
        """The best candidate within the cutoff, or the nearest if the lattice has none there."""
        distances = self.distances[rows][:, among]
        allowed = distances <= np.maximum(distances.min(axis=1, keepdims=True), CUTOFF)
        return np.where(allowed, misfits, np.inf).argmin(axis=1)

    def pick(self, misfits: Floats, among: Ints | slice = slice(None)) -> tuple[Ints, Ints]:
        """The best of the candidates `among`, with the paper's cutoff and without it."""
        names, misfits = np.arange(misfits.shape[1])[among], misfits[:, among]
        free = names[misfits.argmin(axis=1)]
        far = np.flatnonzero(self.distances[self.rows, free] > CUTOFF)
        kept = free.copy()
        kept[far] = names[self._best_within_cutoff(misfits[far], far, among)]
        return kept, free

    def pick_by_likelihood(self) -> tuple[Ints, Ints]:
        """Do as `pick` does, for L. Its whole surface is needed only where the cutoff acts."""
        free = best_fits(self.bench.likelihood_lattice, self.data, "paper", threads=1).index
        far = np.flatnonzero(self.distances[self.rows, free] > CUTOFF)
        kept = free.copy()
        kept[far] = self._best_within_cutoff(self.likelihood_misfits(far), far, slice(None))
        return kept, free

    def errors(self, kept: Ints, free: Ints) -> Floats:
        """The `MEASURES` of a pick, as (data sets, measures)."""
        kt, nh = self.bench.kt[kept], self.bench.nh[kept]
        gaps = (kt - self.kt, nh - self.nh, np.log(kt / self.kt), np.log(nh / self.nh))
        beyond = self.distances[self.rows, free] > CUTOFF
        return np.stack([self.distances[self.rows, kept], *np.square(gaps), beyond], axis=1)
