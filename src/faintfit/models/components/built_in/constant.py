"""A factor. Before the whole model it is 1, and in a joint fit it means --constants."""

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.components.formula import Formula
from faintfit.models.expression import BinnedComponent, XspecNames
from faintfit.models.parameter import Parameter, Sampling

_FACTOR = Parameter(
    "factor",
    (0.0, 10.0),
    held=1.0,
    limits=(0.0, 1e9),
    typical=0.05,
    sampling=Sampling(logarithmic=True, offset=0.001, resolution=0.3, linear=True),
)


def _factors(lo: Floats, hi: Floats) -> BinnedComponent:
    return lambda factors: np.multiply.outer(factors, np.ones(len(lo)))


COMPONENT = Formula(
    "constant",
    (_FACTOR,),
    _factors,
    summary=__doc__,
    xspec=XspecNames("constant", None, ("factor",)),
    absorbs=False,
    is_flat=True,
)
