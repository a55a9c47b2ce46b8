"""A light curve that rises linearly from start, and then decays exponentially."""

from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.components.light_curve import LATEST, LightCurve, Outburst
from faintfit.models.parameter import Parameter, Range, Sampling

_EARLIER = 0.25  # of the observation's length, by which a flare may have begun before it
# A rise that is quicker than so many photons at the peak would only fit itself to the first one.
_FEWEST_PHOTONS = 2.0
_LONGEST_DECAY = 10.0  # times the observation's length


@dataclass(frozen=True)
class Flare(LightCurve):
    name = "flare"
    summary = __doc__

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        first, last = self.watch.span if self.watch else (0.0, 1e5)
        length = last - first
        seen = self.seen or Outburst(first + length / 4, length / 50, length / 10, 0.0)
        frame = self.watch.frame if self.watch else 1.0
        least = float(f"{min(max(_FEWEST_PHOTONS * seen.spacing, frame), length / 20):.2g}")
        step = float(np.clip(seen.decay / 3, length / 150, length / 24))

        def seconds(name: str, searched: Range, typical: float, sampling: Sampling) -> Parameter:
            limits = 1e-6 if sampling.logarithmic else -LATEST, LATEST
            return Parameter(name, searched, "s", limits=limits, typical=typical, sampling=sampling)

        starts = (first - _EARLIER * length, last) if self.watch else (-LATEST, LATEST)
        start = Sampling(logarithmic=False, resolution=step, places_an_edge=True)
        rise = Sampling(logarithmic=True, resolution=0.7, places_an_edge=True)
        decay = Sampling(logarithmic=True, resolution=0.5)
        return (
            seconds("start", starts, seen.start, start),
            seconds("rise", (least, length), seen.rise, rise),
            seconds("decay", (least, _LONGEST_DECAY * length), seen.decay, decay),
        )

    def between(self, lo: Floats, hi: Floats, *values: Floats) -> Floats:
        from faintfit.stats.kernels.light_curves import integrate_flares

        found, ends = np.empty((len(values[0]), len(lo))), (np.array(it, float) for it in (lo, hi))
        integrate_flares(*ends, np.hstack(values).astype(float), found)
        return found

    def highest(self, first: float, last: float, *values: Floats) -> Floats:
        start, rise, decay = values
        since = np.clip(start + rise, first, last) - start
        falling = np.exp(np.minimum(rise - since, 0.0) / decay)
        return np.clip(since / rise, 0.0, 1.0) * falling


COMPONENT = Flare()
