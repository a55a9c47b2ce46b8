"""A power law whose index changes from gamma_low to gamma_high at Ebreak."""

from dataclasses import replace
from functools import partial

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.components.formula import Formula
from faintfit.models.components.integration import Integrated, exponential
from faintfit.models.components.parameters import BREAK, GAMMA
from faintfit.models.expression import XspecNames


def _density(energies: Floats, lows: Floats, breaks: Floats, highs: Floats) -> Floats:
    logs = np.log(energies)
    beyond = np.maximum(logs - np.log(breaks)[:, None], 0.0)
    return exponential((lows - highs)[:, None] * beyond - lows[:, None] * logs)


COMPONENT = Formula(
    "bknpower",
    (replace(GAMMA, name="gamma_low"), BREAK, replace(GAMMA, name="gamma_high")),
    partial(Integrated, _density, simpson=True),
    "ph keV-1 cm-2 s-1",
    summary=__doc__,
    norm_meaning="photons/cm²/s/keV at 1 keV, of the power law below the break",
    xspec=XspecNames("bknpower", "zbknpower", ("PhoIndx1", "BreakE", "PhoIndx2")),
)
