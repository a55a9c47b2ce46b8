"""One term's counts at many points of its parameters: folded afresh, or read from a table."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.forward.folding import NOTHING, Folding
from faintfit.forward.grids import PhotonGrid, reach
from faintfit.forward.redshifted import SlidingTerm
from faintfit.models.derived import InTime
from faintfit.models.flux import Extra, Fluxes
from faintfit.models.interpolation import cells
from faintfit.models.parameter import Parameter, Range
from faintfit.models.parameter_set import ParameterSet
from faintfit.models.terms import Term
from faintfit.stats.kernels.tabulated import CUBIC, interpolate

# Beyond these, making a table takes longer than doing without it.
_MOST_ROWS, _MOST_NUMBERS = 40_000, 2.5e7
_MOST_FOR_A_SPECTRUM = 1.5e6  # numbers, if that is more: many spectra are slow without a table
_REFINEMENT = 3  # of a table's steps, which cuts a cubic's error eightyfold
_REDSHIFT_STEP = 0.006  # of ln E
_MOST_DENSE = 1.2e7  # elements of a response
_POINTS_AT_ONCE = 128  # their photons stay in cache
# For each parameter by the model's name: a number, or an array (points, 1) or (points, blocks).
Values = Mapping[str, Any]


class GroupedChannels:
    """Channels that are added up, with the responses that lead to them.

    `groups` numbers each channel's group, from 0 in each spectrum. The groups make one block for
    each spectrum if the spectra differ in any parameter or in time, and otherwise one for all.
    """

    def __init__(self, folding: Folding, groups: Sequence[Ints]) -> None:
        self.folding = folding
        self.matrices: list[Any] = []
        for index, own in enumerate(groups):
            matrix = folding.grouped_matrix(index, own)
            dense = math.prod(matrix.shape) <= _MOST_DENSE
            self.matrices.append(matrix.toarray() if dense else matrix)
        sizes = [matrix.shape[0] for matrix in self.matrices]
        self.offsets = starts = np.cumsum([0, *sizes])  # each spectrum's first group, and the end
        differ = folding.parameters.copies or folding.parameters.constants or folding.timing
        self.block_spectra = np.arange(len(starts)) if differ else np.array([0, len(sizes)])
        self.block_starts = starts[self.block_spectra]
        self.groups = np.concatenate(
            [own + start for own, start in zip(groups, starts, strict=False)]
        )

    @classmethod
    def with_counts(cls, folding: Folding) -> "GroupedChannels":
        """Each channel with counts alone, and all the rest of each background bin together."""
        bins = np.searchsorted(folding.background_edges, np.arange(len(folding.counts)), "right")
        labels = bins * (len(bins) + 1) + np.where(folding.counts, np.arange(len(bins)), len(bins))
        return cls(
            folding, [np.unique(labels[it], return_inverse=True)[1] for it in folding.slices]
        )

    @classmethod
    def between(cls, folding: Folding, edges: Ints) -> "GroupedChannels":
        """The groups between `edges`: channel indices, which include those of the spectra."""
        bins = np.searchsorted(edges, np.arange(len(folding.counts)), side="right")
        return cls(folding, [bins[it] - bins[it.start] for it in folding.slices])

    def __len__(self) -> int:
        return int(self.offsets[-1])

    @property
    def blocks(self) -> int:
        return len(self.block_starts) - 1

    @cached_property
    def firsts(self) -> Ints:
        """Each group's first channel."""
        return np.unique(self.groups, return_index=True)[1]

    def sums(self, values: Floats | Ints) -> Floats:
        return np.bincount(self.groups, values, len(self)).astype(float)


class TermSpectra(Protocol):
    def __call__(self, values: Values, points: int, shares: Floats | None, fluxes: bool) -> Floats:
        """Fill in each point's `shares` of its counts in each block, if they are wanted.

        Returns (points, blocks, amounts) at norm 1: the counts, the flux, the unabsorbed flux and
        the extras of `Fluxes`. All but the first need be right only with `fluxes`.
        """


def _own_extras(fluxes: Fluxes, term: Term) -> dict[int, Extra]:
    """The extras that this term's spectrum adds to, by their places among the amounts."""
    spectral = ((at, it) for at, it in enumerate(fluxes.extras, 3) if not isinstance(it, InTime))
    return {place: it for place, it in spectral if it.term in (None, term)}


def _normalise(counts: Floats) -> Floats:
    """Scale the last axis to a sum of 1, in place, and return the sums before."""
    totals = counts.sum(axis=-1)
    counts *= np.where(totals > NOTHING, 1 / np.maximum(totals, NOTHING), 0.0)[..., None]
    return np.maximum(totals, NOTHING)


