"""A power law with a cut-off, E^−gamma exp(−E / Ecut)."""

from dataclasses import replace
from functools import partial

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.components.formula import Formula
from faintfit.models.components.integration import Integrated, exponential
from faintfit.models.components.parameters import FOLDING_ENERGY, GAMMA
from faintfit.models.expression import XspecNames


def _density(energies: Floats, gammas: Floats, cuts: Floats) -> Floats:
    return exponential(-gammas[:, None] * np.log(energies) - energies / cuts[:, None])


COMPONENT = Formula(
    "cutoffpl",
    (GAMMA, replace(FOLDING_ENERGY, name="Ecut")),
    partial(Integrated, _density, simpson=True),
    "ph keV-1 cm-2 s-1",
    summary=__doc__,
    norm_meaning="photons/cm²/s/keV at 1 keV, without the cut-off",
    xspec=XspecNames("cutoffpl", "zcutoffpl", ("PhoIndex", "HighECut")),
)
