"""The built-in components. docs/models.md gives their formulae and norms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.components import continua
from faintfit.models.components.absorption import ABSORBERS, PartialCovering, transmission_of
from faintfit.models.components.abundances import ELEMENTS, METALS
from faintfit.models.components.plasma import Plasma, plasma_table
from faintfit.models.components.plasma_table import PlasmaTable
from faintfit.models.expression import BinnedComponent, Component
from faintfit.models.parameter import Parameter, Range, Sampling
from faintfit.units import COLUMN

# Columns far below this (10²² cm⁻²) absorb little, so the column's coordinate turns linear there.
COLUMN_KNEE = 0.02
NH = Parameter(
    "nH",
    (0.0, 200.0),
    COLUMN,
    limits=(0.0, 1e4),
    typical=0.1,
    sampling=Sampling(logarithmic=True, offset=COLUMN_KNEE, resolution=0.3, step=0.15),
)
# These two belong to the whole model.
ABUND = Parameter(
    "abund",
    (0.0, 5.0),
    held=1.0,
    limits=(0.0, 1000.0),
    typical=1.0,
    sampling=Sampling(logarithmic=True, offset=0.2, resolution=0.35, linear=True),
)
REDSHIFT = Parameter(
    "redshift",
    (0.0, 5.0),
    held=0.0,
    limits=(0.0, 20.0),
    sampling=Sampling(logarithmic=True, offset=1.0, resolution=0.015),
)

_PLASMA_KT = Parameter(
    "kT",
    (0.05, 20.0),
    "keV",
    limits=(0.001, 200.0),
    typical=1.0,
    cold_below=0.2,
    sampling=Sampling(logarithmic=True, resolution=0.2, step=0.15, jagged=True),
)
# A Wien tail needs a fine step.
_BLACK_BODY_KT = Parameter(
    "kT",
    (0.02, 10.0),
    "keV",
    limits=(0.001, 200.0),
    typical=1.0,
    sampling=Sampling(logarithmic=True, resolution=0.2, step=0.11),
)
_GAMMA = Parameter(
    "gamma",
    (-2.0, 6.0),
    limits=(-10.0, 10.0),
    typical=2.0,
    sampling=Sampling(logarithmic=False, resolution=0.3, step=0.3),
)
_ENERGY = Parameter(
    "energy",
    (0.1, 100.0),
    "keV",
    limits=(0.01, 1e4),
    typical=6.4,
    in_band=True,
    sampling=Sampling(logarithmic=True, offset=2.0, resolution=0.012, step=0.004),
)
_SIGMA = Parameter(
    "sigma",
    (0.0, 2.0),
    "keV",
    held=0.05,
    limits=(0.0, 20.0),
    typical=0.05,
    sampling=Sampling(logarithmic=True, offset=0.05, resolution=0.3),
)
_FRACTION = Parameter(
    "fraction",
    (0.0, 1.0),
    limits=(0.0, 1.0),
    typical=0.5,
    sampling=Sampling(logarithmic=False, resolution=0.05, linear=True),
)


@dataclass(frozen=True)
class Formula(Component):
    """A component that needs nothing but its parameters. It emits if its norm has a unit."""

    name: str
    _parameters: tuple[Parameter, ...] = field(repr=False)
    _binned: Callable[[Floats, Floats], BinnedComponent] = field(compare=False, repr=False)
    _norm_unit: str = field(default="", repr=False)

    @property
    def additive(self) -> bool:
        return bool(self._norm_unit)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self._parameters

    @property
    def norm_unit(self) -> str:
        return self._norm_unit

    def on_grid(self, lo: Floats, hi: Floats, bounds: Sequence[Range]) -> BinnedComponent:
        return self._binned(lo, hi)


@dataclass(frozen=True)
class Apec(Component):
    """The APEC plasma. A `Model` gives it its AtomDB and the scale of each element."""

    atomdb: str | None = field(default=None, repr=False)
    scales: tuple[float, ...] = field(default=(1.0,) * len(ELEMENTS), repr=False)
    name: str = "apec"

    @property
    def additive(self) -> bool:
        return True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        nodes = tuple(plasma_table(self.atomdb).temperatures.tolist())
        sampling = Sampling(logarithmic=True, resolution=0.2, nodes=nodes, linear=True)
        return replace(_PLASMA_KT, limits=(nodes[0], nodes[-1]), sampling=sampling), ABUND

    @property
    def norm_unit(self) -> str:
        return "1e14 cm-5"

    def on_grid(self, lo: Floats, hi: Floats, bounds: Sequence[Range]) -> BinnedComponent:
        temperatures, (least, most) = bounds

        def plasma(abund: float) -> Plasma:
            scales = tuple(
                scale * abund if element in METALS else scale
                for element, scale in zip(ELEMENTS, self.scales, strict=True)
            )
            table = plasma_table(self.atomdb)
            return _plasma(table, scales, temperatures, lo.tobytes(), hi.tobytes())

        poorest = plasma(least)
        if least == most:
            return lambda kt, abund: poorest(kt)
        richest = plasma(most)

        def mixed(kt: Floats, abund: Floats) -> Floats:
            share = ((abund - least) / (most - least))[:, None]
            return (1 - share) * poorest(kt) + share * richest(kt)

        return mixed


@lru_cache(maxsize=16)
def _plasma(
    table: PlasmaTable, scales: tuple[float, ...], bounds: Range, lo: bytes, hi: bytes
) -> Plasma:
    return Plasma(table, scales, bounds, np.frombuffer(lo), np.frombuffer(hi))


def _thermal(name: str, temperature: Parameter, density: BinnedComponent, unit: str) -> Formula:
    return Formula(name, (temperature,), partial(continua.Thermal, density), unit)


BUILT_IN: dict[str, Component] = {
    component.name: component
    for component in (
        Apec(),
        _thermal("bremss", _PLASMA_KT, continua.bremsstrahlung, "3.31e14 cm-5"),
        _thermal("bbody", _BLACK_BODY_KT, continua.black_body, "1e39 erg s-1 (10 kpc)-2"),
        Formula("powerlaw", (_GAMMA,), continua.PowerLaw, "ph keV-1 cm-2 s-1"),
        Formula(
            "diskbb",
            (replace(_BLACK_BODY_KT, name="Tin"),),
            partial(continua.Thermal, continua.disk, simpson=True),
            "km2 (10 kpc)-2",
        ),
        Formula("gauss", (_ENERGY, _SIGMA), continua.Line, "ph cm-2 s-1"),
        *(Formula(name, (NH,), partial(transmission_of, name)) for name in ABSORBERS),
        Formula("pcfabs", (NH, _FRACTION), PartialCovering),
    )
}
