"""Each statistic as a score on a grid of models: higher is better, in units of log likelihood."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.levels import at_levels, levels_of
from faintfit.engines.no_source import fit_no_source, score_offset
from faintfit.engines.plane.templates import Templates
from faintfit.forward.folding import Folding
from faintfit.stats.kernels.datasets import DataSets
from faintfit.stats.kernels.lattice import Lattice
from faintfit.stats.kernels.one_term import OneTerm
from faintfit.stats.kernels.search import LatticeSurface
from faintfit.stats.statistics import misfit, rebin

_NO_GAIN = 1e-5  # in log likelihood
# From source counts N (rows, x, y) to the score and N times its derivative.
Curve = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Grid:
    """An objective at shape coordinates `x` and column coordinates `y`."""

    x: Floats
    y: Floats
    score: Floats
    n_src: Floats
    counts_per_norm: Floats
    curve: Curve

    @property
    def best(self) -> tuple[int, int]:
        return divmod(int(self.score.argmax()), len(self.y))


class Objective(Protocol):
    templates: Templates

    def __call__(self, x: Floats, y: Floats) -> Grid: ...


def _poisson_curve(data: DataSets, score: Floats, n_src: Floats) -> tuple[Floats, Floats]:
    """The paper's factorisation: the shape's score, plus the Poisson law of the total."""
    total, background, excess = data.totals[0], data.background_totals[0], data.excess[0]
    mean = np.maximum(n_src + background, 1e-300)
    change = total * np.log(mean / (excess + background)) - (n_src - excess)
    return score + change, n_src * (total / mean - 1)


def log_factorials(counts: Ints) -> float:
    return sum(math.lgamma(count + 1) for count in counts.tolist())


class Likelihood:
    """The Poisson likelihood of `counts` on a fixed `background`, in the templates' channels."""

    def __init__(self, templates: Templates, method: str, counts: Ints, background: Floats) -> None:
        self.templates, self.method = templates, method
        self.data = DataSets.from_counts(counts, background)

    def __call__(self, x: Floats, y: Floats) -> Grid:
        lattice, totals = self.templates.on_lattice(x, y)
        surface = LatticeSurface(lattice, self.data)
        score, n_src = surface.fitted(self.method)
        curve = (
            surface.at if self.method == "profile" else partial(_poisson_curve, self.data, score)
        )
        return Grid(x, y, score, n_src, totals, curve)

    def profiled(self) -> "Likelihood":
        """Return a copy that scores by the profile method, with the full Poisson likelihood."""
        other = copy.copy(self)
        other.method = "profile"
        return other

    def unmerged(self) -> "Likelihood":
        """A likelihood that is exact far from the best fit too, where a prior may lead."""
        return self

    def null_log_likelihood(self) -> float:
        """The term that turns a score into the Poisson log likelihood, ln n! included."""
        data = self.data
        background = np.maximum(data.background, Lattice.DOUBLE_FLOOR * data.totals[0])
        factorials = log_factorials(data.counts)
        return float(data.counts @ np.log(background) - data.background_totals[0] - factorials)


def unbinned_likelihood(folding: Folding, method: str) -> Likelihood:
    """The statistic L, for which the channels without counts need only their sum."""
    seen = np.flatnonzero(folding.counts)
    background = np.append(folding.background[seen], np.delete(folding.background, seen).sum())
    return Likelihood(
        Templates(folding, seen), method, np.append(folding.counts[seen], 0), background
    )


def binned_likelihood(folding: Folding, method: str, edges: Ints) -> Likelihood:
    """The statistic C, in the bins between `edges`."""
    counts, background = (
        rebin(folding.counts, edges).astype(np.int64),
        rebin(folding.background, edges),
    )
    return Likelihood(Templates(folding, edges=edges), method, counts, background)


