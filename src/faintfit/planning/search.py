"""The exposure at which trials succeed with a wanted chance.

A ladder of exposures brackets it. The chance is then taken as a logistic curve in ln(exposure),
and each round of trials is placed around the exposure that all earlier ones point to.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, logit

from faintfit.arrays import Floats

_RATIO = 3.0  # between the ladder's rungs
_RUNG_SHARE = 0.035  # of all trials
_ROUNDS = ((-1.6, 0.0, 1.6), (-0.8, 0.8), (-0.4, 0.4), (0.0,))  # in the logit of the chance
_ROUND_SHARE = 0.22
_STEP, _MARGIN = 0.005, 3.0  # of the grid in ln(exposure), and its reach beyond the limits
_SLOPES = np.geomspace(0.05, 100, 40)
_USUAL_SLOPE, _SLOPE_SCATTER = 3.0, 1.2  # the prior's median, and its width in the logarithm

# Runs so many trials at each of some exposures, and counts the successes at each.
Runner = Callable[[Sequence[float], int], Sequence[int]]


class ChanceCurve:
    """The posterior of the logistic curve: its slope, and the exposure at which it has `chance`."""

    def __init__(self, chance: float, limits: tuple[float, float]) -> None:
        self._level = logit(chance)
        self._places = np.arange(
            math.log(limits[0]) - _MARGIN, math.log(limits[1]) + _MARGIN, _STEP
        )
        prior = -0.5 * (np.log(_SLOPES / _USUAL_SLOPE) / _SLOPE_SCATTER) ** 2
        self._log_density = np.tile(prior[:, None], len(self._places))

    def _logits(self, exposure: float) -> Floats:
        return np.asarray(self._level + _SLOPES[:, None] * (math.log(exposure) - self._places))

    @property
    def _weights(self) -> Floats:
        weights = np.exp(self._log_density - self._log_density.max())
        return np.asarray(weights / weights.sum())

    def add(self, exposure: float, trials: int, successes: int) -> None:
        logits = self._logits(exposure)
        self._log_density += successes * log_expit(logits) + (trials - successes) * log_expit(
            -logits
        )

    def exposure(self, quantile: float = 0.5) -> float:
        """A quantile of the exposure that has the wanted chance."""
        return math.exp(np.interp(quantile, self._weights.sum(axis=0).cumsum(), self._places))

    def slope(self) -> float:
        return math.exp(self._weights.sum(axis=1) @ np.log(_SLOPES))

    def chance_at(self, exposure: float) -> tuple[float, float]:
        """The chance with this exposure, and its standard error."""
        chances, weights = expit(self._logits(exposure)), self._weights
        mean = float((weights * chances).sum())
        return mean, math.sqrt((weights * (chances - mean) ** 2).sum())


@dataclass(frozen=True)
class ExposureSearch:
    """A search between two `limits` of the exposure, with about so many `trials` in all."""

    run: Runner
    chance: float
    limits: tuple[float, float]
    trials: int

    def _bracket(self, curve: ChanceCurve, start: float) -> None:
        """Climb until nearly all trials succeed, and descend until nearly all fail."""
        size, shares = max(2 * round(_RUNG_SHARE * self.trials / 2), 4), {}
        enough = {_RATIO: max(0.75, self.chance), 1 / _RATIO: min(0.25, self.chance)}
        for ratio, goal in enough.items():
            exposure = start
            while True:
                exposure = float(np.clip(exposure, *self.limits))
                if exposure not in shares:
                    (successes,) = self.run([exposure], size)
                    curve.add(exposure, size, successes)
                    shares[exposure] = successes / size
                if (shares[exposure] - goal) * (ratio - 1) >= 0:
                    break
                if exposure == self.limits[ratio > 1]:
                    break
                exposure *= ratio

    def find(self, start: float) -> ChanceCurve:
        curve = ChanceCurve(self.chance, self.limits)
        self._bracket(curve, start)
        for offsets in _ROUNDS:
            steps = np.exp(np.array(offsets) / max(curve.slope(), 1.0))
            exposures = np.unique(np.clip(curve.exposure() * steps, *self.limits)).tolist()
            size = math.ceil(_ROUND_SHARE * self.trials / len(exposures))
            for exposure, successes in zip(exposures, self.run(exposures, size), strict=True):
                curve.add(exposure, size, successes)
            if curve.exposure(0.01) > self.limits[1]:
                break
        return curve
