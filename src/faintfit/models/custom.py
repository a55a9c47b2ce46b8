"""A user's own functions, as components."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.models.expression import BinnedComponent, Component
from faintfit.models.parameter import Parameter, Range
from faintfit.models.terms import is_reserved


class _Function(Component):
    function: Callable[..., Floats]
    takes_redshift = True  # it is promised rest-frame bins

    def _check(self) -> None:
        if not callable(self.function):
            raise InputError(
                f"{self.name}: {self.function!r} is not callable. "
                "Give a function of the bins' lower and upper ends and of the parameters."
            )
        for parameter in self.parameters:
            if not isinstance(parameter, Parameter):
                raise InputError(
                    f"{self.name}: {parameter!r} is no Parameter. Give Parameter(name, range)."
                )
            if is_reserved(parameter.name):
                raise InputError(
                    f"{self.name}: its parameter cannot be called {parameter.name!r}. "
                    "Choose another name."
                )

    def on_grid(self, lo: Floats, hi: Floats, bounds: Sequence[Range]) -> BinnedComponent:
        return partial(self._evaluate, lo, hi)

    def _evaluate(self, lo: Floats, hi: Floats, *values: Floats) -> Floats:
        """The function's output at each point, checked."""
        points = np.column_stack(values).astype(float).tolist() if values else [[]]
        output = np.empty((len(points), len(lo)))
        for row, point in zip(output, points, strict=True):
            # Copies, since the function may work in place.
            given = np.asarray(self.function(lo.copy(), hi.copy(), *point))
            if given.shape != row.shape or given.dtype.kind not in "fiub":
                raise InputError(
                    f"{self.name}: the function returned {given.dtype} of shape {given.shape} "
                    f"for {len(row)} bins. Return one real number for each bin."
                )
            bad = np.flatnonzero(~np.isfinite(given) | (given < 0))
            if len(bad):
                named = zip(self.parameters, point, strict=True)
                place = "".join(f", {each.name} = {value:g}" for each, value in named)
                raise InputError(
                    f"{self.name}: the function returned {given[bad[0]]} at {lo[bad[0]]:g} keV"
                    f"{place}. Return finite numbers of 0 or more, or narrow the range."
                )
            row[:] = given
        return output


@dataclass(frozen=True)
class Function(_Function):
    """Your own component, with any number of parameters.

    `function(energy_lo, energy_hi, *values)` gets the bins' ends in rest-frame keV, which need not
    be sorted or contiguous, and a value for each of `arguments`. It returns the photons/cm²/s in
    each bin at norm 1 or, if `multiplicative`, the factor by which it multiplies them.
    """

    function: Callable[..., Floats]
    arguments: Sequence[Parameter] = ()
    multiplicative: bool = False
    name: str = "custom"

    def __post_init__(self) -> None:
        listed = self.arguments if isinstance(self.arguments, list | tuple) else [self.arguments]
        object.__setattr__(self, "arguments", tuple(listed))
        self._check()

    @property
    def additive(self) -> bool:
        return not self.multiplicative

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(self.arguments)


@dataclass(frozen=True)
class Emission(_Function):
    """Emission with one shape parameter, called `parameter` and searched over `range`.

    `function(energy_lo, energy_hi, value)` returns the photons/cm²/s in each bin at norm 1.
    The bins are in rest-frame keV, and need not be sorted or contiguous.
    """

    function: Callable[[Floats, Floats, float], Floats]
    parameter: str
    range: tuple[float, float]
    unit: str = ""
    name: str = "custom"

    def __post_init__(self) -> None:
        if not isinstance(self.parameter, str) or self.parameter.lower() in ("", "nh"):
            raise InputError(
                f"{self.name}: its parameter cannot be called {self.parameter!r}. "
                "Choose another name."
            )
        (checked,) = self.parameters
        object.__setattr__(self, "unit", checked.unit)
        object.__setattr__(self, "range", checked.range)
        self._check()

    @property
    def additive(self) -> bool:
        return True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        typical = {"kT": 1.0, "gamma": 2.0}.get(self.parameter)
        return (Parameter(self.parameter, self.range, self.unit, typical=typical),)

    def photons(self, energy_lo: Floats, energy_hi: Floats, values: Floats) -> Floats:
        """The function's output for each value, checked."""
        return self._evaluate(energy_lo, energy_hi, values)
