"""Any additive or multiplicative model of XSPEC's library, as a component."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.models.components.abundances import AbundanceChoice
from faintfit.models.components.parameters import ENERGY, NH, REDSHIFT
from faintfit.models.expression import BinnedComponent, Component, XspecNames
from faintfit.models.interpolation import shared_edges
from faintfit.models.library.interpolated import MOST_AXES, Interpolated
from faintfit.models.library.listing import ListedModel, ListedParameter, library_models
from faintfit.models.library.process import ModelProcess, model_process
from faintfit.models.parameter import Parameter, Range, Sampling
from faintfit.models.terms import is_reserved

# These factors shape what is emitted, so unabsorbed fluxes keep them.
_NOT_ABSORBING = ("expfac", "hrefl", "log10con", "logconst", "spexpcut", "spline", "xion")
_FEATURE = re.compile(r"(?:line|edge)_?e|e(?:dge|nergy)?", re.IGNORECASE)
_STEPS = 24  # across a range, in the tables of folded spectra
# Some models are normalised to the grid that they get, or stop if it misses their line.
_WIDE_GRID = np.geomspace(0.05, 30.0, 321)
_SPECTRA_FOR_A_FIT, _LONGEST_FIT = 1e5, 3600.0  # seconds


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
    if listed.unit == "keV" and _FEATURE.fullmatch(listed.name):
        return replace(ENERGY, name=name, held=held, typical=default, limits=limits)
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


class _OnEdges:
    """A model between ascending `edges`, as a function of the parameters that are not held."""

    def __init__(self, process: ModelProcess, edges: Floats, held: Floats, free: list[int]) -> None:
        self._process, self._held, self._free = process, held, free
        below, above = (
            _WIDE_GRID[0.99 * edges[0] > _WIDE_GRID],
            _WIDE_GRID[1.01 * edges[-1] < _WIDE_GRID],
        )
        self._edges = np.concatenate([below, edges, above])
        self._wanted = slice(len(below), len(below) + len(edges) - 1)

    def __call__(self, points: Floats) -> Floats:
        """Where a model is undefined or negative, it gives nothing."""
        distinct, places = np.unique(points, axis=0, return_inverse=True)
        values = np.tile(self._held, (len(distinct), 1))
        values[:, self._free] = distinct
        spectra = self._process(self._edges, values)[:, self._wanted]
        return np.where((spectra > 0) & (spectra < 1e100), spectra, 0.0)[places.ravel()]


@lru_cache(maxsize=12)
def _spectra(
    process: ModelProcess, listed: ListedModel, bounds: tuple[Range, ...], grid: bytes
) -> Callable[[Floats], Floats]:
    """A function from rows of the free parameters to spectra. Fits of one grid share its work."""
    edges, own = np.frombuffer(grid), _parameters(listed)
    free = [index for index, (low, high) in enumerate(bounds) if low < high]
    typical = np.array(
        [np.clip(it.default, *ends) for it, ends in zip(listed.parameters, bounds, strict=True)]
    )
    exact = _OnEdges(process, edges, typical, free)
    first = exact(typical[None, free])
    if not free:
        return lambda points: np.repeat(first, len(points), axis=0)
    varied = [replace(own[it], range=bounds[it], held=None, typical=typical[it]) for it in free]
    # No polynomial follows a line, and those models are mostly quick.
    if len(free) <= MOST_AXES and not any(each.in_band for each in varied):
        return Interpolated(exact, varied, edges[1:])
    exact(np.linspace(typical[free], [bounds[it][1] for it in free], 100)[1:4])  # to time it
    if (seconds := process.seconds_each) * _SPECTRA_FOR_A_FIT > _LONGEST_FIT:
        raise InputError(
            f"{listed.name}: takes {seconds:.2g} s for a spectrum, so a search of "
            f"{', '.join(it.name for it in varied)} would take hours. Hold any line's energy and "
            f"all but {MOST_AXES} of them with --fix, and it will be tabulated."
        )
    return exact


@dataclass(frozen=True)
class LibraryComponent(Component):
    """The model of this `name` in XSPEC's library. `advice` says what may stand in for it."""

    name: str
    advice: str = field(default="", compare=False, repr=False)
    abundance_table: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        listed = self.listed
        takes_redshift = any(map(_is_redshift, listed.parameters))
        names = tuple("*" * (it.limits is None) + it.name for it in listed.parameters)
        for key, value in {
            "takes_redshift": takes_redshift,
            "is_z_form": takes_redshift and self.name.startswith("z"),
            "absorbs": self.name not in _NOT_ABSORBING,
            "xspec": XspecNames(self.name, self.name if takes_redshift else None, names),
        }.items():
            object.__setattr__(self, key, value)

    @property
    def listed(self) -> ListedModel:
        return library_models()[self.name]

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
        free = [index for index, (low, high) in enumerate(bounds) if low < high]
        is_plain = bool(np.all(upper == lower + 1))
        weights = np.ones(len(edges) - 1) if self.additive else np.diff(edges)

        def binned(*values: Floats) -> Floats:
            points = np.reshape(
                [values[it] for it in free], (len(free), len(values[0]) if values else 1)
            )
            found = spectra(points.T)
            if is_plain:
                return found[:, lower]
            below = np.cumsum(np.pad(found * weights, ((0, 0), (1, 0))), axis=1)
            sums = below[:, upper] - below[:, lower]
            return sums if self.additive else sums / np.maximum(hi - lo, 1e-300)

        return binned
