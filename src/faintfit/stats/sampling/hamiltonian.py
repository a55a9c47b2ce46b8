"""Hamiltonian Monte Carlo, for many chains at once."""

from collections.abc import Callable

import numpy as np

from faintfit.arrays import Floats, Mask

# From (chains, size) points to their log densities and gradients.
Density = Callable[[Floats], tuple[Floats, Floats]]

_LEAST_CURVATURE = 0.3  # along no direction is a density expected to be much wider than 2
_ACCEPTED = 0.75
_LEFT_BEHIND = 15.0  # in log density
_MOST_LEAPS = 12


class Chains:
    """Markov chains, each with its own metric, as they may hold the groups in different orders."""

    def __init__(self, density: Density, starts: Floats, rng: np.random.Generator) -> None:
        self._density, self._rng, self.points = density, rng, starts.copy()
        self._values, self._gradients = density(starts)
        chains, size = starts.shape
        self._roots = np.tile(0.01 * np.eye(size), (chains, 1, 1))  # of the covariances
        self._steps = np.full(chains, 0.3)

    def _curvature(self) -> Floats:
        """A positive definite curvature, from the gradient's changes in the present metric."""
        changes = np.empty(self._roots.shape)
        for index in range(self.points.shape[1]):
            gradients = self._density(self.points + 0.1 * self._roots[..., index])[1]
            changes[..., index] = (self._gradients - gradients) / 0.1
        hessians = changes @ np.linalg.inv(self._roots)
        sizes, directions = np.linalg.eigh((hessians + hessians.mT) / 2)
        sizes = np.maximum(np.abs(sizes), _LEAST_CURVATURE)
        return np.asarray((directions * sizes[:, None]) @ directions.mT)

    def _use(self, curvature: Floats) -> None:
        sizes, directions = np.linalg.eigh(curvature)
        self._roots = directions / np.sqrt(np.maximum(sizes, _LEAST_CURVATURE))[:, None]

    def _take(self, which: Mask, points: Floats, values: Floats, gradients: Floats) -> None:
        self.points[which], self._values[which] = points[which], values[which]
        self._gradients[which] = gradients[which]

    def climb(self) -> float:
        """Take one step of Newton's method, and return the most that any chain gained."""
        self._use(self._curvature())
        whole = (self._roots @ (self._roots.mT @ self._gradients[..., None]))[..., 0]
        whole /= np.maximum(np.abs(whole).max(axis=1, keepdims=True), 1.0)
        start, before = self.points.copy(), self._values.copy()
        for share in (1.0, 0.4, 0.15, 0.04):
            values, gradients = self._density(points := start + share * whole)
            self._take(values > self._values, points, values, gradients)
        return float((self._values - before).max())

    def move(self) -> Floats:
        """Follow one trajectory for each chain, and return their chances of being accepted."""
        rng, roots = self._rng, self._roots
        leaps = int(np.clip(np.ceil(2.0 / np.median(self._steps)), 2, _MOST_LEAPS))
        # Now and then a short step, which frees a chain from a narrow place.
        steps = (self._steps * np.minimum(rng.uniform(0.1, 1.6, len(roots)), 1.2))[:, None]
        momenta = rng.standard_normal(self.points.shape)
        before = self._values - np.square(momenta).sum(axis=1) / 2
        points, gradients = self.points, self._gradients
        for _ in range(leaps):
            momenta = momenta + steps / 2 * (gradients[:, None] @ roots)[:, 0]
            points = points + steps * (roots @ momenta[..., None])[..., 0]
            values, gradients = self._density(points)
            momenta = momenta + steps / 2 * (gradients[:, None] @ roots)[:, 0]
        chances = np.exp(np.minimum(values - np.square(momenta).sum(axis=1) / 2 - before, 0.0))
        self._take(rng.random(len(chances)) < chances, points, values, gradients)
        return np.asarray(chances)

    def tune(self, moves: int) -> None:
        """Adapt metrics and steps. A chain on a much lower summit joins one of the others."""
        levels = np.zeros(len(self.points))
        curvatures = [np.linalg.inv(self._roots @ self._roots.mT)]
        for number in range(moves):
            self._steps *= np.exp((self.move() - _ACCEPTED) * 0.6 / (1 + number / 8))
            levels += self._values / moves
            if number % 4 == 3 and number < moves / 2:
                curvatures.append(self._curvature())
                self._use(np.mean(curvatures, axis=0))
        is_lost = levels < levels.max() - _LEFT_BEHIND
        is_lost |= self._steps < np.median(self._steps[~is_lost]) / 5
        guides = self._rng.choice(np.flatnonzero(~is_lost), is_lost.sum())
        for state in (self.points, self._values, self._gradients, self._roots, self._steps):
            state[is_lost] = state[guides]


def effective_draws(series: Floats) -> float:
    """The fewest effective draws in (draws, chains, quantities), from how chains' halves agree."""
    half = len(series) // 2
    halves = np.concatenate([series[:half], series[half : 2 * half]], axis=1)
    between, within = halves.mean(axis=0).var(axis=0, ddof=1), halves.var(axis=0).mean(axis=0)
    independent = ((within + 1e-12) / (between + 1e-12 / half)).min()
    return float(halves.shape[1] * np.clip(independent, 1 / halves.shape[1], half))
