"""Sequential Monte Carlo: particles move from the prior to the posterior as a power β grows to 1.

Several islands of particles share the steps of β and nothing else. So their scatter gives the
evidence's error, and shows whether the answer has converged.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from faintfit.arrays import Floats, Ints, Mask

ISLANDS = 8
_KEPT_SHARE = 0.55  # of the particles that a step of β leaves effective
_MOST_STAGES = 400
# Sweeps at one β end when a particle has made so many moves on average.
_MOVES, _MOST_SWEEPS = 3.0, 40
_SNAPSHOTS = 3  # of the posterior, each so many moves after the last
_WHOLE_SHARE, _REDRAW_SHARE, _LEAP_SHARE = 0.5, 0.12, 0.08  # of all proposals


class Target(Protocol):
    """A point is a row of coordinates."""

    blocks: Mask  # (blocks, coordinates): those that are worth moving together

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """From the prior."""

    def redraw(
        self, points: Floats, which: Mask, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """With new values where `which` allows, and the log of the chance back over that forth."""

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The log prior density, but for a constant, and the log likelihood."""


@dataclass(frozen=True, eq=False)
class Particles:
    points: Floats  # (islands, particles, coordinates)
    log_likelihood: Floats  # (islands, particles)
    log_evidences: Floats  # of each island
    calls: int
    arrived: bool  # at β = 1

    @property
    def log_evidence(self) -> float:
        return float(np.logaddexp.reduce(self.log_evidences) - math.log(ISLANDS))

    @property
    def island_weights(self) -> Floats:
        return np.exp(self.log_evidences - self.log_evidence) / ISLANDS

    @property
    def log_evidence_error(self) -> float:
        return float(self.log_evidences.std(ddof=1) / math.sqrt(ISLANDS))

    def r_hat(self) -> float:
        """Gelman and Rubin's, of the worst coordinate's ranks or of their distance from the middle."""
        flat = self.points.reshape(-1, self.points.shape[-1])
        ranks = np.column_stack([np.searchsorted(np.sort(each), each) for each in flat.T])
        ranks = ranks.reshape(self.points.shape) / len(flat)
        both = np.concatenate([ranks, np.abs(ranks - 0.5)], axis=-1)
        between, within = both.mean(axis=1).var(axis=0, ddof=1), both.var(axis=1).mean(axis=0)
        return math.sqrt(1 + float((between / np.maximum(within, 1e-12)).max()))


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


def resampled(weights: Floats, size: int, rng: np.random.Generator) -> Ints:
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

    def reweight(self, step: float) -> Floats:
        """Resample each island for a β so much higher, and give the log of its mean weight."""
        log_weights = step * self.log_likelihood.reshape(ISLANDS, -1)
        peaks = log_weights.max(axis=1)
        weights = np.exp(log_weights - peaks[:, None])
        kept = self._firsts + np.concatenate([resampled(it, len(it), self._rng) for it in weights])
        self.points, self._log_prior = self.points[kept], self._log_prior[kept]
        self.log_likelihood = self.log_likelihood[kept]
        return peaks + np.log(weights.mean(axis=1))

    def _propose(self) -> tuple[Floats, Floats, Mask]:
        """Mostly along the difference of two other particles (ter Braak 2006), at many scales.

        Also the log of Hastings' ratio, and which proposals have the scale that adapts.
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

    def move(self, power: float, moves: float) -> None:
        made = 0.0
        for _ in range(math.ceil(_MOST_SWEEPS * moves / _MOVES)):
            proposed, hastings, scaled = self._propose()
            log_prior, log_likelihood = self._target(proposed)
            self.calls += int(np.isfinite(log_prior).sum())
            with np.errstate(invalid="ignore"):
                gain = log_prior - self._log_prior + power * (log_likelihood - self.log_likelihood)
                taken = gain + hastings > -self._rng.standard_exponential(len(gain))
            self.points[taken], self._log_prior[taken] = proposed[taken], log_prior[taken]
            self.log_likelihood[taken] = log_likelihood[taken]
            self._scale = min(
                max(self._scale * math.exp(2 * (taken[scaled].mean() - 0.3)), 1e-4), 1
            )
            if (made := made + taken.mean()) >= moves:
                return


def temper(target: Target, size: int, effort: float, rng: np.random.Generator) -> Particles:
    """`size` particles on each island. `effort` scales their moves."""
    population = _Population(target, size, rng)
    power, log_evidences = 0.0, np.zeros(ISLANDS)
    for _ in range(_MOST_STAGES):
        room = 1 - power
        step = _next_step(population.log_likelihood.reshape(ISLANDS, -1), room)
        log_evidences += population.reweight(step)
        if step == room:
            break
        power += step
        population.move(power, _MOVES * effort)
    points, log_likelihoods = [], []
    for _ in range(_SNAPSHOTS):
        population.move(1.0, _MOVES * effort)
        points.append(population.points.reshape(ISLANDS, size, -1).copy())
        log_likelihoods.append(population.log_likelihood.reshape(ISLANDS, size).copy())
    together = (np.concatenate(each, axis=1) for each in (points, log_likelihoods))
    return Particles(*together, log_evidences, population.calls, step == room)
