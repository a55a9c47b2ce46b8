"""A light curve that is 0 before start, and then (t − start) to the power −index."""

from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.components.light_curve import LATEST, LightCurve
from faintfit.models.parameter import Parameter, Sampling

_INDEX = Parameter(
    "index",
    (-1.0, 5.0),
    limits=(-10.0, 10.0),
    typical=1.0,
    sampling=Sampling(logarithmic=False, resolution=0.2),
)


@dataclass(frozen=True)
class Fading(LightCurve):
    name = "fading"
    summary = __doc__

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        first, last = self.watch.span if self.watch else (0.0, 1e5)
        held = self.seen.start if self.seen and self.seen.start > first else 0.0
        searched = (2 * first - last, last) if self.watch else (-LATEST, LATEST)
        start = Parameter("start", searched, "s", held=held, limits=(-LATEST, LATEST), typical=held)
        return start, _INDEX

    @property
    def _level(self) -> float:
        """The seconds after start for which the curve is held level, to keep it finite."""
        return max(self.watch.frame if self.watch else 0.0, 1.0)

    def between(self, lo: Floats, hi: Floats, *values: Floats) -> Floats:
        start, index = values
        lo, hi = (lo - start) / self._level, (hi - start) / self._level
        first, last = np.maximum(lo, 1.0), np.maximum(hi, 1.0)
        power = np.where(np.abs(1 - index) < 1e-9, 1e-9, 1 - index)
        falling = first**power * np.expm1(power * np.log1p((last - first) / first)) / power
        return self._level * (np.clip(hi, 0.0, 1.0) - np.clip(lo, 0.0, 1.0) + falling)

    def highest(self, first: float, last: float, *values: Floats) -> Floats:
        start, index = values
        since = np.maximum(np.where(index > 0, first, last) - start, self._level)
        return (since / self._level) ** -index * (start < last)


COMPONENT = Fading()
