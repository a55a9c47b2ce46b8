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
from faintfit.engines.anchors import Anchor, Anchors
from faintfit.inference.intervals.thresholds import threshold_root
from faintfit.parallel import Progress

_BLOCK = 1536  # data sets in one task. Fixed, so threads cannot change a result.
_SPARE = 1.15  # drawn beyond the forecast, as that is cheaper than another round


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
    """The simulations of some `anchors`, which are among those that the `engine` refits for."""

    def __init__(
        self, engine: Anchors, anchors: Sequence[Anchor], stream: int, threads: int | None
    ) -> None:
        self._engine, self._anchors, self._threads = engine, anchors, threads
        self._sources = np.array([anchor.source for anchor in anchors])
        means = self._sources + engine.repeats.background
        self._log_means, self._totals = np.log(np.maximum(means, 1e-300)), means.sum(axis=1)
        # Hellinger's distance forecasts how much of one anchor's simulations will serve another.
        shared = np.sqrt(means) @ np.sqrt(means).T
        self._overlap = np.exp(-4 / 3 * (self._totals[:, None] + self._totals - 2 * shared))
        self._samples: list[list[_Sample]] = [[] for _ in anchors]
        self._stream, self._rounds = stream, 0
        self.worth = np.zeros(len(anchors))

    def _weights(self, counts: Floats, draws: Ints) -> Floats:
        """The weight of each data set (column) for each anchor (row), but for a row's factor."""
        log_chances = self._log_means @ counts.T - self._totals[:, None]
        drawn = draws > 0
        log_chances -= log_chances[drawn].max(axis=0)
        log_weights = log_chances - np.log(draws[drawn] @ np.exp(log_chances[drawn]))
        return np.exp(log_weights - log_weights.max(axis=1, keepdims=True))

    def _block(
        self, draws: Ints, wanted: Floats, progress: Progress, number: int
    ) -> dict[int, _Sample]:
        repeats = self._engine.repeats
        rng = repeats.generator("calibration", self._stream, self._rounds, number)
        simulated = repeats.draw(self._sources[draws > 0], draws[draws > 0], rng)
        all_weights, samples = self._weights(simulated.counts, draws), {}
        chosen = {at: _thinned(all_weights[at], it, rng) for at, it in enumerate(wanted) if it}
        tests = [(self._anchors[at], kept) for at, (kept, _) in chosen.items()]
        has_source, all_ratios = self._engine.ratios(simulated, tests)
        detected = has_source & (simulated.counts.sum(axis=1) > simulated.backgrounds.sum(axis=1))
        for (at, (kept, weights)), ratios in zip(chosen.items(), all_ratios, strict=True):
            own = detected[kept]
            samples[at] = _Sample(np.maximum(ratios[own], 0.0), weights[own], weights.sum())
        progress.advance(len(detected))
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

    def thresholds(self, level: float) -> Floats:
        """The root of each anchor's threshold."""
        return np.array(
            [
                threshold_root(
                    np.concatenate([each.ratios for each in samples]),
                    np.concatenate([each.weights for each in samples]),
                    level,
                )
                for samples in self._samples
            ]
        )
