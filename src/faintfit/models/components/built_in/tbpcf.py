"""tbabs in front of a fraction of the source."""

from functools import partial

from faintfit.models.components.absorption import PartialCovering
from faintfit.models.components.formula import Formula
from faintfit.models.components.parameters import FRACTION, NH
from faintfit.models.expression import XspecNames

COMPONENT = Formula(
    "tbpcf",
    (NH, FRACTION),
    partial(PartialCovering, "tbabs"),
    summary=__doc__,
    xspec=XspecNames("tbpcf", "tbpcf", ("nH", "pcf"), abundance_table="wilm"),
    abundances_of="Wilms et al. (2000)",
    vanishes_with=NH.name,
    takes_redshift=True,
)
