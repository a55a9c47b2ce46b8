"""Photoelectric absorption, from cross sections tabulated from XSPEC's models."""

import numpy as np

from faintfit.arrays import Floats
from faintfit.physics.packaged_tables import packaged_table

ABSORBERS = ("tbabs", "phabs", "wabs")
LYMAN_EDGE = 0.0136  # keV; the tables start here


def cross_section(absorber: str, energies: Floats) -> Floats:
    """Optical depth of 10²² hydrogen atoms/cm².

    Some responses start at 0 keV. Below the Lyman edge the gas is kept opaque, so that a steep
    spectrum cannot leak through there. Above the table the depth falls as E⁻³.
    """
    table = packaged_table("absorption")
    knots, scaled = table[f"{absorber}_energy"], table[f"{absorber}_depth_e3"]
    return np.interp(energies, knots, scaled) / np.maximum(energies, knots[0]) ** 3


class Absorber:
    """Transmission of fixed bins, sampled at their two edges just as XSPEC samples it."""

    def __init__(self, absorber: str, energy_lo: Floats, energy_hi: Floats) -> None:
        edges = [cross_section(absorber, energy_lo), cross_section(absorber, energy_hi)]
        # wabs averages the two transmissions; the others average the two cross sections.
        self._depths = edges if absorber == "wabs" else [(edges[0] + edges[1]) / 2]

    def __call__(self, columns: Floats) -> Floats:
        samples = [np.exp(np.multiply.outer(-columns, depth)) for depth in self._depths]
        return samples[0] if len(samples) == 1 else (samples[0] + samples[1]) / 2