class ComputedTerm(ABC):
    """A term whose photons are computed at each point."""

    def __init__(self, term: Term, channels: GroupedChannels, fluxes: Fluxes) -> None:
        self._term, self._fluxes, self._channels = term, fluxes, channels
        self._extras = _own_extras(fluxes, term)

    @abstractmethod
    def _fill_block(
        self, values: Values, spectra: range, shares: Floats | None, amounts: Floats, fluxes: bool
    ) -> None:
        """Fill in the counts of these `spectra`, and of (points, amounts) their sum and fluxes."""

    def _fill(self, values: Values, shares: Floats | None, amounts: Floats, fluxes: bool) -> None:
        differ = any(np.shape(each)[1:] > (1,) for each in values.values())
        for block, spectra in enumerate(pairwise(self._channels.block_spectra.tolist())):
            own = {k: it[:, block % it.shape[1]] if np.ndim(it) else it for k, it in values.items()}
            has_own_fluxes = fluxes and (differ or not block)
            self._fill_block(own, range(*spectra), shares, amounts[:, block], has_own_fluxes)
            if has_own_fluxes:
                for place, extra in self._extras.items():
                    amounts[:, block, place] = extra.of(self._term, own)
            elif fluxes:
                amounts[:, block, 1:] = amounts[:, 0, 1:]

    def __call__(self, values: Values, points: int, shares: Floats | None, fluxes: bool) -> Floats:
        amounts = np.zeros((points, self._channels.blocks, 3 + len(self._fluxes.extras)))
        for first in range(0, points, _POINTS_AT_ONCE):
            some = slice(first, first + _POINTS_AT_ONCE)
            own = {name: each[some] if np.ndim(each) else each for name, each in values.items()}
            self._fill(own, None if shares is None else shares[some], amounts[some], fluxes)
        if shares is not None:
            for first, stop in pairwise(self._channels.block_starts.tolist()):
                _normalise(shares[:, first:stop])
        amounts[..., 0] = np.maximum(amounts[..., 0], NOTHING)
        return amounts


class FoldedTerm(ComputedTerm):
    """A term that is folded afresh at each point. This is exact, and serves any term."""

    def __init__(self, term: Term, channels: GroupedChannels, fluxes: Fluxes) -> None:
        super().__init__(term, channels, fluxes)
        self._responses = []
        for response, matrix in zip(channels.folding.responses, channels.matrices, strict=True):
            summed = np.asarray(matrix.sum(axis=0))
            bins = reach(np.flatnonzero(summed))
            self._responses.append((response.binned, bins, matrix[:, bins].T, summed[bins]))

    def _fill_block(
        self, values: Values, spectra: range, shares: Floats | None, amounts: Floats, fluxes: bool
    ) -> None:
        offsets = self._channels.offsets
        for spectrum in spectra:
            binned, bins, matrix, summed = self._responses[spectrum]
            photons = binned.absorbed(self._term, values)[:, bins]
            photons[photons < 1e-280] = 0.0  # subnormal numbers are slow
            amounts[:, 0] += photons @ summed
            if shares is not None:
                shares[:, offsets[spectrum] : offsets[spectrum + 1]] = photons @ matrix
        if fluxes:
            amounts[:, 1], amounts[:, 2] = self._fluxes.of(self._term, values)


class RedshiftedTerm(ComputedTerm):
    """A term with a free redshift, which is folded on bins of this `step` in ln E."""

    def __init__(self, term: Term, channels: GroupedChannels, fluxes: Fluxes, step: float) -> None:
        super().__init__(term, channels, fluxes)
        self._sliding = SlidingTerm(term, channels.folding, channels.matrices, fluxes, step)

    def _fill_block(
        self, values: Values, spectra: range, shares: Floats | None, amounts: Floats, fluxes: bool
    ) -> None:
        own = slice(*self._channels.offsets[[spectra.start, spectra.stop]])
        counts, both = self._sliding.fold(values, own, fluxes)
        amounts[:, 0] = counts.sum(axis=1)
        if shares is not None:
            shares[:, own] = counts
        if fluxes:
            amounts[:, 1:3] = both


