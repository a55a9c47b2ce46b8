"""One term's counts at many points of its parameters: folded afresh, or read from a table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.forward.folding import NOTHING, Folding
from faintfit.forward.grids import PhotonGrid, reach
from faintfit.models.flux import Extra, Fluxes
from faintfit.models.interpolation import cells
from faintfit.models.parameter import Parameter
from faintfit.models.terms import Term
from faintfit.stats.kernels.tabulated import CUBIC, interpolate

# Beyond these, making a table takes longer than doing without it.
_MOST_ROWS, _MOST_NUMBERS = 40_000, 2.5e7
_MOST_DENSE = 1.2e7  # elements of a response
_BLOCK = 64  # points whose photons stay in cache


class GroupedChannels:
    """Channels that are added up, with the responses that lead to them.

    `groups` numbers each channel's group, from 0 in each spectrum.
    """

    def __init__(self, folding: Folding, groups: Sequence[Ints]) -> None:
        self.folding = folding
        self.matrices: list[Any] = []
        for index, own in enumerate(groups):
            matrix = folding.grouped_matrix(index, own)
            dense = math.prod(matrix.shape) <= _MOST_DENSE
            self.matrices.append(matrix.toarray() if dense else matrix)
        sizes = [matrix.shape[0] for matrix in self.matrices]
        self.spectrum = np.repeat(np.arange(len(sizes)), sizes)  # of each group
        starts = np.cumsum([0, *sizes])
        self._groups = np.concatenate(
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
        """`edges` are channel indices, and include those of the spectra."""
        bins = np.searchsorted(edges, np.arange(len(folding.counts)), side="right")
        return cls(folding, [bins[it] - bins[it.start] for it in folding.slices])

    def __len__(self) -> int:
        return len(self.spectrum)

    @cached_property
    def firsts(self) -> Ints:
        """Each group's first channel."""
        return np.unique(self._groups, return_index=True)[1]

    def sums(self, values: Floats | Ints) -> Floats:
        return np.bincount(self._groups, values, len(self)).astype(float)


class TermSpectra(Protocol):
    def __call__(self, values: Mapping[str, Any], shares: Floats, fluxes: bool) -> Floats:
        """Fill in each point's share of its counts in each group of channels.

        Returns (points, amounts) at norm 1: the counts, the flux, the unabsorbed flux and the
        extras of `Fluxes`. All but the first need be right only with `fluxes`.
        """


def _own_extras(fluxes: Fluxes, term: Term) -> dict[int, Extra]:
    """By their places among the amounts. Those of other terms are left out."""
    return {place: it for place, it in enumerate(fluxes.extras, 3) if it.term in (None, term)}


def _normalise(counts: Floats) -> Floats:
    """In place, along the last axis. Returns the totals."""
    totals = counts.sum(axis=-1)
    counts *= np.where(totals > NOTHING, 1 / np.maximum(totals, NOTHING), 0.0)[..., None]
    return np.maximum(totals, NOTHING)


class FoldedTerm:
    """Exact, for any term."""

    def __init__(self, term: Term, channels: GroupedChannels, fluxes: Fluxes) -> None:
        self._term, self._fluxes = term, fluxes
        self._extras, self._responses = _own_extras(fluxes, term), []
        for response, matrix in zip(channels.folding.responses, channels.matrices, strict=True):
            bins = reach(np.flatnonzero(matrix.sum(axis=0)))
            self._responses.append((response.binned, bins, matrix[:, bins].T))

    def __call__(self, values: Mapping[str, Any], shares: Floats, fluxes: bool) -> Floats:
        amounts = np.zeros((len(shares), 3 + len(self._fluxes.extras)))
        for first in range(0, len(shares), _BLOCK):
            block = slice(first, first + _BLOCK)
            own = {name: each[block] if np.ndim(each) else each for name, each in values.items()}
            start = 0
            for binned, bins, matrix in self._responses:
                photons = binned.absorbed(self._term, own)[:, bins]
                photons[photons < 1e-280] = 0.0  # subnormal numbers are slow
                shares[block, start : start + matrix.shape[1]] = photons @ matrix
                start += matrix.shape[1]
            if fluxes:
                amounts[block, 1], amounts[block, 2] = self._fluxes.of(self._term, own)
                for place, extra in self._extras.items():
                    amounts[block, place] = extra.of(self._term, own)
        amounts[:, 0] = _normalise(shares)
        return amounts


