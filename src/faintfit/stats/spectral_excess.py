"""A test against "no source" that weighs each count by where in the spectrum it lies.

Without a source, the counts that two regions hold together in a bin divide binomially, with the
background's scale as the odds, whatever its spectrum. (Over a known background they are Poisson.)
A source multiplies the odds by 1 + source/background. The statistic Λ is the mean likelihood ratio
of many such sources. They are chosen without regard to how the counts divide, so a poor choice
costs power but never raises the rate of false alarms.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints, Mask

_STRENGTHS = (1.5, 11.0)  # in σ, of the weakest and the strongest source of each spectrum
_RUNGS = 7
_PLAIN_WEIGHT = 0.05  # of a source with the background's own spectrum
_DATA_SETS = 2000
_FEWEST_EFFECTIVE = 10  # data sets behind a p-value; ten leave it good to a third
_LARGEST_LOG_RATIO = 55.0  # a little over 10σ, which few simulated sources exceed
_TIE = 1e-8
_REACH = 12.0  # of the grid of scale factors, in widths of the systematic
_LOG_BEYOND_REACH = -74.0  # a bound on the chance of a factor outside it
_MOST_FACTORS = 4096
_FACTOR_NODE_STEP = 0.3


@dataclass(frozen=True, eq=False)
class Regions:
    """One spectrum's bins. All have a `background` above 0, and a `scale` too if it is measured."""

    counts: Ints  # in the source region
    together: Ints | None  # in both regions; None if the background is known
    scale: Floats
    background: Floats  # expected in the source region; not estimated from how the counts divide
    systematic: float = 0.0

    def only(self, bins: Mask) -> "Regions":
        together = None if self.together is None else self.together[bins]
        return Regions(
            self.counts[bins], together, self.scale[bins], self.background[bins], self.systematic
        )


@dataclass(frozen=True)
class Chance:
    log_p: float
    is_bound: bool  # the true chance is no larger


def _strengths(spectra: Sequence[Regions], sources: Sequence[Floats]) -> Floats:
    """The σ that each row of source counts is expected to have, roughly."""
    squares = np.zeros(len(sources[0]))
    for regions, source in zip(spectra, sources, strict=True):
        background, scale = regions.background, regions.scale
        terms = (background + source) * np.log1p(source / background)
        if regions.together is None:
            terms -= source
        else:
            both = background * (1 + 1 / scale)
            terms = both * (terms / (both + source) - np.log1p(source / both))
        sigmas, information = np.sqrt(2 * np.maximum(terms, 0.0)), background / (1 + scale)
        # A systematic hides the part of a source that looks like the background.
        alike = regions.systematic * (sigmas @ np.sqrt(information))
        squares += (sigmas**2).sum(axis=1)
        squares -= alike**2 / (1 + regions.systematic**2 * information.sum())
    return np.sqrt(np.maximum(squares, 1e-12))


def _ladder(spectra: Sequence[Regions], shares: Sequence[Floats]) -> Floats:
    """The source counts of each trial shape at each strength, as (rungs, shapes)."""
    # A few counts in two regions show only so much, however bright the source is taken to be.
    most = math.inf
    if all(it.together is not None for it in spectra):
        most = 10 * (1 + sum(float(np.sum(it.background * (1 + 1 / it.scale))) for it in spectra))
    ends = []
    for strength in _STRENGTHS:
        counts = np.full(len(shares[0]), math.sqrt(1 + sum(it.background.sum() for it in spectra)))
        for _ in range(4):  # σ mostly rises as a power of the counts, between ½ and 1
            found = _strengths(spectra, [counts[:, None] * each for each in shares])
            counts = np.minimum(counts * np.clip(strength / found, 0.01, 100) ** (4 / 3), most)
        ends.append(counts)
    weakest = np.minimum(ends[0], ends[1] * _STRENGTHS[0] / _STRENGTHS[1])
    return np.asarray(np.geomspace(weakest, ends[1], _RUNGS))


