"""Photoelectric absorption by redshifted gas and molecules, without dust."""

from functools import partial

from faintfit.models.components.absorption import transmission_of
from faintfit.models.components.formula import Formula
from faintfit.models.components.parameters import NH
from faintfit.models.expression import XspecNames

COMPONENT = Formula(
    "ztbabs",
    (NH,),
    partial(transmission_of, "ztbabs"),
    summary=__doc__,
    xspec=XspecNames("ztbabs", "ztbabs", ("nH",), abundance_table="wilm"),
    abundances_of="Wilms et al. (2000)",
    vanishes_with=NH.name,
    takes_redshift=True,
    is_z_form=True,
)
