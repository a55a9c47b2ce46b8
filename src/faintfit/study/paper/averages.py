"""Means with standard errors, gathered batch by batch, and the paper's ranking notation."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.stats.statistics import STATISTICS, SYMBOLS
from faintfit.study.paper.trials import MEASURES


@dataclass(frozen=True)
class Means:
    """The number, sum and sum of squares of arrays of one shape. An empty tally's mean is NaN."""

    moments: Floats

    @classmethod
    def of(cls, values: Floats | Mask) -> "Means":
        """Sum up values that hold one realisation in each entry of the first axis."""
        numbers = np.asarray(values, dtype=float)
        size = np.full(numbers.shape[1:], len(numbers))
        return cls(np.stack([size, numbers.sum(axis=0), np.square(numbers).sum(axis=0)]))

    @classmethod
    def by_class(cls, values: Floats, classes: Ints, n_classes: int) -> "Means":
        """One tally for each class of realisations, along a new first axis."""
        return cls(np.stack([cls.of(values[classes == k]).moments for k in range(n_classes)], 1))

    @classmethod
    def total(cls, tallies: Iterable["Means"]) -> "Means":
        return cls(np.asarray(sum(tally.moments for tally in tallies)))

    def __getitem__(self, index: Any) -> "Means":
        return Means(self.moments[:, *np.index_exp[index]])

    @property
    def mean(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return self.moments[1] / self.moments[0]

    @property
    def error(self) -> Floats:
        size, _, squares = self.moments
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.sqrt(np.maximum(squares / size - self.mean**2, 0.0) / (size - 1))


def by_statistic(values: Floats, names: Sequence[str] = STATISTICS) -> dict[str, Any]:
    """Split the last axis, which runs over the statistics."""
    return dict(zip(names, np.moveaxis(values, -1, 0), strict=True))


def error_summary(tally: Means, names: Sequence[str] = STATISTICS) -> dict[str, Any]:
    """The entries of a result, from a tally of (..., statistics, `MEASURES`)."""
    mean = by_statistic(tally.mean, MEASURES)
    summary = {
        "mean_distance": mean["distance"],
        "standard_error": tally.error[..., 0],
        **{f"rms_{name}": np.sqrt(mean[name]) for name in ("kT", "nH", "ln_kT", "ln_nH")},
        "beyond_cutoff": mean["beyond_cutoff"],
    }
    return {key: by_statistic(values, names) for key, values in summary.items()}


def ordering(scores: Mapping[str, float], *, larger_is_better: bool, ratio: float) -> str:
    """The statistics from best to worst, joined by ≻ or ≿.

    Neighbours are joined by ≻ if the smaller score is below `ratio` times the larger.
    """
    ranked = sorted(scores, key=lambda name: scores[name], reverse=larger_is_better)
    text = SYMBOLS[ranked[0]]
    for better, worse in pairwise(ranked):
        small, large = sorted((scores[better], scores[worse]))
        text += f" {'≻' if small < ratio * large else '≿'} {SYMBOLS[worse]}"
    return text


def by_distance(distances: Mapping[str, float]) -> str:
    """The ordering of the paper's Table 1, where 5% is a clear lead."""
    return ordering(distances, larger_is_better=False, ratio=0.95)


def by_area(areas: Mapping[str, float]) -> str:
    """The ordering of the paper's Table 2, where 1% is a clear lead."""
    return ordering(areas, larger_is_better=True, ratio=0.99)