@dataclass(frozen=True, eq=False)
class _TableAxis:
    """The values at which a table is folded: a parameter's own nodes, or evenly spaced ones."""

    parameter: Parameter
    values: Floats

    @classmethod
    def along(cls, parameter: Parameter) -> "_TableAxis | None":
        """The axis for a parameter, or None if nothing is known of how the spectrum changes."""
        if parameter.sampling.linear:
            return cls(parameter, parameter.nodes_in_use())
        if parameter.sampling.step is None:
            return None
        low, high = parameter.coordinates(np.array(parameter.bounds))
        size = max(math.ceil((high - low) / parameter.sampling.step) + 1, CUBIC)
        return cls(parameter, parameter.values(np.linspace(low, high, size)))

    def places(self, values: Floats) -> Floats:
        """Where the values lie along the axis, counted in nodes."""
        sampling = self.parameter.sampling
        if sampling.linear:
            cell, weight = cells(self.values, values, sampling.linear_in_logarithm)
            return cell + weight
        low, high = self.parameter.coordinates(self.values[[0, -1]])
        return (self.parameter.coordinates(values) - low) * ((len(self.values) - 1) / (high - low))


def _all_points(axes: Mapping[str, _TableAxis], names: Sequence[str]) -> dict[str, Floats]:
    """Every combination of the values of those of `names` that have an axis."""
    varied = [name for name in axes if name in names]
    mesh = np.meshgrid(*(axes[name].values for name in varied), indexing="ij")
    return {name: values.ravel() for name, values in zip(varied, mesh, strict=True)}


@dataclass(frozen=True, eq=False)
class _Table:
    shares: Floats  # (rows, groups of channels)
    log_amounts: Floats  # (rows, blocks, amounts)


def _fold_table(
    term: Term,
    axes: Mapping[str, _TableAxis],
    held: Values,
    channels: GroupedChannels,
    fluxes: Fluxes,
) -> _Table:
    emission = {**held, **_all_points(axes, term.emitting_names)}
    absorption = {**held, **_all_points(axes, term.absorbing_names)}
    absorbed, unabsorbed = fluxes.on_grid(term, emission, absorption)
    amounts = np.zeros((*absorbed.shape, channels.blocks, 3 + len(fluxes.extras)))
    amounts[..., 1], amounts[..., 2] = absorbed[..., None], unabsorbed[:, None, None]
    for place, extra in _own_extras(fluxes, term).items():
        amounts[..., place] = extra.on_grid(term, emission, absorption)[..., None]
    shares = np.empty((*absorbed.shape, len(channels)), np.float32)
    for block, spectra in enumerate(pairwise(channels.block_spectra.tolist())):
        folded = []
        for spectrum in range(*spectra):
            binned = channels.folding.responses[spectrum].binned
            grid = PhotonGrid(binned.emitted(term, emission), binned.passed(term, absorption))
            folded.append(grid.through(channels.matrices[spectrum]))
        counts = folded[0] if len(folded) == 1 else np.concatenate(folded, axis=-1)
        amounts[..., block, 0] = _normalise(counts)
        counts *= counts >= 1e-30  # as single precision is kept
        shares[..., slice(*channels.block_starts[block : block + 2])] = counts
    log_amounts = np.log(np.maximum(amounts.reshape(absorbed.size, channels.blocks, -1), 1e-290))
    return _Table(shares.reshape(absorbed.size, -1), log_amounts)


class TabulatedTerm:
    """A term that is read from a table, linearly between a parameter's own nodes or cubically."""

    def __init__(self, axes: Mapping[str, _TableAxis], table: _Table, starts: Ints) -> None:
        self._axes, self._table, self._starts = axes, table, starts
        self._sizes = np.array([len(axis.values) for axis in axes.values()], np.int64)
        self._linear = np.array([axis.parameter.sampling.linear for axis in axes.values()], bool)

    def __call__(self, values: Values, points: int, shares: Floats | None, fluxes: bool) -> Floats:
        table, (_, blocks, kinds) = self._table, self._table.log_amounts.shape
        differ = any(np.shape(values[name])[1:] > (1,) for name in self._axes)
        places = np.empty((points, blocks if differ else 1, len(self._axes)))
        for index, (name, axis) in enumerate(self._axes.items()):
            own = np.asarray(values[name], float)
            places[..., index] = axis.places(own.ravel()).reshape(own.shape)
        amounts = np.empty((points, blocks, kinds if fluxes else 1))
        layout = self._starts, self._sizes, self._linear
        shares = np.empty((0, 0)) if shares is None else shares
        interpolate(table.shares, table.log_amounts, *layout, places, shares, amounts)
        return amounts


