"""Emission that has a formula: photons/cm²/s in rest-frame bins at XSPEC's norm 1."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.interpolation import shared_edges
from faintfit.models.packaged_tables import packaged_table
from faintfit.stats.kernels.exponentials import exponentiate

WIDEST_STEP = 0.05  # of ln E
# 16π / (3 h³c²) × (1 km / 10 kpc)², with h in keV s and c in cm/s
_DISK_CONSTANT = 16 * np.pi / (3 * 4.135667696e-18**3 * 2.99792458e10**2) / 3.0856776e17**2
BLACK_BODY_CONSTANT = 8.0525  # XSPEC's
_LINE_REACH = 8.0  # σ
_NARROW = 0.02  # of ln E; four terms of a series then give a power law's integral to 1e-13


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


class Thermal:
    """A thermal spectrum, integrated by the trapezium rule as in XSPEC; wide bins are split.

    XSPEC integrates `diskbb` more finely, and `simpson` does the same.
    """

    def __init__(
        self,
        density: Callable[[Floats, Floats], Floats],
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

    def __call__(self, temperatures: Floats) -> Floats:
        density = self._density(self._energies, temperatures)
        photons = (density[:, self._lower] + density[:, self._upper]) * self._half_width
        if self._middles is not None:
            photons = (
                photons + 4 * self._density(self._middles, temperatures) * self._half_width
            ) / 3
        if len(self._starts) == photons.shape[1]:
            return photons
        return np.add.reduceat(photons, self._starts, axis=1)


def black_body(energies: Floats, temperatures: Floats) -> Floats:
    """A black body's photons/cm²/s/keV from 10³⁹ erg/s at 10 kpc, with XSPEC's constant."""
    kt = temperatures[:, None]
    ratio = energies / kt
    return BLACK_BODY_CONSTANT * (ratio / kt) ** 2 * np.exp(-ratio) / -np.expm1(-ratio)


def bremsstrahlung(energies: Floats, temperatures: Floats) -> Floats:
    """The spectrum g(kT, E/kT) exp(-E/kT) / (E √kT), with the Gaunt factor g of XSPEC's bremss."""
    table = packaged_table("gaunt")
    log_kt, log_ratio, log_gaunt = table["log_kt"], table["log_ratio"], table["log_gaunt"]
    place = np.interp(np.log(temperatures), log_kt, np.arange(len(log_kt)))
    below = np.minimum(place.astype(int), len(log_kt) - 2)
    weight = (place - below)[:, None]
    rows = (1 - weight) * log_gaunt[below] + weight * log_gaunt[below + 1]
    log_energies = np.log(energies)
    exponent = np.empty((len(temperatures), len(energies)))
    for index, kt in enumerate(temperatures):
        gaunt = np.interp(log_energies - np.log(kt), log_ratio, rows[index])
        exponent[index] = gaunt - energies / kt - log_energies - np.log(kt) / 2
    return np.exp(exponent)


@cache
def _disk_integral() -> tuple[Floats, Floats]:
    """A table of ln x, and of ln of eˣ ∫ u^(5/3) / (eᵘ − 1) du from x to ∞."""
    log_x, log_excess = np.linspace(-12, 9, 841), np.arange(-30, 4.1, 0.1)
    excess = np.exp(log_excess)  # u − x; the trapezium rule converges fast in its logarithm
    u = np.exp(log_x)[:, None] + excess
    integrand = u ** (5 / 3) * np.exp(-excess) / -np.expm1(-u) * excess
    return log_x, np.log(np.trapezoid(integrand, log_excess))


def disk(energies: Floats, temperatures: Floats) -> Floats:
    """Photons/cm²/s/keV of black rings with T ∝ r^(−3/4) (Mitsuda et al. 1984).

    The disk is seen face on at 10 kpc, and its inner radius is 1 km.
    """
    ratio = energies / temperatures[:, None]
    log_ratio = np.log(ratio)
    exponent = np.interp(log_ratio, *_disk_integral()) - ratio - 8 / 3 * log_ratio
    return _DISK_CONSTANT * energies**2 * np.exp(exponent)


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
