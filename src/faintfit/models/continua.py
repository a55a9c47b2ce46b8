"""Power law, black body and bremsstrahlung: photons/cm²/s in rest-frame bins at XSPEC's norm 1."""

from collections.abc import Callable

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.packaged_tables import packaged_table

WIDEST_STEP = 0.05  # of ln E


class PowerLaw:
    """E^-gamma photons/cm²/s/keV, integrated exactly."""

    def __init__(self, energy_lo: Floats, energy_hi: Floats) -> None:
        self._log_lo = np.log(energy_lo)
        self._log_width = np.log(energy_hi / energy_lo)

    def __call__(self, gammas: Floats) -> Floats:
        power = 1 - gammas[:, None]
        power = np.where(power == 0, 1e-100, power)  # expm1 then gives the limit, a logarithm
        return np.exp(power * self._log_lo) * np.expm1(power * self._log_width) / power


class Thermal:
    """A thermal spectrum, integrated by the trapezium rule as in XSPEC; wide bins are split."""

    def __init__(
        self, density: Callable[[Floats, Floats], Floats], energy_lo: Floats, energy_hi: Floats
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
        self._energies, places = np.unique([lo, hi], return_inverse=True)
        self._lower, self._upper = places.reshape(2, -1)
        self._half_width = (hi - lo) / 2

    def __call__(self, temperatures: Floats) -> Floats:
        density = self._density(self._energies, temperatures)
        photons = (density[:, self._lower] + density[:, self._upper]) * self._half_width
        if len(self._starts) == photons.shape[1]:
            return photons
        return np.add.reduceat(photons, self._starts, axis=1)


def black_body(energies: Floats, temperatures: Floats) -> Floats:
    """Photons/cm²/s/keV from 10³⁹ erg/s at 10 kpc, with XSPEC's constant."""
    kt = temperatures[:, None]
    ratio = energies / kt
    return 8.0525 * (ratio / kt) ** 2 * np.exp(-ratio) / -np.expm1(-ratio)


def bremsstrahlung(energies: Floats, temperatures: Floats) -> Floats:
    """g(kT, E/kT) exp(-E/kT) / (E √kT), with the Gaunt factor g tabulated from XSPEC's bremss."""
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
