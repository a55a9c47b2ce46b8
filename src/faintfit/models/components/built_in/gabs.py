"""A Gaussian absorption line, whose optical depth integrates to its strength."""

from dataclasses import replace

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.components.formula import Formula
from faintfit.models.components.parameters import ENERGY, SIGMA
from faintfit.models.expression import BinnedComponent, XspecNames
from faintfit.models.parameter import Parameter, Sampling

_PARTS = 4  # of a bin, within which a saturated line's transmission changes
_REACH = 7.0  # σ
_SIGMA = replace(
    SIGMA,
    range=(0.01, 2.0),
    held=None,
    limits=(0.001, 20.0),
    sampling=replace(SIGMA.sampling, step=0.25),
)
_STRENGTH = Parameter(
    "strength",
    (0.0, 10.0),
    "keV",
    limits=(0.0, 1e6),
    typical=0.0,
    sampling=Sampling(logarithmic=True, offset=0.05, resolution=0.3, step=0.25),
)


def _transmission(lo: Floats, hi: Floats) -> BinnedComponent:
    from scipy.special import ndtr

    edges = np.linspace(lo, hi, _PARTS + 1)
    widths = np.maximum((hi - lo) / _PARTS, 1e-300)

    def passed(energies: Floats, sigmas: Floats, strengths: Floats) -> Floats:
        shares = np.ones((len(energies), len(lo)))
        strengths = strengths / ndtr(energies / sigmas)  # all of it lies at positive energies
        for row, energy, sigma, strength in zip(shares, energies, sigmas, strengths, strict=True):
            near = np.flatnonzero((hi > energy - _REACH * sigma) & (lo < energy + _REACH * sigma))
            below = ndtr((edges[:, near] - energy) / sigma)
            row[near] = np.exp((below[:-1] - below[1:]) * (strength / widths[near])).mean(axis=0)
        return shares

    return passed


COMPONENT = Formula(
    "gabs",
    (ENERGY, _SIGMA, _STRENGTH),
    _transmission,
    summary=__doc__,
    xspec=XspecNames("gabs", "zgabs", ("LineE", "Sigma", "Strength")),
    vanishes_with=_STRENGTH.name,
)
