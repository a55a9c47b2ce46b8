"""Cells in energy and time. A term's share of one is its spectrum's times its light curve's.

The real data have a cell for each photon, which lasts as long as its frame. Simulations have bins.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.forward.folding import Folding
from faintfit.forward.term_spectra import GroupedChannels, TermSpectra, Values
from faintfit.forward.timing import CELL, Timing
from faintfit.models.derived import InTime
from faintfit.models.flux import Fluxes
from faintfit.models.in_time import curve_of, curve_values
from faintfit.models.terms import Term
from faintfit.stats.kernels.light_curves import multiply_out
from faintfit.stats.timing.arrivals import Arrivals

_NUMBERS_AT_ONCE = 40_000  # of a light curve, which then stay in cache


@dataclass(frozen=True, eq=False)
class TimeBins:
    """One observation's bins, as pieces of good time that each have a weight for a second.

    `firsts` has the first piece of each bin, and is None if each bin is one piece.
    """

    lo: Floats
    hi: Floats
    weights: Floats
    firsts: Ints | None = None

    @classmethod
    def between(cls, stretches: Floats, edges: Floats) -> "TimeBins":
        """Make the bins between `edges`, which span these rows of (start, stop, live share)."""
        ends = np.union1d(stretches[:, :2], edges)
        lo, hi = ends[:-1], ends[1:]
        row = np.maximum(np.searchsorted(stretches[:, 0], lo, "right") - 1, 0)
        weights = stretches[row, 2] * ((lo >= stretches[row, 0]) & (lo < stretches[row, 1]))
        return cls(lo, hi, weights, np.searchsorted(lo, edges[:-1]))

    def _summed(self, pieces: Floats) -> Floats:
        pieces = pieces * self.weights
        return pieces if self.firsts is None else np.add.reduceat(pieces, self.firsts, axis=-1)

    def shares(self, timing: Timing, spectrum: int, term: Term, values: Values) -> Floats:
        """Return the term's shares of this spectrum's counts, as (points, bins)."""
        if term.curve is None:
            return self._summed(self.hi - self.lo)[None] / timing.watch.exposures[spectrum]
        curve, own = curve_of(term.curve), curve_values(term.curve, values)
        step = max(_NUMBERS_AT_ONCE // max(len(self.lo), 1), 1)
        parts = (
            self._summed(curve.between(self.lo, self.hi, *(it[first : first + step] for it in own)))
            for first in range(0, len(own[0]), step)
        )
        return np.vstack(list(parts)) / curve.totals(*own)[:, spectrum, None]


@dataclass(frozen=True, eq=False)
class _Layout:
    """One spectrum's cells. Each lies in a group of channels, and in a bin of time."""

    groups: Ints  # among those of all spectra
    times: Ints
    bins: TimeBins
    counts: Floats
    background_shares: Floats  # of the group's background


def _frames(arrivals: Arrivals, stretches: Floats, zero: float) -> tuple[Floats, Floats]:
    """Return the ends of each photon's frame, moved into the good time where they reach beyond."""
    clock, times = arrivals.on.clock, arrivals.on.time - zero
    starts = times - clock.frame / 2 if clock.lead is None else arrivals.frame_starts - zero
    first, last = stretches[np.searchsorted(stretches[1:, 0], times, "right"), :2].T
    starts = np.maximum(np.minimum(starts, last - clock.frame), first)
    return starts, np.minimum(starts + clock.frame, last)


def _photon_layout(channels: GroupedChannels, timing: Timing, spectrum: int) -> _Layout:
    """Give each photon a cell, and add empty ones that hold the rest of the background."""
    arrivals, folding = timing.arrivals[spectrum], channels.folding
    on, own = arrivals.on, np.arange(*channels.offsets[spectrum : spectrum + 2])
    # In each bin of the background, the group with the most can hold that of all the others.
    walls, background = (
        np.searchsorted(folding.background_edges, channels.firsts[own], "right"),
        channels.sums(folding.background)[own],
    )
    by_size = np.lexsort((-background, walls))
    largest = by_size[np.unique(walls[by_size], return_index=True)[1]]
    holders = own[largest]
    held = np.bincount(walls - walls[0], background) / np.maximum(background[largest], 1e-300)
    lo, hi = _frames(arrivals, timing.watch.stretches[spectrum], timing.watch.zero)
    weights = CELL * timing.watch.exposures[spectrum] / (hi - lo)
    groups = np.append(channels.groups[folding.offsets[spectrum] + timing.cells[spectrum]], holders)
    order, rest = np.argsort(groups, kind="stable"), np.full(len(holders), len(on))
    return _Layout(
        groups[order],
        np.append(np.arange(len(on)), rest)[order],
        TimeBins(*(np.append(each, 0.0) for each in (lo, hi, weights))),
        np.append(np.ones(len(on)), 0 * rest)[order],
        np.append(timing.background_shares(spectrum), held)[order],
    )


