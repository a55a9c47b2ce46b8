"""Refits of simulated data under any model: climbs from the most promising of many starts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.engines.general.climbing import climb
from faintfit.engines.general.likelihood import MixtureLikelihood, Points, Problems
from faintfit.engines.general.mixture import Mixture
from faintfit.engines.general.own_values import with_best_own_values
from faintfit.engines.general.search import thinned
from faintfit.engines.levels import at_states
from faintfit.engines.repeats import Repeats

_TEMPLATES = 1024
_TOLERANCE = 0.01  # in log likelihood
_NEAR = 2.5  # units within which two starts would climb the same hill


def neighbours(x: Floats) -> Mask:
    """Whether each two of the points would climb the same hill."""
    near = np.ones((len(x), len(x)), bool)
    for along in x.T:
        near &= np.abs(along[:, None] - along) < _NEAR
    return near


def best_apart(scores: Floats, near: Mask, number: int) -> Ints:
    """Pick the indices of each row's `number` highest scores, skipping any `near` a pick."""
    chosen = [scores.argmax(axis=1)]
    while len(chosen) < number:
        scores = np.where(near[chosen[-1]], -np.inf, scores)
        chosen.append(scores.argmax(axis=1))
    return np.column_stack(chosen)


def best_climbs(
    likelihood: MixtureLikelihood, like: Problems, *starts: Points, leaps: bool = True
) -> Points:
    """The best that each of the problems `like` reaches from its starts.

    Each of `starts` has equally many points for each problem, in the problems' order. With
    `leaps`, each spectrum then tries its own parameters all over their ranges.
    """
    owners = np.concatenate([np.arange(len(like)).repeat(len(it) // len(like)) for it in starts])
    every = Points.joined(starts)
    problems = replace(like[owners], x=every.x, amplitudes=every.amplitudes)
    found = climb(likelihood, problems, _TOLERANCE, 25)
    found = found[np.lexsort((-found.score, owners))[:: len(every) // len(like)]]
    if leaps and likelihood.own_axes.any():
        reached = replace(like, x=found.x, amplitudes=found.amplitudes)
        moved = with_best_own_values(likelihood, reached, density=1.0)
        leapt = np.flatnonzero((moved.x != found.x).any(axis=1))
        if len(leapt):
            again = climb(likelihood, moved[leapt], _TOLERANCE, 25)
            better = again.score > found.score[leapt]
            found[leapt[better]] = again[better]
    return found


@dataclass(frozen=True, eq=False)
class Starts:
    """Models with their amplitudes held, so that one product of matrices scores them all."""

    points: Points
    log_means: Floats  # (channels, points)
    totals: Floats
    near: Mask

    def best_for(self, counts: Floats | Ints, number: int) -> Points:
        """The best starts for each row of `counts` in turn, each on a hill of its own."""
        scores = counts @ self.log_means - self.totals
        return self.points[best_apart(scores, self.near, number).ravel()]


class MixtureRepeats(Repeats):
    """Refits that start from `points`, which the search of the real data has visited."""

    def __init__(
        self,
        fitted: Mixture,
        background: Floats,
        seed: int,
        size: int,
        points: Points,
        edges: Ints | None = None,
        time_edges: Sequence[Floats] | None = None,
    ) -> None:
        folding = fitted.channels.folding
        super().__init__(folding, background, seed, size, edges, time_edges)
        self.mixture = fitted.on(self.cells(folding))
        nominal = self.binned_background(folding.background)
        self.observed = MixtureLikelihood(
            self.mixture, self.observed_counts[None].astype(float), nominal[None]
        )
        self.starts = self.as_starts(thinned(points, _TEMPLATES))

    def as_starts(self, points: Points) -> Starts:
        # Another data set may have counts where the observed one has none to spare.
        least = np.where(self.mixture.is_norm, 1.0, 0.01)
        points = replace(points, amplitudes=np.maximum(points.amplitudes, least))
        means = self.mixture.spectra(points.x, points.amplitudes) + self.background
        log_means = np.log(np.maximum(means, 1e-30)).T
        return Starts(points, log_means, means.sum(axis=1), neighbours(points.x))

    def refit(self, counts: Ints, backgrounds: Floats) -> Floats:
        likelihood = MixtureLikelihood(self.mixture, counts.astype(float), backgrounds)
        like = likelihood.for_each_data_set()
        found = best_climbs(likelihood, like, self.starts.best_for(counts, 1))
        levels = likelihood.levels
        if levels.unknowns:
            states = likelihood.states_at(replace(like, x=found.x, amplitudes=found.amplitudes))
            backgrounds = at_states(levels, backgrounds, states)
        return self.mixture.spectra(found.x, found.amplitudes) + backgrounds
