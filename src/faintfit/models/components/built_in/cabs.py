"""Compton scattering out of the line of sight. Tie its nH to that of the absorber."""

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.components.formula import Formula
from faintfit.models.components.parameters import NH
from faintfit.models.expression import BinnedComponent, XspecNames

_THOMSON_DEPTH = 1.21 * 6.65e-3  # of 10²² hydrogen atoms/cm², with XSPEC's electrons for each
_ELECTRON_MASS = 511.0  # keV


def _klein_nishina(energies: Floats) -> Floats:
    """The cross section over Thomson's. At low energies the formula loses its digits."""
    x = energies / _ELECTRON_MASS
    k = np.maximum(x, 1e-3)
    log = np.log1p(2 * k)
    exact = (1 + k) / k**3 * (2 * k * (1 + k) / (1 + 2 * k) - log) + log / (2 * k)
    return np.where(
        x > 1e-3, 0.75 * (exact - (1 + 3 * k) / (1 + 2 * k) ** 2), 1 - 2 * x + 5.2 * x**2
    )


def _transmission(lo: Floats, hi: Floats) -> BinnedComponent:
    depth = _THOMSON_DEPTH * _klein_nishina((lo + hi) / 2)
    return lambda columns: np.exp(np.multiply.outer(-columns, depth))


COMPONENT = Formula(
    "cabs",
    (NH,),
    _transmission,
    summary=__doc__,
    xspec=XspecNames("cabs", None, ("nH",)),
    vanishes_with=NH.name,
)