class _Alternatives:
    """One spectrum under each trial source, whose counts are the rows of `sources`."""

    def __init__(self, regions: Regions, sources: Floats) -> None:
        together = regions.together
        used = np.arange(len(regions.counts)) if together is None else np.flatnonzero(together)
        self.counts, self._width = regions.counts[used], regions.systematic
        self._together = None if together is None else together[used]
        # A known background's mean takes the place of the odds.
        self._odds = (regions.background if together is None else regions.scale)[used]
        self._gains = 1 + sources[:, used] / regions.background[used]
        self.is_resolved = True
        if self._width > 0 and len(used):
            self._prepare_factors()
        else:
            self._width, self._log_gains = 0.0, np.log(self._gains)
            self._costs = self._log_norms(self._gains * self._odds) - self._log_norms(self._odds)

    def _log_norms(self, odds: Floats) -> Floats:
        """The part of minus the log likelihood that does not depend on how the counts divide."""
        if self._together is None:
            return np.asarray(odds.sum(axis=-1))
        return np.asarray(np.log1p(odds) @ self._together.astype(float))

    def _overall_odds(self, odds: Floats) -> Floats:
        if self._together is None:
            return np.asarray(odds.sum(axis=-1))
        outside = self._together / (1 + odds)
        return np.asarray((outside * odds).sum(axis=-1) / outside.sum(axis=-1))

    def _prepare_factors(self) -> None:
        """Tabulate both hypotheses on a grid of the scale factor's logarithm."""
        from scipy.interpolate import CubicSpline

        width, together, odds = self._width, self._together, self._gains * self._odds
        overall, raised = float(self._overall_odds(self._odds)), self._overall_odds(odds)
        most = float(raised.max()) * math.exp(3 * width)
        if together is None:
            variance, largest = overall, most
        else:
            variance = together.sum() * overall / (1 + overall) ** 2
            nearest = min(max(overall * math.exp(-3 * width), 1.0), most)
            largest = together.sum() * nearest / (1 + nearest) ** 2
        # The part of a source that a larger factor would mimic moves into the factor's prior. Both
        # hypotheses then favour the same factors, and their ratio stays within floating point.
        shifts = np.log(raised / overall) * (1 - 1 / (1 + width**2 * variance))
        low, high = -_REACH * width, max(_REACH * width, shifts.max() + 6 * width)
        size = math.ceil((high - low) / width * math.sqrt(1 + width**2 * largest)) + 1
        self.is_resolved = size <= _MOST_FACTORS
        if not self.is_resolved:
            return
        self._grid = grid = np.linspace(low, high, size)
        self._log_gains = np.log(self._gains) - shifts[:, None]
        odds *= np.exp(-shifts)[:, None]
        null = self._log_norms(np.exp(grid)[:, None] * self._odds)
        if together is None:
            costs = np.outer(odds.sum(axis=1) - overall, np.exp(grid))
        else:
            nodes = np.linspace(low, high, max(math.ceil((high - low) / _FACTOR_NODE_STEP), 5) + 1)
            at_nodes = [
                self._log_norms(factor * odds) - self._log_norms(factor * self._odds)
                for factor in np.exp(nodes)
            ]
            costs = np.transpose(at_nodes) @ CubicSpline(nodes, np.eye(len(nodes)))(grid).T
        self._log_null = -null - (grid / width) ** 2 / 2
        log_ratios = (shifts / width)[:, None] * (grid - shifts[:, None] / 2) / width - costs
        self._costs = -log_ratios.max(axis=1)
        self._ratios = _exp_or_zero(log_ratios + self._costs[:, None])

    def log_ratios(self, counts: Ints) -> Floats:
        """The log likelihood ratio of each trial source to none, as (data sets, sources)."""
        found = counts.astype(float) @ self._log_gains.T
        found -= self._costs
        if self._width:
            totals, places = np.unique(counts.sum(axis=1), return_inverse=True)
            posterior = np.outer(totals, self._grid) + self._log_null
            posterior = _exp_or_zero(posterior - posterior.max(axis=1, keepdims=True))
            posterior /= posterior.sum(axis=1, keepdims=True)
            with np.errstate(divide="ignore"):
                found += np.log(posterior @ self._ratios.T)[places]
        return np.asarray(found)

    def draw(self, blanks: int, sources: Ints, rng: np.random.Generator) -> Ints:
        """Draw `blanks` data sets without a source, and then one for each of these sources."""
        odds = self._odds * np.vstack([np.ones((blanks, len(self._odds))), self._gains[sources]])
        odds *= rng.lognormal(0.0, self._width, (len(odds), 1))
        if self._together is None:
            return rng.poisson(odds)
        return rng.binomial(self._together, odds / (1 + odds))


