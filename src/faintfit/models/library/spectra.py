"""The quickest way to one of the library's models, as a function of its free parameters.

Up to two parameters in which it is linear are exact, and up to three others are interpolated. Each
cell of that table is checked at its centre, and in one that fails the model itself is called.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.models.library.interpolated import MOST_AXES, Interpolated
from faintfit.models.library.process import ModelProcess
from faintfit.models.library.thinned import thinning_for
from faintfit.models.parameter import Parameter, Range

Spectra = Callable[[Floats], Floats]  # from rows with a value for every parameter
# Some models are normalised to the grid that they get, or stop if it misses their line.
_WIDE_GRID = np.geomspace(0.05, 30.0, 161)
_WIDEST_GRID = np.geomspace(1e-3, 1e3, 346)
_PROBES, _PROBES_OF_LINEARITY = 10, 5
_MOST_LINEAR = 2  # parameters; each doubles the number of tables
_SPECTRA_FOR_A_FIT, _LONGEST_FIT = 1e5, 3600.0  # seconds


def _computed(process: ModelProcess, wide: Floats, edges: Floats, points: Floats) -> Floats:
    """Call the model on `edges` padded to the `wide` grid. Undefined or negative bins give 0."""
    below, above = wide[wide < 0.99 * edges[0]], wide[wide > 1.01 * edges[-1]]
    distinct, places = np.unique(points, axis=0, return_inverse=True)
    spectra = process(np.concatenate([below, edges, above]), distinct)
    spectra = spectra[:, len(below) : len(below) + len(edges) - 1]
    return np.where((spectra > 0) & (spectra < 1e100), spectra, 0.0)[places.ravel()]


def _probes(parameters: Sequence[Parameter]) -> Floats:
    """The usual values, then rows that are scattered over the ranges, the same in every run."""
    shares = np.random.default_rng(0).random((len(parameters), _PROBES))
    probes = np.empty((1 + _PROBES, len(parameters)))
    for column, each, own in zip(probes.T, parameters, shares, strict=True):
        column[:] = each.trial_value
        if each.held is None:
            column[1:] = each.along_range(own)
    return probes


def _with(points: Floats, index: int, value: float) -> Floats:
    return np.where(np.arange(points.shape[1]) == index, value, points)


@dataclass(frozen=True)
class _Linear:
    """A model that is linear in the parameter at `index`, from its spectra at that one's bounds."""

    index: int
    bounds: tuple[float, float]
    ends: Sequence[Spectra]

    def __call__(self, points: Floats) -> Floats:
        low, high = self.bounds
        share = ((points[:, self.index] - low) / (high - low))[:, None]
        first, last = (
            end(_with(points, self.index, at))
            for end, at in zip(self.ends, self.bounds, strict=True)
        )
        return (1 - share) * first + share * last


def _is_linear(exact: Spectra, probes: Floats, truth: Floats, index: int, bounds: Range) -> bool:
    """Say whether the `probes`' spectra, which are the `truth`, are linear in one parameter.

    A parameter that changes none of them may well matter elsewhere, and counts as curved.
    """
    linear = _Linear(index, bounds, (exact, exact))
    matters = not np.allclose(exact(_with(probes, index, bounds[0])), truth, rtol=0.01, atol=0)
    return matters and np.allclose(linear(probes), truth, rtol=1e-4, atol=0)


def _tabulated(
    exact: Spectra, parameters: Sequence[Parameter], energies: Floats, linear: Sequence[int]
) -> Spectra:
    if linear:
        index, own = linear[0], parameters[linear[0]]
        held = (
            [*parameters[:index], replace(own, held=end), *parameters[index + 1 :]]
            for end in own.bounds
        )
        return _Linear(
            index, own.bounds, [_tabulated(exact, it, energies, linear[1:]) for it in held]
        )
    values = np.array([each.bounds[0] for each in parameters])
    free = [index for index, each in enumerate(parameters) if each.held is None]
    if not free:
        spectrum = exact(values[None])
        return lambda points: np.repeat(spectrum, len(points), axis=0)

    def of_the_free(points: Floats) -> Floats:
        whole = np.tile(values, (len(points), 1))
        whole[:, free] = points
        return exact(whole)

    table = Interpolated(of_the_free, [parameters[index] for index in free], energies)
    return lambda points: table(points[:, free])


def quickest_spectra(
    process: ModelProcess, parameters: Sequence[Parameter], edges: Floats, additive: bool
) -> Spectra:
    """Return the model between ascending `edges`, for values within the `parameters`' bounds."""
    free = [index for index, each in enumerate(parameters) if each.held is None]
    has_line = any(each.in_band for each in parameters)
    model = partial(_computed, process, _WIDEST_GRID if has_line else _WIDE_GRID)
    probes = _probes(parameters)
    # The usual values come first: what stops a model there is no fault of the ranges.
    if not (model(_WIDE_GRID, probes[:1]).any() or model(_WIDE_GRID, probes).any()):
        raise InputError(
            f"{process.name}: XSPEC's library gives nothing for it, at any of the values tried. "
            "Check those that are held: a cooling flow, for one, needs a --redshift."
        )
    if not free:
        return _tabulated(partial(model, edges), parameters, edges[1:], ())
    thinning = thinning_for(model, edges, probes, additive)
    exact = partial(model, thinning.edges)
    tried = probes[:_PROBES_OF_LINEARITY]
    truth = exact(tried)
    linear = [it for it in free if _is_linear(exact, tried, truth, it, parameters[it].bounds)]
    linear = linear[:_MOST_LINEAR]
    curved = [parameters[index] for index in free if index not in linear]
    few: Spectra = exact
    # No polynomial follows a line.
    if len(curved) <= MOST_AXES and not any(each.in_band for each in curved):
        few = _tabulated(exact, parameters, thinning.edges[1:], linear)
    elif (seconds := process.seconds_each) * _SPECTRA_FOR_A_FIT > _LONGEST_FIT:
        raise InputError(
            f"{process.name}: takes {seconds:.2g} s for a spectrum, so a search of "
            f"{', '.join(it.name for it in curved)} would take hours. With --fix, hold any line's "
            f"energy and leave at most {MOST_AXES} of them free: it is then tabulated."
        )
    return lambda points: thinning.restored(few(points))
