"""Sequential Monte Carlo: particles move from the prior to the posterior as a power β grows to 1.

Several islands of particles never exchange any. So their scatter gives the evidence's error, and
shows whether the answer has converged. Importance weights show a corner that they all neglect.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.stats.sampling.clusters import Clusters

ISLANDS = 8
_KEPT_SHARE = 0.55  # of the particles that a step of β leaves effective
_MOST_STAGES = 400
# Sweeps at one β end when no coordinate is more correlated than this with its start.
_MEMORY, _MOST_SWEEPS = 0.55, 24
_SNAPSHOTS = 4  # of the posterior, with sweeps before each
# They are taken anew, so many times at most, while this share of the posterior is neglected.
_MOST_ROUNDS, _NEGLIGIBLE = 8, 0.015
_HEAVIEST = 4.0  # log weight of a draw, lest one alone decide
_CLUSTERS = 10
_LEAST_JUMPS = 0.06  # share of them that must succeed, for them to be most of the sweeps
_WHOLE_SHARE, _REDRAW_SHARE, _LEAP_SHARE = 0.5, 0.12, 0.08  # of all proposals


class Target(Protocol):
    """A posterior to be sampled, in which a point is a row of coordinates."""

    blocks: Mask  # (blocks, coordinates): those that are worth moving together

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw points from the prior."""

    def redraw(
        self, points: Floats, which: Mask, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Redraw the coordinates that `which` allows. Also gives the log of Hastings' ratio."""

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The log prior density, which integrates to 1, and the log likelihood."""


class IslandMean(NamedTuple):
    value: float
    error: float


@dataclass(frozen=True, eq=False)
class Particles:
    points: Floats  # (islands, particles, coordinates)
    log_likelihood: Floats  # (islands, particles)
    log_evidence: IslandMean  # by bridge sampling
    tempered_log_evidence: IslandMean  # from the steps of β: rougher, and a check on the other
    neglected: IslandMean  # the share of the posterior that fresh draws find and the particles lack
    calls: int
    arrived: bool  # at β = 1

    def r_hat(self) -> float:
        """Gelman and Rubin's R̂ for the worst coordinate's ranks, plain or folded."""
        ranks = _ranks(self.points.reshape(-1, self.points.shape[-1])).reshape(self.points.shape)
        both = np.concatenate([ranks, np.abs(ranks - 0.5)], axis=-1)
        between, within = both.mean(axis=1).var(axis=0, ddof=1), both.var(axis=1).mean(axis=0)
        return math.sqrt(1 + float((between / np.maximum(within, 1e-12)).max()))


def _ranks(points: Floats) -> Floats:
    """The points' ranks along each coordinate, scaled from 0 to 1."""
    ranks = np.empty(points.shape)
    np.put_along_axis(ranks, points.argsort(axis=0), np.linspace(0, 1, len(points))[:, None], 0)
    return ranks


def _next_step(log_likelihood: Floats, room: float) -> float:
    relative = (log_likelihood - log_likelihood.max(axis=1, keepdims=True)).clip(-1e200)

    def kept(step: float) -> float:
        weights = np.exp(step * relative)
        return float((weights.mean(axis=1) ** 2 / np.square(weights).mean(axis=1)).mean())

    if kept(room) >= _KEPT_SHARE:
        return room
    low, high = math.log(room) - 80, math.log(room)
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if kept(math.exp(middle)) >= _KEPT_SHARE else (low, middle)
    return math.exp(low)


def _resampled(weights: Floats, size: int, rng: np.random.Generator) -> Ints:
    """Indices in proportion to `weights`, with the least scatter (systematic resampling)."""
    running = np.cumsum(weights)
    places = (np.arange(size) + rng.random()) / size * running[-1]
    return np.minimum(np.searchsorted(running, places, side="right"), len(weights) - 1)


class _Population:
    def __init__(self, target: Target, size: int, rng: np.random.Generator) -> None:
        self._target, self._size, self._rng = target, size, rng
        self.points = target.draw(ISLANDS * size, rng)
        self._log_prior, self.log_likelihood = target(self.points)
        self.calls = len(self.points)
        self._firsts = np.repeat(np.arange(ISLANDS) * size, size)
        self._scale = 1.0

    def snapshot(self) -> list[Floats]:
        """The points, their log prior and their log likelihood, by island."""
        arrays = self.points, self._log_prior, self.log_likelihood
        return [np.stack(np.split(each, ISLANDS)) for each in arrays]

    def reweight(self, step: float) -> Floats:
        """Resample each island for a β so much higher, and give the log of its mean weight."""
        log_weights = step * self.log_likelihood.reshape(ISLANDS, -1)
        peaks = log_weights.max(axis=1)
        weights = np.exp(log_weights - peaks[:, None])
        kept = self._firsts + np.concatenate([_resampled(it, len(it), self._rng) for it in weights])
        self.points, self._log_prior = self.points[kept], self._log_prior[kept]
        self.log_likelihood = self.log_likelihood[kept]
        return peaks + np.log(weights.mean(axis=1))

    def _walk(self) -> tuple[Floats, Floats, Mask]:
        """Propose steps, mostly along the difference of two particles (ter Braak 2006).

        The steps have many scales. Also gives the log of Hastings' ratio, and which proposals have
        the scale that adapts.
        """
        rng, points, blocks = self._rng, self.points, self._target.blocks
        total = len(points)
        kind = rng.random(total)
        which = blocks[rng.integers(len(blocks), size=total)] | (kind < _WHOLE_SHARE)[:, None]
        redrawn = kind > 1 - _REDRAW_SHARE
        leaps = rng.random(total) < _LEAP_SHARE  # a whole difference leads to another mode
        factor = 1.7 / np.sqrt(which.sum(axis=1)) * self._scale ** rng.uniform(0, 1.5, total)
        own = np.arange(total)
        first, second = self._firsts + (own + rng.integers(1, self._size, (2, total))) % self._size
        jitter = 1 + 0.05 * rng.standard_normal(points.shape)
        moves = (points[first] - points[second]) * jitter * np.where(leaps, 1.0, factor)[:, None]
        proposed, hastings = points + moves * which, np.zeros(total)
        proposed[redrawn], hastings[redrawn] = self._target.redraw(
            points[redrawn], which[redrawn], rng
        )
        return proposed, hastings, ~(redrawn | leaps)

    def _jump(self, clusters: list[Clusters]) -> tuple[Floats, Floats]:
        """Propose jumps to anywhere in the cloud, with the log of Hastings' ratio."""
        proposed, hastings = [], []
        for own, points in zip(clusters, np.split(self.points, 2), strict=True):
            proposed.append(drawn := own.draw(len(points), self._rng))
            hastings.append(own.log_density(points) - own.log_density(drawn))
        return np.concatenate(proposed), np.concatenate(hastings)

    def _try(self, proposed: Floats, hastings: Floats, power: float) -> Mask:
        log_prior, log_likelihood = self._target(proposed)
        self.calls += int(np.isfinite(log_prior).sum())
        with np.errstate(invalid="ignore"):
            gain = log_prior - self._log_prior + power * (log_likelihood - self.log_likelihood)
            taken = gain + hastings > -self._rng.standard_exponential(len(gain))
        self.points[taken], self._log_prior[taken] = proposed[taken], log_prior[taken]
        self.log_likelihood[taken] = log_likelihood[taken]
        return taken

    def move(self, power: float, effort: float) -> None:
        """Move the particles until they have forgotten enough of where they were."""
        # Each half draws from the other's clusters: its own would follow its noise, and bias it.
        halves = np.split(self.points, 2)[::-1]
        clusters = [Clusters(half, _CLUSTERS, self._rng) for half in halves]
        before, jumps_pay = _ranks(self.points), True
        for sweep in range(round(_MOST_SWEEPS * effort)):
            if sweep % 3 == 0 or (sweep % 3 == 1 and jumps_pay):
                jumps_pay = self._try(*self._jump(clusters), power).mean() > _LEAST_JUMPS
                continue
            proposed, hastings, scaled = self._walk()
            taken = self._try(proposed, hastings, power)[scaled].mean()
            self._scale = min(max(self._scale * math.exp(3 * (taken - 0.3)), 1e-4), 1.0)
            change = np.square(_ranks(self.points) - before).mean(axis=0)
            if 1 - 6 * change.min() < _MEMORY**effort:  # Spearman's correlation
                return


def _standard_error(of_islands: Floats) -> float:
    return float(of_islands.std(ddof=1) / math.sqrt(ISLANDS))


def _bridged(
    target: Target, points: Floats, log_density: Floats, rng: np.random.Generator
) -> tuple[IslandMean, IslandMean]:
    """ln Z from how well each island and the clusters of others overlap (Meng & Wong 1996).

    That trusts the particles. The draws' mean weight does not, so its excess is what they neglect.
    """
    halves, of_points, of_draws = np.split(points.reshape(-1, points.shape[-1]), 2), [], []
    for own, other in (halves, halves[::-1]):
        clusters = Clusters(other, _CLUSTERS, rng)
        drawn = clusters.draw(len(own), rng)
        of_points.append(clusters.log_density(own))
        of_draws.append(np.add(*target(drawn)) - clusters.log_density(drawn))
    ratios_of_points = log_density - np.reshape(of_points, log_density.shape)
    ratios_of_draws = np.reshape(of_draws, log_density.shape)
    found = np.median(ratios_of_points, axis=1, keepdims=True)
    for _ in range(20):
        inwards, outwards = (
            np.logaddexp.reduce(-np.logaddexp(0, each), axis=1, keepdims=True)
            for each in (found - ratios_of_draws, ratios_of_points - found)
        )
        found += np.clip(inwards - outwards, -10, 10)
    excess = np.exp(np.minimum(ratios_of_draws - found, _HEAVIEST)).mean(axis=1) - 1
    neglected = IslandMean(float(excess.mean()), _standard_error(excess))
    error = math.hypot(_standard_error(found), max(neglected.value, 0.0))
    return IslandMean(float(found.mean()), error), neglected


def temper(target: Target, size: int, effort: float, rng: np.random.Generator) -> Particles:
    """Sample a posterior with `size` particles on each island. `effort` scales their moves."""
    population = _Population(target, size, rng)
    power, log_evidences = 0.0, np.zeros(ISLANDS)
    for _ in range(_MOST_STAGES):
        room = 1 - power
        step = _next_step(population.log_likelihood.reshape(ISLANDS, -1), room)
        log_evidences += population.reweight(step)
        if step == room:
            break
        power += step
        population.move(power, effort)
    for _ in range(_MOST_ROUNDS):
        snapshots = []
        for _ in range(_SNAPSHOTS):
            population.move(1.0, effort)
            snapshots.append(population.snapshot())
        points, log_prior, log_likelihood = (
            np.concatenate(each, axis=1) for each in zip(*snapshots, strict=True)
        )
        bridged, neglected = _bridged(target, points, log_prior + log_likelihood, rng)
        population.calls += log_prior.size
        if neglected.value < _NEGLIGIBLE:
            break
    tempered = IslandMean(
        float(np.logaddexp.reduce(log_evidences) - math.log(ISLANDS)),
        _standard_error(log_evidences),
    )
    return Particles(
        points, log_likelihood, bridged, tempered, neglected, population.calls, step == room
    )
