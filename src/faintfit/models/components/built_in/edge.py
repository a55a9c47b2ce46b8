"""An absorption edge, whose depth falls as E⁻³ above its energy."""

from dataclasses import replace

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.components.formula import Formula
from faintfit.models.components.parameters import ENERGY
from faintfit.models.expression import BinnedComponent, XspecNames
from faintfit.models.parameter import Parameter, Sampling

_ENERGY = replace(
    ENERGY, typical=7.11, sampling=replace(ENERGY.sampling, resolution=0.02, step=0.01)
)
_DEPTH = Parameter(
    "depth",
    (0.0, 5.0),
    limits=(0.0, 100.0),
    typical=0.0,
    sampling=Sampling(logarithmic=True, offset=0.5, resolution=0.2, step=0.2),
)


def _transmission(lo: Floats, hi: Floats) -> BinnedComponent:
    def passed(energies: Floats, depths: Floats) -> Floats:
        edge = energies[:, None]
        start = np.maximum(lo, edge)
        covered = np.clip((hi - start) / np.maximum(hi - lo, 1e-300), 0.0, 1.0)
        ratio = 2 * edge / (start + np.maximum(hi, edge))
        return 1 + covered * np.expm1(-depths[:, None] * ratio * ratio * ratio)

    return passed


COMPONENT = Formula(
    "edge",
    (_ENERGY, _DEPTH),
    _transmission,
    summary=__doc__,
    xspec=XspecNames("edge", "zedge", ("edgeE", "MaxTau")),
    vanishes_with=_DEPTH.name,
)
