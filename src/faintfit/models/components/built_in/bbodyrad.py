"""A black body, whose norm is an area."""

from functools import partial

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.components.formula import Formula
from faintfit.models.components.integration import Integrated
from faintfit.models.components.parameters import BLACK_BODY_KT
from faintfit.models.expression import XspecNames
from faintfit.models.sizes import radius

_CONSTANT = 1.0344e-3  # XSPEC's
_KM_IN_TEN_KILOPARSECS = 3.0856776e17


def _density(energies: Floats, temperatures: Floats) -> Floats:
    ratio = energies / temperatures[:, None]
    return _CONSTANT * energies**2 * np.exp(-ratio) / -np.expm1(-ratio)


COMPONENT = Formula(
    "bbodyrad",
    (BLACK_BODY_KT,),
    partial(Integrated, _density),
    "km2 (10 kpc)-2",
    summary=__doc__,
    norm_meaning="(R / km)² over (D / 10 kpc)²",
    xspec=XspecNames("bbodyrad", None, ("kT",)),
    size=radius(_KM_IN_TEN_KILOPARSECS**-2),
)