def _binned_layout(
    channels: GroupedChannels, timing: Timing, spectrum: int, edges: Floats
) -> _Layout:
    on, curve, folding = (
        timing.arrivals[spectrum].on,
        timing.backgrounds[spectrum],
        channels.folding,
    )
    own, size = np.arange(*channels.offsets[spectrum : spectrum + 2]), len(edges) - 1
    groups = channels.groups[folding.slices[spectrum]] - own[0]
    counts = np.zeros((len(own), size))
    np.add.at(
        counts,
        (groups[timing.cells[spectrum]], np.searchsorted(edges[1:-1], on.time - timing.watch.zero)),
        1,
    )
    in_bands = np.zeros((len(own), len(curve.rates)))
    background = folding.background[folding.slices[spectrum]] + 1e-300
    np.add.at(in_bands, (groups, curve.bands(folding.selections[spectrum].parents)), background)
    shares = in_bands / in_bands.sum(axis=1, keepdims=True)
    shares = shares @ curve.shares(on.clock.live_at(edges + timing.watch.zero))
    bins = TimeBins.between(timing.watch.stretches[spectrum], edges)
    times = np.tile(np.arange(size), len(own))
    return _Layout(own.repeat(size), times, bins, counts.ravel(), shares.ravel())


class TimedCells:
    """The cells of all spectra, in the order of their groups of channels."""

    def __init__(self, spectral: GroupedChannels, edges: Sequence[Floats] | None = None) -> None:
        """Cut the groups at each spectrum's `edges` in time, or else give each photon a cell."""
        self.spectral, self.folding, timing = spectral, spectral.folding, spectral.folding.timing
        assert timing is not None
        self._timing = timing
        self._layouts = [
            _photon_layout(spectral, timing, index)
            if edges is None
            else _binned_layout(spectral, timing, index, edges[index])
            for index in range(spectral.blocks)
        ]
        self.blocks, self.block_spectra = spectral.blocks, spectral.block_spectra
        self.block_starts = np.cumsum([0, *(len(each.groups) for each in self._layouts)])
        self.groups = np.concatenate([each.groups for each in self._layouts])
        self.firsts = spectral.firsts[self.groups]
        self.counts = np.concatenate([each.counts for each in self._layouts])
        self._background_shares = np.concatenate([it.background_shares for it in self._layouts])

    def __len__(self) -> int:
        return len(self.groups)

    def backgrounds(self, in_groups: Floats) -> Floats:
        """Share out backgrounds, which have the groups along their last axis."""
        return in_groups[..., self.groups] * self._background_shares

    def source(self, terms: Floats, values: Values) -> Floats:
        """Share out each term's counts in the channels, as the light curves at `values` have it."""
        found, parameters = np.zeros(len(self)), self.folding.parameters
        for term, counts in zip(self.folding.model.terms, terms, strict=True):
            in_time = [
                it.bins.shares(self._timing, at, term, parameters.seen_by(values, at))[0, it.times]
                for at, it in enumerate(self._layouts)
            ]
            found += self.spectral.sums(counts)[self.groups] * np.concatenate(in_time)
        return found

    def fold(
        self,
        spectra: TermSpectra,
        term: Term,
        values: Values,
        points: int,
        shares: Floats | None,
        fluxes: Fluxes | None,
    ) -> Floats:
        """Do for cells what `spectra` does for channels. Without `fluxes`, give counts alone."""
        in_groups = None if shares is None else np.empty((points, len(self.spectral)))
        amounts = spectra(values, points, in_groups, fluxes is not None)
        for index, layout in enumerate(self._layouts):
            own: dict[str, Any] = {
                name: it[:, index % it.shape[1]] if np.ndim(it) else it
                for name, it in values.items()
            }
            if shares is not None and in_groups is not None:
                in_time = layout.bins.shares(self._timing, index, term, own)
                first = int(self.block_starts[index])
                multiply_out(in_groups, layout.groups, in_time, layout.times, first, shares)
            if term.curve and self.blocks > 1:
                curve = curve_of(term.curve)
                brightness = curve.brightness(curve.totals(*curve_values(term.curve, own)))
                amounts[:, index, 0] *= np.maximum(brightness[:, index], 1e-30)
            for place, extra in enumerate(fluxes.extras if fluxes else (), 3):
                if isinstance(extra, InTime) and extra.term == term:
                    flux, unabsorbed = amounts[:, index, 1:3].T
                    amounts[:, index, place] = extra.following(flux, unabsorbed, own)
        return amounts


Cells = GroupedChannels | TimedCells


def observed_cells(folding: Folding) -> tuple[Cells, Floats, Floats]:
    """Return the cells in which the real data are fitted, with their counts and backgrounds."""
    channels = GroupedChannels.with_counts(folding)
    if folding.timing is None:
        return channels, channels.sums(folding.counts), channels.sums(folding.background)
    cells = TimedCells(channels)
    return cells, cells.counts, cells.backgrounds(channels.sums(folding.background))
