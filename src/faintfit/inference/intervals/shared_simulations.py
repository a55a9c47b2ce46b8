"""The distribution of 2ΔL at many anchors, from one set of simulations that they all share.

Anchors lie within a few σ of one another, so data simulated at one are likely at the others too.
Each data set is fitted freely once. It then counts for every anchor, weighted by its probability
there over its probability under the mixture that was drawn from (multiple importance sampling,
Veach & Guibas 1995). An anchor's `worth` is Kish's (Σw)²/Σw²: the number of simulations of its own
that would be as precise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.plane.refits import PlaneRepeats
from faintfit.inference.intervals.thresholds import weighted_threshold_root
from faintfit.parallel import Progress
from faintfit.stats.kernels.datasets import DataSets
from faintfit.stats.kernels.lattice import Lattice
from faintfit.stats.kernels.search import best_fits

_BLOCK = 1536  # data sets in one task. Fixed, so threads cannot change a result.
_SPARE = 1.15  # drawn beyond the forecast, as that is cheaper than another round


@dataclass(frozen=True, eq=False)
class Anchor:
    """A truth to simulate, and the hypothesis to test: some of the lattice, or source counts."""

    source: Floats  # counts in the merged channels
    lattice: Lattice
    held: Floats | None = None


@dataclass(frozen=True, eq=False)
class _Sample:
    ratios: Floats  # 2ΔL of the data sets that were detected
    weights: Floats
    worth: float  # of all data sets, detected or not


def _thinned(weights: Floats, worth: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """The data sets to test for about this `worth`, and weights that add up to what it came to.

    A light set is kept by chance, and is then made heavier, so that on average nothing changes.
    """
    weights = weights / weights.sum()
    least = max(0.5 * float(weights @ weights), 0.9 / worth)
    passed = np.floor(np.cumsum(np.minimum(weights / least, 1.0)) + rng.random())
    kept = np.flatnonzero(np.diff(passed, prepend=0.0))
    weights = np.maximum(weights[kept], least)
    return kept, weights * (weights.sum() / max(weights @ weights, 1e-300))


class SharedSimulations:
    def __init__(
        self, repeats: PlaneRepeats, anchors: Sequence[Anchor], stream: int, threads: int | None
    ) -> None:
        self._repeats, self._anchors, self._threads = repeats, anchors, threads
        means = np.array([anchor.source for anchor in anchors]) + repeats.background
        self._log_means, self._totals = np.log(np.maximum(means, 1e-300)), means.sum(axis=1)
        # Hellinger's distance forecasts how much of one anchor's simulations will serve another.
        shared = np.sqrt(means) @ np.sqrt(means).T
        self._overlap = np.exp(-4 / 3 * (self._totals[:, None] + self._totals - 2 * shared))
        self._samples: list[list[_Sample]] = [[] for _ in anchors]
        self._stream, self._rounds = stream, 0
        self.worth = np.zeros(len(anchors))

    def _weights(self, data: DataSets, draws: Ints) -> Floats:
        """(anchors, data sets), up to a factor for each anchor."""
        counts = data.to_counts(self._log_means.shape[1])
        log_chances = self._log_means @ counts.T - self._totals[:, None]
        drawn = draws > 0
        log_chances -= log_chances[drawn].max(axis=0)
        log_weights = log_chances - np.log(draws[drawn] @ np.exp(log_chances[drawn]))
        return np.exp(log_weights - log_weights.max(axis=1, keepdims=True))

    def _block(
        self, draws: Ints, wanted: Floats, progress: Progress, number: int
    ) -> dict[int, _Sample]:
        repeats, anchors = self._repeats, self._anchors
        rng = repeats.generator("calibration", self._stream, self._rounds, number)
        data = DataSets.joined(
            [
                repeats.draw(anchors[at].source, draws[at], rng)
                for at in np.flatnonzero(draws).tolist()
            ]
        )
        free = best_fits(repeats.lattice, data, threads=1)
        detected = (data.excess > 0) & (free.n_src > 0)
        all_weights, samples = self._weights(data, draws), {}
        for at in np.flatnonzero(wanted).tolist():
            kept, weights = _thinned(all_weights[at], wanted[at], rng)
            worth = float(weights.sum())
            kept, weights = kept[detected[kept]], weights[detected[kept]]
            anchor = anchors[at]
            tested = best_fits(anchor.lattice, data.take(kept), threads=1, n_src=anchor.held)
            ratios = 2 * np.maximum(free.log_ratio[kept] - tested.log_ratio, 0.0)
            samples[at] = _Sample(ratios, weights, worth)
        progress.advance(len(data))
        return samples

    def add(self, lacking: Floats, progress: Progress) -> None:
        """Simulate so that each anchor gains about the worth that it is `lacking`."""
        needed = _SPARE * lacking**2 / np.maximum(self._overlap @ lacking, 1e-300)
        blocks = math.ceil(needed.sum() / _BLOCK)
        draws = np.ceil(needed / blocks).astype(np.int64)
        progress.make_room(blocks * int(draws.sum()))
        work = partial(self._block, draws, lacking / blocks, progress)
        for samples in progress.map(work, range(blocks), self._threads):
            for at, sample in samples.items():
                self._samples[at].append(sample)
                self.worth[at] += sample.worth
        self._rounds += 1

    def threshold_roots(self, level: float) -> Floats:
        """The root of each anchor's threshold."""
        return np.array(
            [
                weighted_threshold_root(
                    np.concatenate([each.ratios for each in samples]),
                    np.concatenate([each.weights for each in samples]),
                    level,
                )
                for samples in self._samples
            ]
        )
