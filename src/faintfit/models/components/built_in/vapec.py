"""The plasma of apec, with a parameter for each of 13 elements."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from faintfit.arrays import Floats
from faintfit.models.abundances import ELEMENTS, VARIABLE_ELEMENTS
from faintfit.models.components.parameters import ABUND
from faintfit.models.components.plasma import PlasmaComponent
from faintfit.models.expression import BinnedComponent, XspecNames
from faintfit.models.parameter import Parameter, Range

_SUMMARY = __doc__


@dataclass(frozen=True)
class Vapec(PlasmaComponent):
    name = "vapec"
    summary = _SUMMARY
    xspec = XspecNames("vapec", "vapec", ("kT", *VARIABLE_ELEMENTS))

    @property
    def _pattern(self) -> dict[str, float]:
        """Each element is solar, as in XSPEC, unless the user chose its abundance."""
        if not self.choice.is_chosen:
            return dict.fromkeys(ELEMENTS, 1.0)
        return dict(zip(ELEMENTS, self.choice.scales, strict=True))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        pattern = self._pattern
        own = (
            replace(ABUND, name=it, held=pattern[it], typical=pattern[it])
            for it in VARIABLE_ELEMENTS
        )
        return self.temperature, *own

    def on_grid(self, lo: Floats, hi: Floats, bounds: Sequence[Range]) -> BinnedComponent:
        def scales(*values: float) -> tuple[float, ...]:
            return tuple(
                (self._pattern | dict(zip(VARIABLE_ELEMENTS, values, strict=True))).values()
            )

        return self.mixed(scales, lo, hi, bounds)


COMPONENT = Vapec()
