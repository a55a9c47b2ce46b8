"""Weighs the modes around known maxima. A narrow one can escape every particle of a sampler."""

import math

import numpy as np

from faintfit.arrays import Floats
from faintfit.stats.sampling.clusters import Clusters
from faintfit.stats.sampling.tempering import Particles, Target

_WALKERS, _SWEEPS, _DRAWS = 96, 50, 1000
_FIRST_SPREAD = 1e-3  # of the particles'
_UNSEEN = 4.0  # log of the posterior's density over that of the particles' clusters


def _spread_out(target: Target, summit: Floats, spread: Floats, rng: np.random.Generator) -> Floats:
    """A cloud that grows from the summit until it fills its mode."""
    cloud = summit + spread * rng.standard_normal((_WALKERS, len(summit)))
    heights = np.add(*target(cloud))
    for _ in range(_SWEEPS):
        steps = (rng.permutation(cloud) - rng.permutation(cloud)) * rng.random((_WALKERS, 1))
        proposed = np.add(*target(cloud + steps))
        taken = proposed > heights - rng.standard_exponential(_WALKERS)
        cloud[taken] += steps[taken]
        heights[taken] = proposed[taken]
    return cloud[np.isfinite(heights)]


def missed_share(
    target: Target, particles: Particles, summits: Floats, rng: np.random.Generator
) -> float:
    """The largest share of the posterior that lies around a summit and away from the particles."""
    points = particles.points.reshape(-1, particles.points.shape[-1])
    seen, most = Clusters(points, 10, rng), 0.0

    def log_posterior(where: Floats) -> Floats:
        return np.add(*target(where)) - particles.log_evidence.value

    for summit in summits[log_posterior(summits) > seen.log_density(summits) + _UNSEEN]:
        cloud = _spread_out(target, summit, _FIRST_SPREAD * points.std(axis=0), rng)
        if len(cloud) < _WALKERS // 2:
            continue
        around = Clusters(cloud, 2, rng)
        drawn = around.draw(_DRAWS, rng)
        heights = log_posterior(drawn)
        unseen = heights > seen.log_density(drawn) + _UNSEEN
        weights = (heights - around.log_density(drawn))[unseen]
        most = max(most, float(np.exp(np.minimum(weights - math.log(_DRAWS), 100)).sum()))
    return most / (1 + most)
