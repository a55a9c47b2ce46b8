"""phabs in front of a fraction of the source."""

from functools import partial

from faintfit.models.components.absorption import PartialCovering
from faintfit.models.components.formula import Formula
from faintfit.models.components.parameters import FRACTION, NH
from faintfit.models.expression import XspecNames

COMPONENT = Formula(
    "pcfabs",
    (NH, FRACTION),
    partial(PartialCovering, "phabs"),
    summary=__doc__,
    xspec=XspecNames("pcfabs", "zpcfabs", ("nH", "CvrFract"), abundance_table="angr"),
    abundances_of="Anders & Grevesse (1989)",
    vanishes_with=NH.name,
)
