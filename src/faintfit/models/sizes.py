"""What an emitter's norm says of its size, once the distance is known."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from faintfit.arrays import Floats

_CM2_PER_KM2 = 1e10


@dataclass(frozen=True)
class Size:
    """A size is (norm × 4πD² × `scale` × `per_norm`) to this `power`, with D in cm.

    `per_norm` is a number, or a function of the emitter's first parameter. If a redshift leaves
    the emitter where it is, the bracket also has (1 + z) to the power `unmoved`; with None,
    there is no size then.
    """

    name: str
    unit: str
    per_norm: float | Callable[[Floats], Floats]
    scale: float = 1.0
    power: float = 1.0
    unmoved: float | None = None


def emission_measure(per_norm: float) -> Size:
    """A plasma's ∫ n² dV, from its value over 4πD² at norm 1."""
    return Size("emission_measure", "cm-3", per_norm)


def radius(surface_share: float | Callable[[Floats], Floats]) -> Size:
    """A black body's radius, from its (R / D)² at norm 1."""
    return Size("radius", "km", surface_share, 1 / (4 * math.pi * _CM2_PER_KM2), 0.5, unmoved=-2)
