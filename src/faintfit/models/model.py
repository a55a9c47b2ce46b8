"""What is fitted: emission with one shape parameter, behind an absorbing column."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.models.absorption import ABSORBERS, transmission_of
from faintfit.models.abundances import Abundances, parse_abundances, scales_by_element
from faintfit.models.binned import BinnedModel
from faintfit.models.continua import PowerLaw, Thermal, black_body, bremsstrahlung
from faintfit.models.custom import Emission, ordered_pair
from faintfit.models.plasma import Plasma, plasma_table
from faintfit.models.plasma_table import PlasmaTable
from faintfit.units import COLUMN, each_in_unit, in_unit

__all__ = ["ABSORBERS", "EMISSIONS", "Emission", "Model"]


class _Shape(NamedTuple):
    name: str
    unit: str
    default: tuple[float, float]
    limits: tuple[float, float]
    norm_unit: str


_SHAPES = {
    # The limits of apec are those of the table in use.
    "apec": _Shape("kT", "keV", (0.05, 20.0), (0.0, math.inf), "1e14 cm-5"),
    "bremss": _Shape("kT", "keV", (0.05, 20.0), (0.001, 200.0), "3.31e14 cm-5"),
    "bbody": _Shape("kT", "keV", (0.02, 10.0), (0.001, 200.0), "1e39 erg s-1 (10 kpc)-2"),
    "powerlaw": _Shape("gamma", "", (-2.0, 6.0), (-10.0, 10.0), "ph keV-1 cm-2 s-1"),
}
EMISSIONS = tuple(_SHAPES)
_COLUMN_DEFAULT = (0.0, 200.0)
_COLUMN_LIMITS = (0.0, 1e4)
_COLUMN_UNIT = "in units of 1e22 cm-2"
_REDSHIFT_LIMITS = (0.0, 20.0)


@dataclass(frozen=True)
class Model:
    """An absorbed spectrum. Its parameters are `kT` or `gamma`, and `nH` in 10²² cm⁻².

    Parameters
    ----------
    emission : "apec", "bremss", "bbody", "powerlaw", or your own `Emission`.
    absorber : "tbabs", "phabs" or "wabs".
    abund : for apec, relative to Anders & Grevesse: "xest", one number for the metals, or
        values by element, as a mapping or as "O=0.4,Fe=0.2".
    redshift : of the emission and of the fitted absorber.
    nh_galactic : a fixed column at redshift 0, in 10²² cm⁻².
    atomdb : a folder with an AtomDB release, to use in place of the packaged 3.0.9.
    fix : parameters to hold, as {"nH": 0.3}.
    ranges : ranges to search, as {"kT": (0.1, 60)}.
    """

    emission: str | Emission = "apec"
    _: KW_ONLY
    absorber: str = "tbabs"
    abund: Abundances = "xest"
    redshift: float = 0.0
    nh_galactic: float = 0.0
    atomdb: PathLike | None = None
    fix: Mapping[str, float] = field(default_factory=dict)
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        if callable(self.emission):
            raise InputError(
                "model: a bare function has no range to search. "
                "Give Emission(function, parameter, range)."
            )
        if not isinstance(self.emission, Emission):
            store("emission", _choice(self.emission, EMISSIONS, "model"))
        store("absorber", _choice(self.absorber, ABSORBERS, "absorber"))
        named = parse_abundances(self.abund)
        if isinstance(self.abund, Mapping):
            store("abund", named)
        elif not isinstance(self.abund, str):
            store("abund", float(self.abund))
        redshift = in_unit(self.redshift, "", "redshift")
        nh_galactic = in_unit(self.nh_galactic, COLUMN, "nh_galactic")
        store("redshift", _within(redshift, _REDSHIFT_LIMITS, "redshift"))
        store("nh_galactic", _within(nh_galactic, _COLUMN_LIMITS, "nh_galactic", _COLUMN_UNIT))
        if self.atomdb is not None:
            if self.emission != "apec":
                raise InputError("atomdb: only apec uses AtomDB. Leave it out, or choose apec.")
            store("atomdb", os.path.abspath(os.path.expanduser(self.atomdb)))  # noqa: PTH100, PTH111

        fix, ranges = self._by_parameter(self.fix, "fix"), self._by_parameter(self.ranges, "range")
        for name in fix.keys() & ranges.keys():
            raise InputError(f"{name}: is both fixed and given a range. Choose one of the two.")
        for name, value in fix.items():
            fix[name] = self._allowed(name, value)
        for name, pair in ranges.items():
            ends = ordered_pair(pair, f"range of {name}")
            ranges[name] = tuple(self._allowed(name, end) for end in ends)
        store("fix", fix)
        store("ranges", ranges)
        if self.atomdb is not None:
            for end in self.bounds("kT"):
                self._allowed("kT", end)

    def __hash__(self) -> int:
        return hash((self.shape_name, self.absorber, self.redshift, self.nh_galactic))

    @property
    def _shape(self) -> _Shape:
        if isinstance(self.emission, str):
            return _SHAPES[self.emission]
        own = self.emission
        return _Shape(own.parameter, own.unit, own.range, (-math.inf, math.inf), "")

    @property
    def shape_name(self) -> str:
        return self._shape.name

    @property
    def shape_unit(self) -> str:
        return self._shape.unit

    @property
    def units(self) -> dict[str, str]:
        """Of each parameter, as Astropy reads them."""
        return {self.shape_name: self.shape_unit, "nH": COLUMN}

    @property
    def norm_unit(self) -> str:
        return self._shape.norm_unit

    @property
    def log_shape(self) -> bool:
        """Whether the shape parameter is best searched in its logarithm."""
        if isinstance(self.emission, str):
            return self.shape_name == "kT"
        lo, hi = self.bounds(self.shape_name)
        return lo > 0 and hi >= 10 * lo

    def bounds(self, name: str) -> tuple[float, float]:
        """The range searched for a parameter. Its ends are equal if the parameter is fixed."""
        name = self._parameter(name, "bounds")
        if name in self.fix:
            return self.fix[name], self.fix[name]
        return self.ranges.get(name, _COLUMN_DEFAULT if name == "nH" else self._shape.default)

    def describe(self) -> dict[str, Any]:
        """The model in JSON values."""
        plasma = self.emission == "apec"
        return {
            "model": self.emission if isinstance(self.emission, str) else self.emission.name,
            "absorber": self.absorber,
            "abund": self.abund if plasma else None,
            "abundances": parse_abundances(self.abund) if plasma else None,
            "atomdb": self.atomdb,
            "atomdb_version": plasma_table(self.atomdb).version if plasma else None,
            "redshift": self.redshift,
            "nh_galactic": self.nh_galactic,
            "fix": dict(self.fix),
            "ranges": {name: list(self.bounds(name)) for name in (self.shape_name, "nH")},
        }

    def check_band(self, band: tuple[float, float], what: str = "band") -> None:
        """Refuse observed energies at which the emission is not tabulated."""
        if self.emission != "apec":
            return
        highest = plasma_table(self.atomdb).energy_range[1] / (1 + self.redshift)
        if band[1] > highest * 1.001:
            raise InputError(
                f"{what}: reaches {band[1]:g} keV, but at redshift {self.redshift:g} AtomDB ends "
                f"at {highest:.4g} keV. Lower its upper end, or choose bremss."
            )

    def on_grid(self, energy_lo: Floats, energy_hi: Floats) -> BinnedModel:
        """The model in observed-frame bins, in keV and in any order.

        Responses reach far beyond the energies in use, so bins past the end of AtomDB are
        empty, as in XSPEC. `check_band` refuses to fit there.
        """
        lo, hi = np.asarray(energy_lo, dtype=float), np.asarray(energy_hi, dtype=float)
        if lo.ndim != 1 or lo.shape != hi.shape or not np.all((lo > 0) & (lo <= hi) & (hi < 1e30)):
            raise InputError("energy bins: some are not 0 < lo ≤ hi. Check the response's grid.")
        rest_lo, rest_hi = lo * (1 + self.redshift), hi * (1 + self.redshift)
        emission = self._rest_emission(rest_lo, rest_hi)
        galactic = None
        if self.nh_galactic:
            galactic = transmission_of(self.absorber, lo, hi)(np.array([self.nh_galactic]))[0]
        return BinnedModel(
            emission,
            emission.nodes if isinstance(emission, Plasma) else None,
            transmission_of(self.absorber, rest_lo, rest_hi),
            galactic,
            self.redshift,
        )

    def _rest_emission(self, lo: Floats, hi: Floats) -> Callable[[Floats], Floats]:
        if isinstance(self.emission, Emission):
            return partial(self.emission.photons, lo, hi)
        if self.emission == "powerlaw":
            return PowerLaw(lo, hi)
        if self.emission == "apec":
            table, scales = plasma_table(self.atomdb), scales_by_element(self.abund)
            return _plasma(table, scales, self.bounds("kT"), lo.tobytes(), hi.tobytes())
        return Thermal(black_body if self.emission == "bbody" else bremsstrahlung, lo, hi)

    def _parameter(self, name: object, what: str) -> str:
        for known in (self.shape_name, "nH"):
            if str(name).lower() == known.lower():
                return known
        raise InputError(
            f"{what}: this model has no parameter {name!r}. Name {self.shape_name} or nH."
        )

    def _by_parameter(self, given: object, what: str) -> dict[str, Any]:
        if not isinstance(given, Mapping | None):
            raise InputError(f"{what}: {given!r} is no mapping. Give a dict by parameter name.")
        named = {self._parameter(name, what): value for name, value in (given or {}).items()}
        if len(named) < len(given or {}):
            raise InputError(f"{what}: a parameter is named twice. Name each once.")
        return each_in_unit(named, self.units, what)

    def _allowed(self, name: str, value: object) -> float:
        if name == "nH":
            return _within(value, _COLUMN_LIMITS, name, _COLUMN_UNIT)
        limits = self._shape.limits
        if self.emission == "apec":
            temperatures = plasma_table(self.atomdb).temperatures
            limits = (temperatures[0], temperatures[-1])
        return _within(value, limits, name, self.shape_unit)


@lru_cache(maxsize=8)
def _plasma(
    table: PlasmaTable, scales: tuple[float, ...], bounds: tuple[float, float], lo: bytes, hi: bytes
) -> Plasma:
    return Plasma(table, scales, bounds, np.frombuffer(lo), np.frombuffer(hi))


def _choice(name: object, choices: tuple[str, ...], what: str) -> str:
    if not isinstance(name, str) or name.lower() not in choices:
        raise InputError(f"{what}: {name!r} is unknown. Choose from {', '.join(choices)}.")
    return name.lower()


def _within(value: object, limits: tuple[float, float], what: str, unit: str = "") -> float:
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{what}: {value!r} is not a finite number. Give one.")
    if not limits[0] <= number <= limits[1]:
        span = f"{limits[0]:.6g} to {limits[1]:.6g} {unit}".strip()
        raise InputError(f"{what}: {number:g} is out of range. Give {span}.")
    return number
