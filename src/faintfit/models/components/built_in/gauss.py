"""A Gaussian emission line."""

from faintfit.models.components.formula import Formula
from faintfit.models.components.integration import Line
from faintfit.models.components.parameters import ENERGY, SIGMA
from faintfit.models.expression import XspecNames

COMPONENT = Formula(
    "gauss",
    (ENERGY, SIGMA),
    Line,
    "ph cm-2 s-1",
    summary=__doc__,
    norm_meaning="photons/cm²/s in the line",
    xspec=XspecNames("gaussian", "zgauss", ("LineE", "Sigma")),
)
