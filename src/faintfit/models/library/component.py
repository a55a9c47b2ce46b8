"""Any additive or multiplicative model of XSPEC's library, as a component."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.models.abundances import AbundanceChoice
from faintfit.models.components.parameters import ENERGY, NH, REDSHIFT
from faintfit.models.expression import BinnedComponent, Component, XspecNames
from faintfit.models.interpolation import shared_edges
from faintfit.models.library.listing import ListedModel, ListedParameter, library_models
from faintfit.models.library.process import ModelProcess, model_process
from faintfit.models.library.spectra import Spectra, quickest_spectra
from faintfit.models.parameter import Parameter, Range, Sampling
from faintfit.models.terms import is_reserved

# These factors shape what is emitted, so unabsorbed fluxes keep them.
_NOT_ABSORBING = ("expfac", "hrefl", "log10con", "logconst", "spexpcut", "spline", "xion")
_FEATURE = re.compile(r"(?:line|edge)_?e|e(?:dge|nergy)?", re.IGNORECASE)
_STEPS = 24  # across a range, in the tables of folded spectra


def _is_redshift(listed: ListedParameter) -> bool:
    return listed.name.lower() in ("redshift", "z")


def _sampling(default: float, low: float, high: float) -> Sampling:
    """Guess a coordinate in which the spectrum changes evenly, from the range and the default."""
    scale = abs(default) or 1.0
    logarithmic = high >= 10 * low > 0 or (low == 0 and high >= 10 * scale)
    offset = scale / 10 if logarithmic and low == 0 else 0.0
    span = math.log((high + offset) / (low + offset)) if logarithmic else high - low
    return Sampling(logarithmic, offset, step=span / _STEPS, jagged=True)


def _parameter(listed: ListedParameter) -> Parameter:
    if _is_redshift(listed):
        return REDSHIFT
    name = re.sub(r"\W", "_", listed.name) + "_" * is_reserved(listed.name)
    default, limits = listed.default, listed.limits or (-math.inf, math.inf)
    held = default if listed.frozen else None
    if listed.usual is None or not listed.usual[0] < listed.usual[1]:
        return Parameter(name, (default, default + 1), held=default, typical=default)
    limits = min(limits[0], default), max(limits[1], default)
    # The list gives some lines' energies in km/s, by mistake.
    if listed.unit in ("keV", "km/s") and _FEATURE.fullmatch(listed.name):
        searched = max(ENERGY.range[0], limits[0]), min(ENERGY.range[1], limits[1])
        return replace(ENERGY, name=name, range=searched, held=held, typical=default, limits=limits)
    if listed.unit == "10^22" and listed.name.lower() == "nh" and limits[0] == 0:
        return replace(
            NH, name=name, held=held, range=(0.0, min(NH.range[1], limits[1])), limits=limits
        )
    sampling = _sampling(default, *listed.usual)
    unit = listed.unit if listed.unit in ("keV", "km", "kpc", "Mpc", "deg", "km/s") else ""
    if sampling.logarithmic and not sampling.offset:
        limits = max(limits[0], 1e-300), limits[1]
    return Parameter(
        name, listed.usual, unit, held=held, limits=limits, typical=default, sampling=sampling
    )


@cache
def _parameters(listed: ListedModel) -> tuple[Parameter, ...]:
    return tuple(map(_parameter, listed.parameters))


@lru_cache(maxsize=12)
def _spectra(
    process: ModelProcess, listed: ListedModel, bounds: tuple[Range, ...], edges: bytes
) -> Spectra:
    """Fits with one grid and one set of ranges share what has been computed."""
    parameters = [
        replace(each, range=(low, high), held=None) if low < high else replace(each, held=low)
        for each, (low, high) in zip(_parameters(listed), bounds, strict=True)
    ]
    return quickest_spectra(process, parameters, np.frombuffer(edges), listed.kind == "add")


@dataclass(frozen=True)
class LibraryComponent(Component):
    """The model of this `name` in XSPEC's library. `advice` says what may stand in for it."""

    name: str
    advice: str = field(default="", compare=False, repr=False)
    abundance_table: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        listed = library_models()[self.name]
        takes_redshift = any(map(_is_redshift, listed.parameters))
        names = tuple("*" * (it.limits is None) + it.name for it in listed.parameters)
        for key, value in {
            "listed": listed,
            "takes_redshift": takes_redshift,
            "is_z_form": takes_redshift and self.name.startswith("z"),
            "absorbs": self.name not in _NOT_ABSORBING,
            "xspec": XspecNames(self.name, self.name if takes_redshift else None, names),
        }.items():
            object.__setattr__(self, key, value)

    if TYPE_CHECKING:  # derived, and so not a field
        listed: ListedModel = field(init=False)

    @property
    def table_in_use(self) -> str:
        """XSPEC's table of abundances: the user's, or that of the like built-in component."""
        return self.abundance_table or ("wilm" if self.name.startswith("tb") else "angr")

    @property
    def additive(self) -> bool:
        return self.listed.kind == "add"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return _parameters(self.listed)

    def with_abundances(self, choice: AbundanceChoice) -> Component:
        return replace(self, abundance_table=choice.table)

    def on_grid(self, lo: Floats, hi: Floats, bounds: Sequence[Range]) -> BinnedComponent:
        edges, lower, upper = shared_edges(lo, hi)
        process = model_process(self.listed, self.table_in_use)
        try:
            spectra = _spectra(process, self.listed, tuple(bounds), edges.tobytes())
        except InputError as error:
            raise InputError(f"{error.with_flags} {self.advice}".strip()) from None
        is_plain = bool(np.all(upper == lower + 1))
        weights = np.ones(len(edges) - 1) if self.additive else np.diff(edges)

        def binned(*values: Floats) -> Floats:
            found = spectra(np.column_stack(values) if values else np.empty((1, 0)))
            if is_plain:
                return found[:, lower]
            below = np.cumsum(np.pad(found * weights, ((0, 0), (1, 0))), axis=1)
            sums = below[:, upper] - below[:, lower]
            return sums if self.additive else sums / np.maximum(hi - lo, 1e-300)

        return binned
