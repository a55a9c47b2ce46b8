"""A parameter of a component, and what a search needs to know about it."""

import math
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.models.interpolation import bracketing
from faintfit.units import COLUMN, in_unit

Range = tuple[float, float]


@dataclass(frozen=True)
class Sampling:
    """How a spectrum changes with a parameter. The defaults assume nothing.

    A search moves along a coordinate: the value, or ln(value + `offset`) if `logarithmic`.
    """

    logarithmic: bool | None = None  # None: if the range is positive and spans a decade
    offset: float = 0.0
    resolution: float | None = None  # a change of the coordinate that a CCD can just tell
    step: float | None = None  # of the coordinate, at which a polynomial follows the spectrum
    jagged: bool = False  # ... but only to about 0.1%
    nodes: tuple[float, ...] = ()  # values at which the spectrum has a kink
    linear: bool = False  # between the nodes, or everywhere if there are none
    linear_in_logarithm: bool = False  # ... as a function of ln(value)
    # An edge in time gives the likelihood a kink at every photon.
    places_an_edge: bool = field(default=False, repr=False)


@dataclass(frozen=True)
class Parameter:
    """A parameter called `name`, which is searched over `range` unless it is `held` at a value.

    A positive range that spans a factor of 10 or more is searched in the logarithm. The other
    keywords serve the built-in components.
    """

    name: str
    range: Range
    unit: str = ""
    _: KW_ONLY
    held: float | None = None
    limits: Range = (-math.inf, math.inf)  # of any range or value that a user may give
    typical: float | None = None  # assumed for upper limits
    cold_below: float | None = None  # a plasma's temperature, below which it can mimic others
    in_band: bool = False  # an energy, which is searched only where there are data
    sampling: Sampling = Sampling()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"parameter: {self.name!r} is no name. Give a word.")
        what = f"range of {self.name}"
        object.__setattr__(self, "unit", str(self.unit))
        object.__setattr__(self, "range", ordered_pair(in_unit(self.range, self.unit, what), what))
        if self.held is not None:
            object.__setattr__(self, "held", self.allowed(self.held))

    @property
    def bounds(self) -> Range:
        """The range that is searched. Its ends are equal if the parameter is held."""
        return self.range if self.held is None else (self.held, self.held)

    @property
    def logarithmic(self) -> bool:
        if self.sampling.logarithmic is not None:
            return self.sampling.logarithmic
        low, high = self.bounds
        return low > 0 and high >= 10 * low

    def coordinates(self, values: Floats) -> Floats:
        return np.log(values + self.sampling.offset) if self.logarithmic else values

    def values(self, coordinates: Floats) -> Floats:
        """The inverse of `coordinates`."""
        values = np.exp(coordinates) - self.sampling.offset if self.logarithmic else coordinates
        return np.clip(values, *self.bounds)

    def along_range(self, shares: Floats) -> Floats:
        """Return the values that lie these shares of the way along the searched coordinate."""
        low, high = self.coordinates(np.array(self.bounds))
        return self.values(low + shares * (high - low))

    @property
    def trial_value(self) -> float:
        """The value within the bounds that is nearest to the typical one, or else to 0."""
        return float(np.clip(self.typical or 0.0, *self.bounds))

    def nodes_in_use(self) -> Floats:
        """The nodes of its table that span the bounds, or the bounds if it has no table."""
        nodes = np.array(self.sampling.nodes if len(self.sampling.nodes) > 1 else self.bounds)
        return nodes[bracketing(nodes, self.bounds)]

    def allowed(self, value: object) -> float:
        """Convert a value to this parameter's unit, and refuse it if it is beyond the limits."""
        return within(in_unit(value, self.unit, self.name), self.limits, self.name, self.unit)


def ordered_pair(pair: object, what: str) -> Range:
    """Check that a pair is two finite numbers, the lower first, and return them."""
    try:
        lo, hi = (float(end) for end in pair)  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        lo = hi = math.nan
    if isinstance(pair, str) or not (math.isfinite(lo) and math.isfinite(hi) and lo < hi):
        raise InputError(f"{what}: {pair!r} is no range. Give two finite numbers, the lower first.")
    return lo, hi


def within(value: object, limits: Range, what: str, unit: str = "") -> float:
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{what}: {value!r} is not a finite number. Give one.")
    if not limits[0] <= number <= limits[1]:
        unit = f"in units of {unit}" if unit == COLUMN else unit
        span = f"{limits[0]:.6g} to {limits[1]:.6g} {unit}".strip()
        raise InputError(f"{what}: {number:g} is out of range. Give {span}.")
    return number
