"""Photoelectric absorption by cold atomic gas."""

from functools import partial

from faintfit.models.components.absorption import transmission_of
from faintfit.models.components.formula import Formula
from faintfit.models.components.parameters import NH
from faintfit.models.expression import XspecNames

COMPONENT = Formula(
    "phabs",
    (NH,),
    partial(transmission_of, "phabs"),
    summary=__doc__,
    xspec=XspecNames("phabs", "zphabs", ("nH",), abundance_table="angr"),
    abundances_of="Anders & Grevesse (1989)",
    vanishes_with=NH.name,
)
