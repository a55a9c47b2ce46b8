"""A hot plasma in collisional equilibrium, with the abundances of --abund."""

from collections.abc import Sequence
from dataclasses import dataclass

from faintfit.arrays import Floats
from faintfit.models.abundances import ELEMENTS, METALS
from faintfit.models.components.parameters import ABUND
from faintfit.models.components.plasma import PlasmaComponent
from faintfit.models.expression import BinnedComponent, XspecNames
from faintfit.models.parameter import Parameter, Range

_SUMMARY = __doc__


@dataclass(frozen=True)
class Apec(PlasmaComponent):
    name = "apec"
    summary = _SUMMARY
    xspec = XspecNames("apec", "apec", ("kT", "Abundanc"))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.temperature, ABUND

    def on_grid(self, lo: Floats, hi: Floats, bounds: Sequence[Range]) -> BinnedComponent:
        def scales(abund: float) -> tuple[float, ...]:
            pairs = zip(ELEMENTS, self.choice.scales, strict=True)
            return tuple(scale * abund if element in METALS else scale for element, scale in pairs)

        return self.mixed(scales, lo, hi, bounds)


COMPONENT = Apec()
