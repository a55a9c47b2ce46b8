"""A Gaussian absorption line, whose optical depth integrates to its strength."""

from dataclasses import replace

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.components.formula import Formula
from faintfit.models.components.integration import Line
from faintfit.models.components.parameters import ENERGY, SIGMA
from faintfit.models.expression import BinnedComponent, XspecNames
from faintfit.models.parameter import Parameter, Sampling

_PARTS = 4  # of a bin, within which a saturated line's transmission changes
_SIGMA = replace(SIGMA, range=(0.01, 2.0), held=None, limits=(0.001, 20.0))
_STRENGTH = Parameter(
    "strength",
    (0.0, 10.0),
    "keV",
    limits=(0.0, 1e6),
    typical=0.0,
    sampling=Sampling(logarithmic=True, offset=0.05, resolution=0.3, step=0.25),
)


def _transmission(lo: Floats, hi: Floats) -> BinnedComponent:
    edges = np.linspace(lo, hi, _PARTS + 1)
    line = Line(edges[:-1].ravel(), edges[1:].ravel())
    widths = np.maximum(np.diff(edges, axis=0).ravel(), 1e-300)

    def passed(energies: Floats, sigmas: Floats, strengths: Floats) -> Floats:
        parts = np.exp(line(energies, sigmas) / widths * -strengths[:, None])
        return parts.reshape(len(parts), _PARTS, -1).mean(axis=1)

    return passed


COMPONENT = Formula(
    "gabs",
    (ENERGY, _SIGMA, _STRENGTH),
    _transmission,
    summary=__doc__,
    xspec=XspecNames("gabs", "zgabs", ("LineE", "Sigma", "Strength")),
    vanishes_with=_STRENGTH.name,
)
