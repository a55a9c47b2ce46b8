"""A user's own emission."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.units import in_unit


@dataclass(frozen=True)
class Emission:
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
        if not callable(self.function):
            raise InputError(
                f"{self.name}: the emission is not callable. "
                "Give a function of (energy_lo, energy_hi, value)."
            )
        taken = ("nh", "n_src", "norm", "flux", "unabsorbed_flux", "luminosity")
        if not isinstance(self.parameter, str) or self.parameter.lower() in ("", *taken):
            raise InputError(
                f"{self.name}: its parameter cannot be called {self.parameter!r}. "
                "Choose another name."
            )
        what = f"range of {self.parameter}"
        object.__setattr__(self, "unit", str(self.unit))
        object.__setattr__(self, "range", ordered_pair(in_unit(self.range, self.unit, what), what))

    def photons(self, energy_lo: Floats, energy_hi: Floats, values: Floats) -> Floats:
        """The function's output for each value, checked."""
        photons = np.empty((len(values), len(energy_lo)))
        for row, value in zip(photons, values, strict=True):
            # Copies, since the function may work in place.
            given = np.asarray(self.function(energy_lo.copy(), energy_hi.copy(), float(value)))
            if given.shape != row.shape or given.dtype.kind not in "fiub":
                raise InputError(
                    f"{self.name}: the function returned {given.dtype} of shape {given.shape} "
                    f"for {len(row)} bins. Return one real number for each bin."
                )
            bad = np.flatnonzero(~np.isfinite(given) | (given < 0))
            if len(bad):
                raise InputError(
                    f"{self.name}: the function returned {given[bad[0]]} at "
                    f"{energy_lo[bad[0]]:g} keV for {self.parameter} = {value:g}. "
                    "Return finite photon fluxes of 0 or more, or narrow the range."
                )
            row[:] = given
        return photons


def ordered_pair(pair: object, what: str) -> tuple[float, float]:
    """Two finite numbers, the lower first."""
    try:
        lo, hi = (float(end) for end in pair)  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        lo = hi = math.nan
    if isinstance(pair, str) or not (math.isfinite(lo) and math.isfinite(hi) and lo < hi):
        raise InputError(f"{what}: {pair!r} is no range. Give two finite numbers, the lower first.")
    return lo, hi
