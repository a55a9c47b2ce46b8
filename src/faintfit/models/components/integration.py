"""Integrals of spectra over energy bins, which may come in any order."""

import math
from collections.abc import Callable

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.interpolation import shared_edges
from faintfit.stats.kernels.exponentials import exponentiate

WIDEST_STEP = 0.05  # of ln E
_LINE_REACH = 8.0  # σ
_NARROW = 0.02  # of ln E; four terms of a series then give a power law's integral to 1e-13


def exponential(rows: Floats) -> Floats:
    """Return the exponentials of `rows`, in their place. This is quicker than NumPy."""
    exponentiate(rows)
    return rows


class PowerLaw:
    """A power law of E^-gamma photons/cm²/s/keV, integrated exactly over each bin."""

    def __init__(self, energy_lo: Floats, energy_hi: Floats) -> None:
        width = np.log(energy_hi / energy_lo)
        self._log_middle, self._wide = (
            np.log(energy_lo) + width / 2,
            np.flatnonzero(width > _NARROW),
        )
        self._series = np.array([2 * (width / 2) ** n / math.factorial(n) for n in (1, 3, 5, 7)])
        self._half_widths = width[self._wide] / 2

    def __call__(self, gammas: Floats) -> Floats:
        """With p = 1 − gamma, a bin of width w in ln E holds E^p × 2 sinh(p w / 2) / p."""
        power = 1 - gammas[:, None]
        photons = power * self._log_middle
        exponentiate(photons)
        factors = power ** np.arange(0, 8, 2) @ self._series
        power = np.where(power == 0, 1e-100, power)
        factors[:, self._wide] = 2 * np.sinh(power * self._half_widths) / power
        photons *= factors
        return photons


class Integrated:
    """A `density` in photons/keV, integrated by the trapezium rule or by Simpson's.

    Wide bins are split. The density takes the energies, and an array of values for each parameter.
    """

    def __init__(
        self,
        density: Callable[..., Floats],
        energy_lo: Floats,
        energy_hi: Floats,
        simpson: bool = False,
    ) -> None:
        self._density = density
        log_width = np.log(energy_hi / energy_lo)
        steps = np.maximum(np.ceil(log_width / WIDEST_STEP), 1).astype(int)
        self._starts = np.cumsum(steps) - steps
        bins = np.repeat(np.arange(len(steps)), steps)
        step = np.arange(len(bins)) - self._starts[bins]
        lo = energy_lo[bins] * np.exp(log_width[bins] * step / steps[bins])
        hi = np.roll(lo, -1)
        hi[self._starts + steps - 1] = energy_hi
        self._energies, self._lower, self._upper = shared_edges(lo, hi)
        self._half_width = (hi - lo) / 2
        self._middles = (hi + lo) / 2 if simpson else None

    def __call__(self, *values: Floats) -> Floats:
        density = self._density(self._energies, *values)
        photons = (density[:, self._lower] + density[:, self._upper]) * self._half_width
        if self._middles is not None:
            photons = (photons + 4 * self._density(self._middles, *values) * self._half_width) / 3
        if len(self._starts) == photons.shape[1]:
            return photons
        return np.add.reduceat(photons, self._starts, axis=1)


class Line:
    """A Gaussian line with one photon/cm²/s at positive energies, as in XSPEC."""

    def __init__(self, energy_lo: Floats, energy_hi: Floats) -> None:
        self._edges, self._lower, self._upper = shared_edges(energy_lo, energy_hi)

    def __call__(self, energies: Floats, sigmas: Floats) -> Floats:
        from scipy.special import ndtr

        sigmas = np.maximum(sigmas, 1e-12)
        distance = (self._edges - energies[:, None]) / sigmas[:, None]
        below = (distance > 0).astype(float)
        near = np.abs(distance) < _LINE_REACH
        below[near] = ndtr(distance[near])
        return (below[:, self._upper] - below[:, self._lower]) / ndtr(energies / sigmas)[:, None]