@dataclass(frozen=True, eq=False)
class _TableAxis:
    """The values at which a table is folded: a parameter's own nodes, or evenly spaced ones."""

    parameter: Parameter
    values: Floats

    @classmethod
    def along(cls, parameter: Parameter) -> "_TableAxis | None":
        """None if nothing is known of how the spectrum changes."""
        if parameter.sampling.linear:
            return cls(parameter, parameter.nodes_in_use())
        if parameter.sampling.step is None:
            return None
        low, high = parameter.coordinates(np.array(parameter.bounds))
        size = max(math.ceil((high - low) / parameter.sampling.step) + 1, CUBIC)
        return cls(parameter, parameter.values(np.linspace(low, high, size)))

    def places(self, values: Floats) -> Floats:
        """Counted in nodes."""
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
    log_amounts: Floats  # (rows, amounts)


def _fold_table(
    term: Term, axes: Mapping[str, _TableAxis], channels: GroupedChannels, fluxes: Fluxes
) -> _Table:
    held = channels.folding.parameters.lowest
    emission = held | _all_points(axes, term.emission.names)
    absorption = held | _all_points(axes, [name for it in term.absorbers for name in it.names])
    grids = (
        PhotonGrid(each.binned.emitted(term, emission), each.binned.passed(term, absorption))
        for each in channels.folding.responses
    )
    folded = [grid.through(matrix) for grid, matrix in zip(grids, channels.matrices, strict=True)]
    counts = folded[0] if len(folded) == 1 else np.concatenate(folded, axis=-1)
    totals = _normalise(counts)
    counts[counts < 1e-30] = 0.0  # as single precision is kept
    absorbed, unabsorbed = fluxes.on_grid(term, emission, absorption)
    amounts = np.zeros((*totals.shape, 3 + len(fluxes.extras)))
    amounts[..., 0], amounts[..., 1], amounts[..., 2] = totals, absorbed, unabsorbed[:, None]
    for place, extra in _own_extras(fluxes, term).items():
        amounts[..., place] = extra.on_grid(term, emission, absorption)
    return _Table(
        counts.reshape(-1, len(channels)).astype(np.float32),
        np.log(np.maximum(amounts.reshape(totals.size, -1), 1e-290)),
    )


class TabulatedTerm:
    """Linear between a parameter's own nodes, which is exact, and otherwise cubic."""

    def __init__(self, axes: Mapping[str, _TableAxis], table: _Table) -> None:
        self._axes, self._table = axes, table
        self._sizes = np.array([len(axis.values) for axis in axes.values()], np.int64)
        self._linear = np.array([axis.parameter.sampling.linear for axis in axes.values()], bool)

    def __call__(self, values: Mapping[str, Any], shares: Floats, fluxes: bool) -> Floats:
        places, table = np.empty((len(shares), len(self._axes))), self._table
        amounts = np.empty((len(shares), table.log_amounts.shape[1] if fluxes else 1))
        for index, (name, axis) in enumerate(self._axes.items()):
            places[:, index] = axis.places(values[name])
        interpolate(
            table.shares, table.log_amounts, self._sizes, self._linear, places, shares, amounts
        )
        return amounts


def _table_axes(term: Term, channels: GroupedChannels) -> dict[str, _TableAxis] | None:
    """None if the term cannot be tabulated, or is better not."""
    parameters, model = channels.folding.parameters.all, channels.folding.model
    axes = {}
    for name in term.names:
        if parameters[name].held is None:
            if (axis := _TableAxis.along(parameters[name])) is None:
                return None
            axes[name] = axis
    rows = math.prod(len(axis.values) for axis in axes.values())
    small = rows <= _MOST_ROWS and rows * len(channels) <= _MOST_NUMBERS
    dense = all(isinstance(matrix, np.ndarray) for matrix in channels.matrices)
    return axes if small and dense and not model.redshift_is_free else None


def term_spectra(channels: GroupedChannels, fluxes: Fluxes, exact: bool) -> list[TermSpectra]:
    """For each term of the model. Those that are alike share a table."""
    folding = channels.folding
    made: list[tuple[object, _Table]] = []
    found: list[TermSpectra] = []
    for term in folding.model.terms:
        axes = None if exact else _table_axes(term, channels)
        if axes is None:
            found.append(FoldedTerm(term, channels, fluxes))
            continue
        bounds = [folding.parameters.all[name].bounds for name in term.names]
        intrinsic = [folding.model.intrinsic.get(name) for name in term.names]
        components = [each.component for each in term.factors]
        key = components, bounds, intrinsic, [*_own_extras(fluxes, term)]
        table = next((table for other, table in made if other == key), None)
        if table is None:
            made.append((key, table := _fold_table(term, axes, channels, fluxes)))
        found.append(TabulatedTerm(axes, table))
    return found
