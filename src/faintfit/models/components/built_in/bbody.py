"""A black body, whose norm is a luminosity."""

import math
from functools import partial

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.components.formula import Formula
from faintfit.models.components.integration import Integrated
from faintfit.models.components.parameters import BLACK_BODY_KT
from faintfit.models.expression import XspecNames
from faintfit.models.sizes import radius
from faintfit.units import ERG_PER_KEV

_CONSTANT = 8.0525  # XSPEC's
_STEFAN_BOLTZMANN = 1.0283008e24  # erg/cm²/s/keV⁴
# erg/cm²/s at norm 1. XSPEC's constant makes it 0.24% more than 10³⁹ erg/s would give at 10 kpc.
_FLUX = _CONSTANT * math.pi**4 / 15 * ERG_PER_KEV


def _density(energies: Floats, temperatures: Floats) -> Floats:
    kt = temperatures[:, None]
    ratio = energies / kt
    return _CONSTANT * (ratio / kt) ** 2 * np.exp(-ratio) / -np.expm1(-ratio)


def _surface_share(temperatures: Floats) -> Floats:
    return _FLUX / (_STEFAN_BOLTZMANN * temperatures**4)


COMPONENT = Formula(
    "bbody",
    (BLACK_BODY_KT,),
    partial(Integrated, _density),
    "1e39 erg s-1 (10 kpc)-2",
    summary=__doc__,
    norm_meaning="the luminosity in 10³⁹ erg/s, over (D / 10 kpc)²",
    xspec=XspecNames("bbody", "zbbody", ("kT",)),
    size=radius(_surface_share),
)
