"""Photoelectric absorption by interstellar gas, molecules and dust."""

from functools import partial

from faintfit.models.components.absorption import transmission_of
from faintfit.models.components.formula import Formula
from faintfit.models.components.parameters import NH
from faintfit.models.expression import XspecNames

COMPONENT = Formula(
    "tbabs",
    (NH,),
    partial(transmission_of, "tbabs"),
    summary=__doc__,
    xspec=XspecNames("tbabs", "ztbabs", ("nH",), abundance_table="wilm"),
    abundances_of="Wilms et al. (2000)",
    vanishes_with=NH.name,
)
