"""Weights for the photons around a source, whose sum measures everything else in its aperture.

The surroundings hold several components: a smooth background, each neighbour, their slopes. The
weights give each component the total that it has in the aperture, so the sum is right whatever
the components' spectra and light curves are. Among such weights, these have the least noise.
"""

import numpy as np

from faintfit.arrays import Floats

_MOST_STEPS = 30


def balancing_weights(
    components: Floats, targets: Floats, variance: Floats, costs: Floats
) -> Floats:
    """Minimise Σ (variance w² + 2 costs w) + |components w − targets|² over weights w ≥ 0.

    `components` is (components, cells), with each row scaled to how much of it may be there.
    """

    def weights_for(multipliers: Floats) -> Floats:
        return np.asarray(np.maximum(multipliers @ components - costs, 0.0) / variance)

    def dual(multipliers: Floats) -> float:
        noise = weights_for(multipliers) ** 2 @ variance
        return float(2 * multipliers @ targets - multipliers @ multipliers - noise)

    multipliers, used = np.zeros(len(targets)), np.ones(len(variance), bool)
    for count in range(_MOST_STEPS):
        rows = components[:, used]
        curvature = (rows / variance[used]) @ rows.T + np.eye(len(targets))
        step = np.linalg.solve(curvature, targets + rows @ (costs / variance)[used]) - multipliers
        for _ in range(20 if count else 0):
            if dual(multipliers + step) >= dual(multipliers):
                break
            step /= 2
        multipliers += step
        before, used = used, weights_for(multipliers) > 0
        if np.count_nonzero(used != before) <= 1e-3 * len(used) and count:
            break
    return weights_for(multipliers)
