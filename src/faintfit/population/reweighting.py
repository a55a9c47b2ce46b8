"""Reweight one source's samples to the prior that the other sources give."""

from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats
from faintfit.population.learning import Draws, Learner, SourceSamples

# However alike the others are, a source keeps this chance of being anywhere in the ranges.
LEAST_BROAD_SHARE = 0.02
_EVERY = 3  # of the draws, as more would not change the average


@dataclass(frozen=True, eq=False)
class Reweighted:
    weights: Floats  # of the source's samples, with a sum of 1
    outlier_chance: float

    @property
    def effective_samples(self) -> float:
        return float(1 / (self.weights @ self.weights))


def quantiles(values: Floats, weights: Floats, shares: Floats) -> Floats:
    order = np.argsort(values)
    running = np.cumsum(weights[order])
    return np.asarray(np.interp(shares * running[-1], running - weights[order] / 2, values[order]))


def broad_shares(draws: Draws) -> tuple[Floats, Floats]:
    """Each draw's broad share in a source's prior, and the factor on its Gaussians."""
    learned = draws.mixtures.broad_share
    kept = np.maximum(learned, LEAST_BROAD_SHARE)
    return kept, (1 - kept) / (1 - learned)


class Reweighter:
    def __init__(self, learner: Learner, draws: Draws) -> None:
        self._learner, self._cells = learner, learner.cells
        broad, factors = (each[:, None] for each in broad_shares(draws))
        common = factors * draws.masses(draws.is_common)
        rare = factors * draws.masses(~draws.is_common) + broad * self._cells.volumes
        self._learned, self._common, self._rare = (
            np.ascontiguousarray(np.maximum(each[::_EVERY].T, 1e-30), np.float32)
            for each in (draws.whole_masses(), common, rare)
        )

    def __call__(self, source: SourceSamples, took_part: bool) -> Reweighted:
        """Reweight a source's samples. One that `took_part` is first left out of the prior.

        Dividing each draw by this source's likelihood leaves the posterior of the others alone.
        """
        places, chances = self._cells.of(source.points), np.ones(self._learned.shape[1])
        if took_part:
            own = self._learner.likelihood_of(source, places)
            chances /= own.values.astype(np.float32) @ self._learned[own.cells] + own.everywhere
        chances = (chances / chances.sum()).astype(np.float32)
        reached, cell_of_sample = np.unique(places, return_inverse=True)
        common, rare = (
            (each[reached] @ chances / self._cells.prior_masses[reached])[cell_of_sample]
            for each in (self._common, self._rare)
        )
        total = common.sum() + rare.sum()
        return Reweighted((common + rare) / total, float(rare.sum() / total))