def _exp_or_zero(logs: Floats) -> Floats:
    """The exponential, with tiny values as 0, so that products avoid slow subnormal numbers."""
    return np.where(logs > -350, np.exp(np.maximum(logs, -350)), 0.0)


class SourceTest:
    """Tests `spectra` for a source like any row of `shapes`, which runs over all their bins.

    Each row must have counts somewhere. Their `weights` sum to 1.
    """

    def __init__(self, spectra: Sequence[Regions], shapes: Floats, weights: Floats) -> None:
        # A plain excess must count even if no trial spectrum is like it. This matters most for a
        # bright source, which swamps the estimate of the background's shape.
        shapes = np.vstack([shapes, np.concatenate([regions.background for regions in spectra])])
        weights = np.append((1 - _PLAIN_WEIGHT) * weights, _PLAIN_WEIGHT)
        ends = np.cumsum([len(regions.counts) for regions in spectra])
        shares = np.split(shapes / shapes.sum(axis=1, keepdims=True), ends[:-1], axis=1)
        ladder = _ladder(spectra, shares)
        self._weights, self._has_systematic = weights, any(it.systematic for it in spectra)
        self._spectra = [
            _Alternatives(regions, (ladder[..., None] * own).reshape(ladder.size, own.shape[1]))
            for regions, own in zip(spectra, shares, strict=True)
        ]

    @property
    def is_resolved(self) -> bool:
        """Whether the grid can be made: not for a systematic over some 150 Poisson errors."""
        return all(spectrum.is_resolved for spectrum in self._spectra)

    def _by_rung(self, counts: Sequence[Ints]) -> tuple[Floats, Floats]:
        """Each data set's mean likelihood ratio on each rung, scaled, and the log of its scale."""
        logs = self._spectra[0].log_ratios(counts[0])
        for spectrum, own in zip(self._spectra[1:], counts[1:], strict=True):
            logs += spectrum.log_ratios(own)
        peaks = np.maximum(logs.max(axis=1), -1e9)
        logs -= peaks[:, None]
        np.exp(np.maximum(logs, -200.0, out=logs), out=logs)
        return logs.reshape(len(logs), _RUNGS, -1) @ self._weights, peaks

    def chance(self, rng: np.random.Generator) -> Chance:
        """The chance of the observed Λ or more without a source, by importance sampling."""
        (seen,), (peak,) = self._by_rung([each.counts[None] for each in self._spectra])
        observed = math.log(seen.mean()) + float(peak)
        bound = min(-observed, 0.0)  # Markov's inequality, since Λ has a mean of 1
        if self._has_systematic:
            bound = max(bound, _LOG_BEYOND_REACH + math.log(len(self._spectra)))
        if observed > _LARGEST_LOG_RATIO:
            return Chance(bound, True)
        # Sources about as strong as the observed excess say the most about its chance.
        rungs = 0.8 * seen / seen.sum() + 0.2 / _RUNGS
        half, chances = _DATA_SETS // 2, np.outer(rungs, self._weights).ravel()
        sources = rng.choice(len(chances), half, p=chances)
        ratios, peaks = self._by_rung([each.draw(half, sources, rng) for each in self._spectra])
        beyond = np.log(ratios.mean(axis=1)) + peaks >= observed - _TIE
        weights = np.exp(-np.logaddexp(0.0, np.log(ratios @ rungs) + peaks))[beyond] / half
        if weights.sum() ** 2 <= _FEWEST_EFFECTIVE * (weights @ weights):
            return Chance(bound, True)
        return Chance(min(math.log(weights.sum()), bound), False)
