"""Whether a light curve follows a period at which the telescope's aim swings."""

import math
from collections.abc import Sequence

import numpy as np

from faintfit.arrays import Floats
from faintfit.stats.timing.clock import Clock

_FEWEST_CYCLES = 3
# Frequencies beside the period, in steps of the resolution. A flare has as much power in those.
_BESIDE = np.array([-5.0, -4.0, -3.0, -2.0, 2.0, 3.0, 4.0, 5.0])
_CHANCE, _TRIES = 0.01, 8  # periods and their halves


def _powers(times: Floats, clock: Clock, frequencies: Floats) -> Floats:
    """Return Rayleigh's power beyond that of the good time itself. Its mean is 1 for noise."""
    turns, first = 2j * np.pi * frequencies[:, None], clock.span[0]
    start, stop, live = clock.stretches.T
    window = (np.exp(turns * (stop - first)) - np.exp(turns * (start - first))) / turns @ live
    seen = np.exp(turns * (times - first)).sum(axis=1)
    return np.abs(seen - len(times) * window / clock.exposure) ** 2 / len(times)


def period_followed(times: Floats, clock: Clock, periods: Sequence[float]) -> float | None:
    """Return the one of `periods` at which, or at whose half, the photons clearly bunch."""
    length, clearest, found = float(np.ptp(clock.span)), math.log(_TRIES / _CHANCE), None
    for period in (each for each in periods if length >= _FEWEST_CYCLES * each):
        for harmonic in (1, 2):
            power = _powers(times, clock, np.array([harmonic / period]))[0]
            if power > clearest:
                beside = harmonic / period + _BESIDE / length
                height = power / max(
                    _powers(times, clock, beside[beside > 0.5 / length]).mean(), 1.0
                )
                clearest, found = (height, period) if height > clearest else (clearest, found)
    return found
