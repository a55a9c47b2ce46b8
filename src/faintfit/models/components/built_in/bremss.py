"""Thermal bremsstrahlung."""

from functools import partial

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.components.formula import Formula
from faintfit.models.components.integration import Integrated
from faintfit.models.components.parameters import PLASMA_KT
from faintfit.models.expression import XspecNames
from faintfit.models.packaged_tables import packaged_table
from faintfit.models.sizes import emission_measure


def _density(energies: Floats, temperatures: Floats) -> Floats:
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


COMPONENT = Formula(
    "bremss",
    (PLASMA_KT,),
    partial(Integrated, _density),
    "3.31e14 cm-5",
    summary=__doc__,
    norm_meaning="3.02 × 10⁻¹⁵ ∫nₑnᵢ dV / 4πD², cgs",
    xspec=XspecNames("bremss", "zbremss", ("kT",)),
    size=emission_measure(1 / 3.02e-15),
)
