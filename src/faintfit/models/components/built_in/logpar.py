"""A log-parabola, x^−(alpha + beta log₁₀ x) with x = E / pivot."""

from dataclasses import replace
from functools import partial

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.components.formula import Formula
from faintfit.models.components.integration import Integrated, exponential
from faintfit.models.components.parameters import GAMMA
from faintfit.models.expression import XspecNames
from faintfit.models.parameter import Parameter, Sampling

_BETA = Parameter(
    "beta",
    (-4.0, 4.0),
    limits=(-10.0, 10.0),
    typical=0.0,
    sampling=Sampling(logarithmic=False, resolution=0.4, step=0.4),
)
_PIVOT = Parameter("pivot", (0.1, 10.0), "keV", held=1.0, limits=(0.01, 1e4), typical=1.0)


def _density(energies: Floats, alphas: Floats, betas: Floats, pivots: Floats) -> Floats:
    logs = np.log(energies) - np.log(pivots)[:, None]
    return exponential(-(alphas[:, None] + betas[:, None] / np.log(10) * logs) * logs)


COMPONENT = Formula(
    "logpar",
    (replace(GAMMA, name="alpha"), _BETA, _PIVOT),
    partial(Integrated, _density, simpson=True),
    "ph keV-1 cm-2 s-1",
    summary=__doc__,
    norm_meaning="photons/cm²/s/keV at the pivot",
    xspec=XspecNames("logpar", "zlogpar", ("alpha", "beta", "*pivotE")),
)
