"""A cut-off of the continuum: exp((Ecut − E) / Efold) above Ecut."""

from dataclasses import replace

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.components.formula import Formula
from faintfit.models.components.parameters import BREAK, FOLDING_ENERGY
from faintfit.models.expression import BinnedComponent, XspecNames


def _factors(lo: Floats, hi: Floats) -> BinnedComponent:
    middles = (lo + hi) / 2
    return lambda cuts, folds: np.exp(np.minimum(cuts[:, None] - middles, 0.0) / folds[:, None])


COMPONENT = Formula(
    "highecut",
    (replace(BREAK, name="Ecut"), FOLDING_ENERGY),
    _factors,
    summary=__doc__,
    xspec=XspecNames("highecut", "zhighect", ("cutoffE", "foldE")),
    absorbs=False,
)
