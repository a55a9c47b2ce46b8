"""Photoelectric absorption by cold gas, with older cross sections."""

from functools import partial

from faintfit.models.components.absorption import transmission_of
from faintfit.models.components.formula import Formula
from faintfit.models.components.parameters import NH
from faintfit.models.expression import XspecNames

COMPONENT = Formula(
    "wabs",
    (NH,),
    partial(transmission_of, "wabs"),
    summary=__doc__,
    xspec=XspecNames("wabs", "zwabs", ("nH",)),
    abundances_of="Morrison & McCammon (1983)",
    vanishes_with=NH.name,
)
