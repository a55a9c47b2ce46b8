"""The search of the whole space, and the record of every point that it reaches."""

from dataclasses import replace

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.engines.general.climbing import climb
from faintfit.engines.general.likelihood import MixtureLikelihood, Points, Problems
from faintfit.engines.general.own_values import with_best_own_values

PEAK_TOLERANCE = 2e-5  # in log likelihood
IMPROVEMENT = 0.005  # less than this is the same maximum again
_SCAN_POINTS, _STARTS = 800, 24  # for each axis
_ROUNDS = 4
_FEW_AXES, _FEW_TERMS = 6, 4  # A model with more of either is large.


def best_in_each(labels: Ints | Floats, score: Floats) -> Ints:
    """The index of the highest score with each label (a number or a row), highest first."""
    order = np.argsort(-score, kind="stable")
    if labels.ndim > 1:  # any irrational weights keep rows of whole numbers apart
        labels = labels @ np.exp(np.arange(labels.shape[1]) * 0.731)
    return order[np.sort(np.unique(labels[order], return_index=True)[1])]


def separated(points: Points, cell: Floats | float, most: int) -> Points:
    """The best point in each of the best cells of this size."""
    return points[best_in_each(np.floor(points.x / cell), points.score)[:most]]


def thinned(points: Points, most: int) -> Points:
    """At most so many points from all over: the best in each of the smallest possible cells."""
    cell = 0.25
    while len(points := separated(points, cell, len(points))) > most:
        cell *= 2
    return points


class Search:
    """A search and its record. `effort` scales its points, for models that are slow to compute."""

    def __init__(self, likelihood: MixtureLikelihood, effort: float) -> None:
        self.likelihood, self.space, self.effort = likelihood, likelihood.space, effort
        self._visited: list[Points] = []
        self._peaks: list[Points] = []
        self._scanned = 0
        axes, terms = likelihood.groups.max(initial=-1) + 1, likelihood.mixture.changes.shape[1]
        self._is_large = axes > _FEW_AXES or terms > _FEW_TERMS

    @property
    def visited(self) -> Points:
        """Every point so far. Each obeys the model's constraints, so it bounds every profile."""
        self._visited = [Points.joined(self._visited)]
        return self._visited[0]

    @property
    def peaks(self) -> Points:
        """The ends of all free climbs."""
        return Points.joined(self._peaks)

    def starting_from(self, points: Points) -> Problems:
        return self.likelihood.problems(points.x, points.amplitudes)

    def at(self, problems: Problems) -> Points:
        self._visited.append(found := self.likelihood.at(problems))
        return found

    def climb(self, problems: Problems, tolerance: float, most_steps: int = 60) -> Points:
        self._visited.append(found := climb(self.likelihood, problems, tolerance, most_steps))
        return found[np.arange(len(found))]  # a copy, which the caller may change

    def climb_freely(self, starts: Points) -> Points:
        self._peaks.append(found := self.climb(self.starting_from(starts), PEAK_TOLERANCE, 150))
        return found

    def with_own_values(self, problems: Problems) -> Points:
        """The problems' starts, once each spectrum has taken the best values of its own axes."""
        return self.at(with_best_own_values(self.likelihood, problems))

    def _axis_sets(self) -> list[Mask]:
        """The shared axes to vary together: each alone, and those that belong to one term."""
        is_shared = ~self.likelihood.own_axes.any(axis=0)
        terms = self.likelihood.mixture.changes.any(axis=0)
        own = terms & (terms.sum(axis=0) == 1) & is_shared
        several = [axes for axes in own if 1 < axes.sum() < len(self.space)]
        return [*np.eye(len(self.space), dtype=bool)[is_shared], *several]

    def _variations(self, centres: Points, like: Problems) -> Points:
        """Promising points that differ from a centre in one set of axes.

        These find a narrow line, and a shape at which a term without counts gains some.
        """
        found = []
        if self.likelihood.own_axes.any():
            starts = replace(like[[0] * len(centres)], x=centres.x, amplitudes=centres.amplitudes)
            found.append(self.with_own_values(starts))
        for block in self._axis_sets():
            span = (like.high[0] - like.low[0])[block]
            size = int(min(2 * span[0], 500) if len(span) == 1 else 300 * self.effort) + 2
            for index in range(len(centres)):
                varied = self._scatter(size, like)
                if len(span) == 1:
                    varied[:, block] = like.low[0, block] + span * np.linspace(0, 1, size)[:, None]
                x = np.where(block, varied, centres.x[index])
                if self._is_large:  # a line or a plasma may then pass its like, and not push them
                    x = self.space.with_parts_sorted(x)
                amplitudes = centres.amplitudes[[index] * size]
                points = self.at(replace(like[[0] * size], x=x, amplitudes=amplitudes))
                if len(span) == 1:
                    score = np.pad(points.score, 1, constant_values=-np.inf)
                    points = points[(score[1:-1] > score[:-2]) & (score[1:-1] >= score[2:])]
                found.append(separated(points, 3.0, int(8 * self.effort) + 2))
        return Points.joined(found)

    def _scatter(self, size: int, like: Problems) -> Floats:
        self._scanned += size
        groups = self.likelihood.groups
        return self.space.scattered(size, like.low[0], like.high[0], self._scanned, groups)

    def highest(self, like: Problems, thorough: bool) -> Points:
        """The best point under the constraints of the one problem `like`, starting there too.

        A search that is not `thorough` is smaller, and leans on the points already visited.
        """

        def under_constraints(points: Points) -> Problems:
            return replace(like[[0] * len(points)], x=points.x, amplitudes=points.amplitudes)

        def climbed(starts: Points) -> Points:
            rough = self.climb(under_constraints(starts), 0.01, 30)
            near = separated(rough[rough.score >= rough.score.max() - 12], 0.5, 40)
            if self.likelihood.own_axes.any():
                near = separated(self.with_own_values(under_constraints(near)), 0.5, 40)
            return self.climb(under_constraints(near), PEAK_TOLERANCE, 100)

        found = self.at(like)
        if not len(self.space):
            self._peaks.append(found)
            return found
        groups = self.likelihood.groups.max() + 1
        effort = groups * self.effort * (1.0 if thorough else 0.15)
        size, starts = int(_SCAN_POINTS * effort), int(_STARTS * effort) + 2
        if self.likelihood.has_many_spectra and groups <= 2:
            size //= 5  # each point is dear, and the two profiles will cross the whole plane
        cell = (self.space.high - self.space.low) / 5
        scan = replace(like[[0] * size], x=self._scatter(size, like))
        if self.likelihood.mixture.channels.blocks > 1:  # each one's brightness hardly changes
            scan = replace(scan, amplitudes=found.amplitudes[[0] * size])
        candidates = [found, separated(self.at(scan), cell, starts)]
        if self.likelihood.own_axes.any():
            candidates[1] = self.with_own_values(under_constraints(candidates[1]))
        if not thorough:
            candidates.append(separated(self.peaks, 1.0, starts))
        found = climbed(Points.joined(candidates))
        for _ in range(_ROUNDS * (1 + self._is_large) if thorough else 1):
            before, centres = found.score.max(), separated(found, 2.0, 3 if thorough else 1)
            found = Points.joined([found, climbed(self._variations(centres, like))])
            if found.score.max() < before + IMPROVEMENT:
                break
        if thorough:
            self._peaks.append(found)
        return found.best()
