"""Draw populations from their posterior, given the samples of each source.

Each source's samples are counted in cells, and divided by the batch's prior. The distribution of
source counts is learned first, as otherwise blank sky would favour whichever spectrum hides best in
the background. Chains of Hamiltonian Monte Carlo then sample the Gaussians, which are truncated at
the ranges' ends. Means and widths have uniform priors, and correlations an LKJ prior of shape 2.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.population.brightness import NO_SOURCE, CountsHistogram
from faintfit.population.cells import Cells, PopulationSpace
from faintfit.population.gaussians import Gaussians, Mixtures
from faintfit.population.likelihoods import CHAINS, Likelihoods, SourceLikelihood
from faintfit.stats.sampling.hamiltonian import Chains, effective_draws

GAUSSIAN, FLEXIBLE = 1, 3  # Gaussians in each form
ROUNDS = 14  # of sampling at most, with three for finding the way
_MOST_CLIMBS, _TUNING_MOVES, _MOVES = 40, 24, 50
_ENOUGH_DRAWS = 300
# Chains that hold fewer after so many moves sit on different summits, and will stay there.
_HOPELESS_DRAWS, _PATIENT_MOVES = CHAINS / 2, 150
_KEPT_MOVES = 50  # of each chain
# A Gaussian with fewer members, or a smaller share, stands for rare sources and not for a group.
_FEWEST_MEMBERS, _LEAST_SHARES = 3, (0.03, 0.2)


@dataclass(frozen=True, eq=False)
class SourceSamples:
    """One source's posterior under the batch's priors."""

    points: Floats  # (samples, axes) coordinates
    n_src: Floats
    free_counts: Mapping[str, Floats]  # of each term whose counts had the default prior
    background_noise: float = 0.0
    has_fitted_background: bool = False


@dataclass(frozen=True, eq=False)
class Draws:
    """Populations from the posterior, which was learned from so many `sources`."""

    gaussians: Gaussians
    mixtures: Mixtures
    sources: int
    effective: float

    @property
    def cells(self) -> Cells:
        return self.gaussians.cells

    @cached_property
    def is_common(self) -> Mask:
        """Which of the (draws, Gaussians) hold enough sources to count towards a group."""
        return self.mixtures.shares > np.clip(_FEWEST_MEMBERS / self.sources, *_LEAST_SHARES)

    def masses(self, chosen: Mask | bool = True) -> Floats:
        """The share of all sources that the `chosen` Gaussians put in each (draw, cell)."""
        parts = self.mixtures.shares * chosen * (1 - self.mixtures.broad_share[:, None])
        return np.asarray((parts[:, None] @ self.gaussians.masses(self.mixtures))[:, 0])

    def whole_masses(self) -> Floats:
        """The share of all sources in each (draw, cell), the broad component included."""
        return self.masses() + self.mixtures.broad_share[:, None] * self.cells.volumes


class Learner:
    """Learns a population from sources added one by one. The `first` ones set its resolution."""

    def __init__(self, space: PopulationSpace, first: Sequence[SourceSamples]) -> None:
        # Sources that may be nothing would spread the cells over the whole range.
        seen = [source for source in first if np.quantile(source.n_src, 0.02) > 1] or first
        self.cells = Cells(space, np.vstack([source.points for source in seen]))
        self._medians = np.array([np.median(source.points, axis=0) for source in seen])
        self._brightness = CountsHistogram([source.free_counts for source in first])
        self._likelihoods = Likelihoods()

    @classmethod
    def of(cls, space: PopulationSpace, sources: Sequence[SourceSamples]) -> "Learner":
        """A learner with all of these sources added, for a population that fits in memory."""
        learner = cls(space, sources)
        for source in sources:
            learner.add(source)
        return learner

    def likelihood_of(self, source: SourceSamples, places: Ints) -> SourceLikelihood:
        """A source's likelihood in each cell, given the cells (`places`) of its samples."""
        weights = self._brightness.weights(source.free_counts, len(places))
        # Samples without counts would only add noise to a likelihood that is known to be level.
        is_blank = source.n_src < NO_SOURCE
        shares = np.bincount(places[~is_blank], weights[~is_blank], len(self.cells))
        reached = np.flatnonzero(shares)
        values = shares[reached] / self.cells.prior_masses[reached]
        everywhere = float(weights[is_blank].sum())
        scale = max(values.max(initial=0.0), everywhere)
        return SourceLikelihood(reached, values / scale, everywhere / scale)

    def add(self, source: SourceSamples) -> None:
        self._likelihoods.add(self.likelihood_of(source, self.cells.of(source.points)))

    def _watched(self, gaussians: Gaussians, points: Floats) -> Floats:
        """What the chains must agree on: the shares below a few values of each parameter."""
        mixtures, marks = (
            gaussians.mixtures(points),
            np.quantile(self._medians, [0.15, 0.5, 0.85], 0),
        )
        below = np.hstack([self.cells.shares_below(*each) for each in enumerate(marks.T)])
        return np.asarray((mixtures.shares[:, None] @ gaussians.masses(mixtures))[:, 0] @ below)

    def learn(
        self, count: int, rng: np.random.Generator, advance: Callable[[], None] = lambda: None
    ) -> Draws:
        """Sample a population of `count` Gaussians. `advance` is called `ROUNDS` times."""
        gaussians, means = Gaussians(self.cells, count), rng.choice(self._medians, (CHAINS, count))
        widths = self._medians.std(axis=0) * rng.uniform(0.4, 1.0, means.shape)
        density = partial(gaussians.log_posterior, self._likelihoods)
        chains = Chains(density, gaussians.start(means, widths), rng)
        for _ in range(_MOST_CLIMBS):
            if chains.climb() < 1:
                break
        advance()
        for _ in range(2):
            chains.tune(_TUNING_MOVES)
            advance()
        points: list[Floats] = []
        watched, effective = [], 0.0
        for _ in range(ROUNDS - 3):
            is_hopeless = len(points) >= _PATIENT_MOVES and effective < _HOPELESS_DRAWS
            if effective < _ENOUGH_DRAWS and not is_hopeless:
                for _ in range(_MOVES):
                    chains.move()
                    points.append(chains.points.copy())
                    watched.append(self._watched(gaussians, chains.points))
                effective = effective_draws(np.array(watched))
            advance()
        kept = np.vstack(points[:: len(points) // _KEPT_MOVES])
        return Draws(gaussians, gaussians.mixtures(kept), len(self._likelihoods), effective)
