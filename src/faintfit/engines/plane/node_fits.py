"""Fits of many simulated data sets, each to the best node of a lattice.

A fit takes two steps. A product of matrices scores every node roughly, for all sets at once. At
the node that wins, the source counts and a fitted background's levels are then solved for exactly.

The matrices hold one background, b, but each set has its own, b′. So the rough scores are those of
the counts n (s + b) / (s + b′), which pull on the source s exactly as n does on the set's own
background. Where b′ differs much from b, the two steps are repeated until the node stays.

Against solving every node, a refit loses on average under 0.04 in log likelihood. It loses up to
0.06 with a fixed background from ten counts, and 0.17 with a scale that is uncertain by 20%.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.background_error import MOST_FIXED_NOISE, background_noise, background_scale
from faintfit.engines.levels import at_states, levels_of
from faintfit.engines.repeats import Simulated
from faintfit.forward.folding import Folding
from faintfit.stats.kernels.one_term import OneTerm

MOST_IN_FLOAT32 = 200_000  # counts, at which its rounding reaches 0.01 in log likelihood
_SCORES_AT_ONCE = 40_000  # they stay in cache
_LEAST_MEAN = 1e-12  # counts in a bin
_MOST_TURNS = 4


class FreeCounts(NamedTuple):
    """How the score of each candidate follows the factor on its guessed source counts."""

    asked: Floats  # the matrix that gives the factor which a data set asks for
    least: Floats  # at which the source has no counts left
    firmness: Floats


@dataclass(frozen=True, eq=False)
class Candidates:
    """The models that a fit may choose from. It starts at the one with the index `start`."""

    nodes: Ints
    n_src: Floats  # if they are free, a guess
    start: int
    scores: Floats  # the matrix that turns `NodeFitter._features` into each one's rough score
    free: FreeCounts | None = None

    def best_for(self, features: Floats) -> Ints:
        step, best = max(_SCORES_AT_ONCE // len(self.nodes), 16), np.empty(len(features), np.int64)
        for first in range(0, len(features), step):
            some = features[first : first + step]
            scores = some @ self.scores
            if self.free is not None:
                gains = some @ self.free.asked
                allowed = np.maximum(gains, self.free.least)
                gains *= np.log(allowed)
                gains -= allowed
                gains *= self.free.firmness
                scores += gains
            best[first : first + step] = scores.argmax(axis=1)
        return best


class Refits(NamedTuple):
    """The best fit of each data set. Scores compare only between fits of the same set."""

    nodes: Ints
    score: Floats
    n_src: Floats
    backgrounds: Floats


class NodeFitter:
    """Fits to `shares` (nodes, bins), for data that scatter about `source` plus `background`."""

    def __init__(
        self, folding: Folding, edges: Ints, shares: Floats, source: Floats, background: Floats
    ) -> None:
        self._folding, self._edges, self._shares = folding, edges, shares
        selections, is_fitted = folding.selections, folding.fits_background
        # Free levels loosen the counts' hold on the source, just as more background would.
        loosening = min(background_scale(selections), 1.0) if is_fitted else 0.0
        self._background = background * (1 + loosening) + _LEAST_MEAN
        self._source, self._usual = source, source + self._background
        self._type = np.float32 if self._usual.sum() < MOST_IN_FLOAT32 else np.float64
        self._is_noisy = is_fitted or background_noise(selections) > MOST_FIXED_NOISE

    def _features(self, counts: Floats, source: Floats, backgrounds: Floats) -> Floats:
        """By how much the counts that pull on this `source` exceed the usual ones; and then a 1."""
        features = np.ones((len(counts), len(self._usual) + 1), self._type)
        weights = (source + self._background) / (source + backgrounds + _LEAST_MEAN)
        features[:, :-1] = counts * weights - self._usual
        return features

    def _matrix(self, per_count: Floats, usual: Floats) -> Floats:
        return np.column_stack([per_count, usual]).T.astype(self._type)

    def _logarithms(self, sources: Floats) -> Floats:
        return np.asarray(np.log(((sources + self._background) / self._usual).astype(self._type)))

    def held(self, nodes: Ints, n_src: Floats, start: int) -> Candidates:
        """Models that have these source counts."""
        logarithms = self._logarithms(n_src[:, None] * self._shares[nodes])
        scores = self._matrix(logarithms, logarithms @ self._usual - n_src)
        return Candidates(nodes, n_src, start, scores)

    def free(self, nodes: Ints, guesses: Floats, start: int) -> Candidates:
        """Models whose source counts are fitted, from these `guesses`.

        The score follows the source counts N as if the source had one share w in all bins: as
        a ln(1 + w (N / guess − 1)) − N. That is exact without a background.
        """
        guesses = np.maximum(guesses, np.sqrt(self._usual.sum()))
        sources = guesses[:, None] * self._shares[nodes]
        shares, logarithms = sources / (sources + self._background), self._logarithms(sources)
        credited = np.maximum(shares @ self._usual, 1e-30)
        share = np.maximum(np.square(shares) @ self._usual / credited, 1e-6)
        usual = logarithms @ self._usual - guesses + guesses / share
        counts = FreeCounts(
            self._matrix(shares / guesses[:, None], credited / guesses),
            np.maximum(1 - share, 1e-6).astype(self._type),
            (guesses / share).astype(self._type),
        )
        return Candidates(nodes, guesses, start, self._matrix(logarithms, usual), counts)

    def fit(self, simulated: Simulated, tests: Sequence[tuple[Candidates, Ints]]) -> Refits:
        """Fit some data sets with each of the candidates. The fits stand one test after another."""
        counts, nominal = simulated.counts, simulated.backgrounds
        levels = levels_of(self._folding, self._edges[:-1], nominal)
        exact, choices = OneTerm(counts, nominal, levels), [each for each, _ in tests]
        sets = np.concatenate([own for _, own in tests])
        test = np.repeat(np.arange(len(tests)), [len(own) for _, own in tests])
        is_held = np.array([each.free is None for each in choices])[test]
        # All candidates in one list, into which `chosen` points.
        firsts = np.cumsum([0, *(len(each.nodes) for each in choices)])
        nodes = np.concatenate([each.nodes for each in choices])
        guesses = np.concatenate([each.n_src for each in choices])

        def proposed(features: Floats, fits: Ints) -> Ints:
            parts = np.split(features, np.searchsorted(test[fits], range(1, len(tests))))
            return firsts[test[fits]] + np.concatenate([*map(Candidates.best_for, choices, parts)])

        size = len(sets)
        moving, states, before = np.arange(size), np.zeros((size, levels.unknowns)), None
        if self._is_noisy:
            chosen = (firsts[:-1] + [each.start for each in choices])[test]
        else:
            chosen = proposed(self._features(counts, self._source, nominal)[sets], moving)
        best = Refits(nodes[chosen], np.full(size, -np.inf), np.zeros(size), nominal[sets])
        for turns_left in reversed(range(1 + _MOST_TURNS * self._is_noisy)):
            node, own, held = nodes[chosen], sets[moving], is_held[moving]
            found = exact.fit_each(self._shares, node, own, guesses[chosen], held, states)
            better = found.score > best.score[moving]
            at = moving[better]
            best.nodes[at], best.score[at] = node[better], found.score[better]
            best.n_src[at] = found.n_src[better]
            backgrounds = nominal[own]
            if levels.unknowns:
                backgrounds = at_states(levels, backgrounds, found.states)
                best.backgrounds[at] = backgrounds[better]
            if not turns_left:
                break
            source = found.n_src[:, None] * self._shares[node]
            features = self._features(counts[own], source, backgrounds)
            if before is not None:  # a step that went too far is halved
                features[~better] = (features[~better] + before[~better]) / 2
            following = proposed(features, moving)
            moved = (following != chosen) & (nodes[following] != best.nodes[moving])
            moving, chosen = moving[moved], following[moved]
            states, before = found.states[moved], features[moved]
            if not len(moving):
                break
        return best