@dataclass(frozen=True, eq=False)
class RefinedTerm:
    """A term that is read from a `fine` table within `bounds`, and a `coarse` one elsewhere."""

    coarse: TermSpectra
    fine: TermSpectra
    bounds: Mapping[str, Range]

    def __call__(self, values: Values, points: int, shares: Floats | None, fluxes: bool) -> Floats:
        inside = np.ones(points, bool)
        for name, (low, high) in self.bounds.items():
            inside &= np.all(np.atleast_2d((values[name] >= low) & (values[name] <= high)), axis=1)
        if inside.all():
            return self.fine(values, points, shares, fluxes)
        amounts, near = self.coarse(values, points, shares, fluxes), np.flatnonzero(inside)
        own = {name: each[near] if np.ndim(each) else each for name, each in values.items()}
        better = None if shares is None else shares[near]
        amounts[near] = self.fine(own, len(near), better, fluxes)
        if shares is not None:
            shares[near] = better
        return amounts


def _table_axes(
    term: Term, parameters: Mapping[str, Parameter], channels: GroupedChannels
) -> dict[str, _TableAxis] | None:
    """The axes of a term's table, or None if it cannot be tabulated or is better not."""
    axes = {}
    for name in term.spectral_names:
        if parameters[name].held is None:
            if (axis := _TableAxis.along(parameters[name])) is None:
                return None
            axes[name] = axis
    rows = math.prod(len(axis.values) for axis in axes.values())
    terms = len(channels.folding.model.terms)  # Many are slow without tables, and alike ones share.
    room = max(_MOST_NUMBERS * max(terms / 4, 1), _MOST_FOR_A_SPECTRUM * len(channels.matrices))
    small = rows <= _MOST_ROWS and rows * len(channels) <= room
    dense = all(isinstance(matrix, np.ndarray) for matrix in channels.matrices)
    return axes if small and dense else None


def _common_parameters(folding: Folding) -> ParameterSet:
    if folding.parameters.copies:
        return folding.model.common_parameters(folding.band)
    return folding.parameters


def refined_spectra(
    coarse: Sequence[TermSpectra],
    channels: GroupedChannels,
    fluxes: Fluxes,
    near: Mapping[str, Range],
) -> list[TermSpectra]:
    """Tabulate each term's spectra more finely in the ranges `near` a fit, if there is room."""
    model = channels.folding.model
    if model.redshift_is_free:
        finer = _REDSHIFT_STEP / _REFINEMENT
        return [RedshiftedTerm(term, channels, fluxes, finer) for term in model.terms]
    parameters, found = _common_parameters(channels.folding), list(coarse)
    for index, term in enumerate(model.terms):
        narrowed = dict(parameters.all)
        bounds = {it: near[it] for it in term.spectral_names if near[it][0] < near[it][1]}
        for name, ends in bounds.items():
            sampling = narrowed[name].sampling
            step = sampling.step and sampling.step / _REFINEMENT
            sampling = replace(sampling, step=step, logarithmic=narrowed[name].logarithmic)
            narrowed[name] = replace(narrowed[name], range=ends, sampling=sampling)
        if isinstance(coarse[index], TabulatedTerm) and (
            axes := _table_axes(term, narrowed, channels)
        ):
            table = _fold_table(term, axes, parameters.lowest, channels, fluxes)
            fine = TabulatedTerm(axes, table, channels.block_starts)
            found[index] = RefinedTerm(coarse[index], fine, bounds)
    return found


def term_spectra(channels: GroupedChannels, fluxes: Fluxes, exact: bool) -> list[TermSpectra]:
    """A way to fold each term of the model. Unless `exact`, by tables, which alike terms share."""
    model, parameters = channels.folding.model, _common_parameters(channels.folding)
    if model.redshift_is_free and not exact:
        return [RedshiftedTerm(term, channels, fluxes, _REDSHIFT_STEP) for term in model.terms]
    made: list[tuple[object, _Table]] = []
    found: list[TermSpectra] = []
    for term in model.terms:
        axes = None if exact else _table_axes(term, parameters.all, channels)
        if axes is None:
            found.append(FoldedTerm(term, channels, fluxes))
            continue
        bounds = [parameters.all[name].bounds for name in term.spectral_names]
        intrinsic = [model.intrinsic.get(name) for name in term.spectral_names]
        components = [(each.component, each.moved) for each in term.factors]
        marked = [[each.place in places for each in term.factors] for places in model.cfluxes]
        key = components, marked, bounds, intrinsic, [*_own_extras(fluxes, term)]
        table = next((table for other, table in made if other == key), None)
        if table is None:
            table = _fold_table(term, axes, parameters.lowest, channels, fluxes)
            made.append((key, table))
        found.append(TabulatedTerm(axes, table, channels.block_starts))
    return found
