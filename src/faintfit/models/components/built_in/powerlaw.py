"""A power law, E^−gamma."""

from faintfit.models.components.formula import Formula
from faintfit.models.components.integration import PowerLaw
from faintfit.models.components.parameters import GAMMA
from faintfit.models.expression import XspecNames

COMPONENT = Formula(
    "powerlaw",
    (GAMMA,),
    PowerLaw,
    "ph keV-1 cm-2 s-1",
    summary=__doc__,
    norm_meaning="photons/cm²/s/keV at 1 keV",
    xspec=XspecNames("powerlaw", "zpowerlw", ("PhoIndex",)),
)
