"""An accretion disk of black rings."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.components.formula import Formula
from faintfit.models.components.integration import Integrated
from faintfit.models.components.parameters import BLACK_BODY_KT
from faintfit.models.expression import XspecNames

# 16π / (3 h³c²) × (1 km / 10 kpc)², with h in keV s and c in cm/s
_DISK_CONSTANT = 16 * np.pi / (3 * 4.135667696e-18**3 * 2.99792458e10**2) / 3.0856776e17**2


@cache
def _disk_integral() -> tuple[Floats, Floats]:
    """A table of ln x, and of ln of eˣ ∫ u^(5/3) / (eᵘ − 1) du from x to ∞."""
    log_x, log_excess = np.linspace(-12, 9, 841), np.arange(-30, 4.1, 0.1)
    excess = np.exp(log_excess)  # u − x; the trapezium rule converges fast in its logarithm
    u = np.exp(log_x)[:, None] + excess
    integrand = u ** (5 / 3) * np.exp(-excess) / -np.expm1(-u) * excess
    return log_x, np.log(np.trapezoid(integrand, log_excess))


def _density(energies: Floats, temperatures: Floats) -> Floats:
    """Photons/cm²/s/keV of black rings with T ∝ r^(−3/4) (Mitsuda et al. 1984).

    The disk is seen face on at 10 kpc, and its inner radius is 1 km.
    """
    ratio = energies / temperatures[:, None]
    log_ratio = np.log(ratio)
    exponent = np.interp(log_ratio, *_disk_integral()) - ratio - 8 / 3 * log_ratio
    return _DISK_CONSTANT * energies**2 * np.exp(exponent)


COMPONENT = Formula(
    "diskbb",
    (replace(BLACK_BODY_KT, name="Tin"),),
    partial(Integrated, _density, simpson=True),
    "km2 (10 kpc)-2",
    summary=__doc__,
    norm_meaning="(R_in / km)² cos θ over (D / 10 kpc)²",
    xspec=XspecNames("diskbb", None, ("Tin",)),
)