class JointLikelihood:
    """The joint likelihood of the source and background regions, with the best background."""

    def __init__(self, folding: Folding):
        self._folding, seen = folding, np.flatnonzero(folding.counts)
        self.templates = Templates(folding, channels=seen)
        counts, background = (np.append(it[seen], 0) for it in (folding.counts, folding.background))
        self._data = OneTerm(counts, background, levels_of(folding, seen))
        self._null = fit_no_source(folding).score

    def __call__(self, x: Floats, y: Floats) -> Grid:
        shares, totals = self.templates.on_grid(x, y)
        flat = shares.reshape(-1, shares.shape[-1])
        # To and fro along the rows, so that each template follows a neighbour.
        numbers = np.arange(len(flat)).reshape(len(x), len(y))
        path = np.where(np.arange(len(x))[:, None] % 2, numbers[:, ::-1], numbers).ravel()
        found = self._data.fit(flat, path)
        # The path is its own inverse.
        score, n_src = (it[path].reshape(totals.shape) for it in (found.score, found.n_src))
        empty = score - self._null < _NO_GAIN

        def curve(counts: Floats) -> tuple[Floats, Floats]:
            score, growth = np.zeros((2, len(counts), len(flat)))
            for row, own in enumerate(counts.reshape(len(counts), -1)):
                wanted = path[own[path] > 0]
                held = self._data.fit(flat, wanted, own[wanted])
                score[row, wanted], growth[row, wanted] = held.score - self._null, held.growth
            return score.reshape(counts.shape), growth.reshape(counts.shape)

        score, n_src = (np.where(empty, 0.0, each) for each in (score - self._null, n_src))
        return Grid(x, y, score, n_src, totals, curve)

    def profiled(self) -> "JointLikelihood":
        return self

    def null_log_likelihood(self) -> float:
        return self._null + score_offset(self._folding)

    def fitted(self, x: Floats, y: Floats) -> Folding:
        """The folding with the background that goes with the one model at these coordinates."""
        shares = self.templates.on_grid(x, y)[0][0]
        return at_levels(self._folding, self._data.fit(shares, np.zeros(1, np.int64)).last_state)


class Distance:
    """χ², χ²_N, D or V on the bins between `edges`, with the paper's source counts."""

    def __init__(self, folding: Folding, statistic: str, edges: Ints):
        self.templates, self._statistic = Templates(folding, edges=edges), statistic
        self._counts = rebin(folding.counts, edges)
        self._background = rebin(folding.background, edges)
        self._data = DataSets.from_counts(self._counts.astype(np.int64), self._background)

    def __call__(self, x: Floats, y: Floats) -> Grid:
        shares, totals = self.templates.on_grid(x, y)
        total, excess = self._data.totals[0], self._data.excess[0]
        value = misfit(self._statistic, self._counts, excess * shares + self._background)
        if self._statistic in ("D", "V"):
            score = -2 * total * value**2  # about the log of the tail probability
        else:
            # Pearson's χ² explodes for hopeless models, which would draw the refinement to them.
            knee = 100 * (total + 100)
            tamed = knee * (1 + np.log(np.clip(value, knee, 1e300) / knee))
            score = -np.minimum(value, tamed) / 2
        n_src = np.full(score.shape, excess)
        return Grid(x, y, score, n_src, totals, partial(_poisson_curve, self._data, score))


class SubtractedChi2:
    """The usual χ² of background-subtracted bins, with variances taken from the counts."""

    def __init__(self, folding: Folding, edges: Ints):
        self.templates = Templates(folding, edges=edges)
        net, variance = folding.counts.astype(float), folding.counts.astype(float)
        for selection, part in zip(folding.selections, folding.slices, strict=True):
            background = selection.unsmoothed_background
            net[part] -= background
            variance[part] += selection.background_scale * background
        self._net, self._weights = rebin(net, edges), 1 / rebin(variance, edges)

    def __call__(self, x: Floats, y: Floats) -> Grid:
        shares, totals = self.templates.on_grid(x, y)
        overlap = shares @ (self._net * self._weights)
        size = np.maximum(shares**2 @ self._weights, 1e-300)
        empty = self._net**2 @ self._weights

        def curve(n_src: Floats) -> tuple[Floats, Floats]:
            score = n_src * overlap - (n_src**2 * size + empty) / 2
            return score, n_src * (overlap - n_src * size)

        n_src = np.maximum(overlap / size, 0.0)
        return Grid(x, y, curve(n_src)[0], n_src, totals, curve)
