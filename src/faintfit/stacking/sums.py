"""Add up the counts, the backgrounds and the responses of a stack's sources.

A sum of Poisson counts is Poisson, and its mean is the sum of the responses times the spectrum.
So the stack is one ordinary observation. No source has a norm or a background level of its own to
fit, which at a few counts would bias the result.

Counts are summed in bins of observed energy that widen as √E. A count in a channel that spans two
bins goes to one at random, the same in every run. Responses are summed in the rest frame.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from faintfit.arrays import Floats
from faintfit.data.observation import Background, Observation
from faintfit.data.selection import Selection
from faintfit.errors import InputError
from faintfit.formats.ogip.response import Response
from faintfit.models.components.absorption import galactic_transmission
from faintfit.stacking.grids import (
    BLOCK,
    Span,
    in_blocks,
    observed_edges,
    observed_span,
    overlaps,
    rest_edges,
    rest_span,
    summed_rows,
)
from faintfit.stacking.members import Member
from faintfit.stacking.tallies import Tally, channel_ends, tally

LAYER_STEP = 0.1  # in ln(1 + z), between the layers in which responses are summed apart
_LOWEST_ENERGY = 0.01  # keV; some responses begin at 0


@dataclass(frozen=True, eq=False)
class Part:
    """One spectrum in the stack's bins."""

    observed: Span
    rest: Span
    band: tuple[float, float]
    tally: Tally
    covered: Floats  # the keV of its channels in each observed bin
    response: NDArray[np.float32]  # cm² s, in blocks of observed and of rest-frame bins
    exposure: float
    weight: float  # its counts from a power law of index 2, in arbitrary units
    instrument: tuple[str, str]


@dataclass(frozen=True, eq=False)
class Contribution:
    """All that a stack keeps of one source, which is about 20 kB for each of its spectra."""

    name: str
    redshift: float
    nh_galactic: float
    distance: float | None
    parts: tuple[Part, ...]
    is_simulated: bool

    @property
    def layer(self) -> int:
        """The number of the layer that holds its redshift."""
        return round(math.log1p(self.redshift) / LAYER_STEP)

    @property
    def weight(self) -> float:
        """Its exposure times its effective area, in arbitrary units."""
        return sum(each.weight for each in self.parts)


@dataclass(eq=False)
class _Layer:
    """The summed response of the sources at about one redshift, which grows to hold each."""

    observed: Span
    rest: Span
    matrix: Floats  # (rest-frame bins, observed bins)

    def add(self, observed: Span, rest: Span, matrix: Floats) -> None:
        spans = self.observed | observed, self.rest | rest
        if spans != (self.observed, self.rest):
            grown = np.zeros((len(spans[1]), len(spans[0])))
            grown[self.rest.within(spans[1]), self.observed.within(spans[0])] = self.matrix
            (self.observed, self.rest), self.matrix = spans, grown
        self.matrix[rest.within(self.rest), observed.within(self.observed)] += matrix


class Sums:
    """The sources that have been added so far."""

    def __init__(self, absorber: str) -> None:
        """The Galactic columns are of this `absorber`."""
        self.sources: list[Contribution] = []
        self._absorber = absorber
        self._layers: dict[int, _Layer] = {}

    def add(self, member: Member) -> None:
        """Add a source. None of its responses is kept."""
        pairs = zip(member.observations, member.selections, strict=True)
        binned = [self._binned(member, *pair) for pair in pairs]
        source = Contribution(
            member.name,
            member.redshift,
            member.nh_galactic,
            member.distance,
            tuple(part for part, _ in binned),
            any(each.inputs.get("simulated") for each in member.observations),
        )
        if not source.weight > 0:
            raise InputError(
                f"{member.name}: its response has no area in the band. Check its ARF, and the band."
            )
        self.sources.append(source)
        for part, matrix in binned:
            if source.layer in self._layers:
                self._layers[source.layer].add(part.observed, part.rest, matrix)
            else:
                self._layers[source.layer] = _Layer(part.observed, part.rest, matrix)

    def _binned(
        self, member: Member, observation: Observation, selection: Selection
    ) -> tuple[Part, Floats]:
        """Return a spectrum's part, and its response as (rest-frame bins, observed bins)."""
        response, (low, high) = observation.response, selection.band
        lo, hi = channel_ends(selection)
        observed = observed_span(lo, hi)
        shares = overlaps(lo, hi, observed_edges(observed))
        covered = shares.sum(axis=0)
        exposures = observation.exposure * observation.area_scale[selection.channels]
        shares.data *= np.repeat(exposures / (hi - lo), np.diff(shares.indptr))
        rows = summed_rows(response.matrix, selection.channels, shares)

        energy_lo, energy_hi = (
            np.maximum(each.astype(float), _LOWEST_ENERGY)
            for each in (response.energy_lo, response.energy_hi)
        )
        in_band = np.maximum(1 / np.maximum(energy_lo, low) - 1 / np.minimum(energy_hi, high), 0)
        stretch = 1 + member.redshift
        rest = rest_span(energy_lo * stretch, energy_hi * stretch)
        moving = overlaps(energy_lo * stretch, energy_hi * stretch, rest_edges(rest))
        # The factor 1 + z gives equal norms an equal flux, if all light is counted.
        moving.data *= stretch / np.diff(rest_edges(rest))[moving.indices]
        if member.nh_galactic:
            passed = galactic_transmission(self._absorber, energy_lo, energy_hi, member.nh_galactic)
            moving.data *= np.repeat(passed, np.diff(moving.indptr))
        matrix = csr_array(moving.T) @ rows.T
        coarse = in_blocks(matrix.reshape(-1, BLOCK, len(observed)).mean(axis=1)).T

        part = Part(
            observed=observed,
            rest=rest,
            band=(float(lo.min()), float(hi.max())),
            tally=tally(observation, selection),
            covered=covered,
            response=coarse.astype(np.float32),
            exposure=observation.exposure,
            weight=float(rows.sum(axis=0) @ in_band),
            instrument=(observation.telescope, observation.instrument),
        )
        return part, matrix

    @property
    def parts(self) -> list[Part]:
        """The spectra of all sources."""
        return [part for source in self.sources for part in source.parts]

    @property
    def spans(self) -> tuple[Span, Span]:
        """The observed and the rest-frame bins that hold every source."""
        first, *others = self._layers.values()
        observed, rest = first.observed, first.rest
        for layer in others:
            observed, rest = observed | layer.observed, rest | layer.rest
        return observed, rest

    def shared_regions(self) -> set[Hashable]:
        """Return the background regions that serve more than one spectrum."""
        users = Counter(part.tally.region for part in self.parts)
        return {region for region, number in users.items() if number > 1}

    def _total(self, values: Callable[[Part], Floats]) -> Floats:
        observed = self.spans[0]
        total = np.zeros(len(observed))
        for part in self.parts:
            total[part.observed.within(observed)] += values(part)
        return total

    def background(self) -> Background | None:
        """Return one region's counts and scale that have the mean and the variance of the sum."""
        tallies = [it.tally for it in self.parts if it.tally.background_scale is not None]
        if not tallies:
            return None
        expected = self._total(lambda part: part.tally.background)
        scales = [each.background_scale for each in tallies if each.background_scale]
        if not scales:
            return Background(expected, np.ones(len(expected)), known=True)
        # The errors of spectra that share a region add up in full, and not in quadrature.
        errors: dict[Hashable, float] = {}
        for each in tallies:
            error = math.sqrt(each.background_variance.sum())
            errors[each.region] = errors.get(each.region, 0.0) + error
        variance = sum(error**2 for error in errors.values())
        scale = variance / expected.sum() if variance else float(np.mean(scales))
        return Background(expected / scale, np.full(len(expected), scale))

    def observation(self, name: str, redshift: float, brightness: dict[int, float]) -> Observation:
        """Return the sum, with its response's energies in the frame of a source at `redshift`.

        `brightness` holds the flux of each layer's sources, relative to the mean.
        """
        (observed, rest), parts = self.spans, self.parts
        exposure = sum(each.exposure for each in parts)
        matrix = np.zeros((len(rest), len(observed)))
        for number, layer in self._layers.items():
            place = layer.rest.within(rest), layer.observed.within(observed)
            matrix[place] += brightness[number] / (1 + redshift) / exposure * layer.matrix
        band = min(each.band[0] for each in parts), max(each.band[1] for each in parts)
        bounds, energies = (
            np.clip(observed_edges(observed), *band),
            rest_edges(rest) / (1 + redshift),
        )
        telescopes, instruments = (
            "+".join(sorted({*names} - {""}))
            for names in zip(*(each.instrument for each in parts), strict=True)
        )
        size = len(observed)
        response = Response(
            energies[:-1],
            energies[1:],
            np.arange(size),
            bounds[:-1],
            bounds[1:],
            csr_array(matrix.T),
        )
        return Observation(
            counts=np.rint(self._total(lambda part: part.tally.counts)).astype(np.int64),
            response=response,
            exposure=exposure,
            area_scale=np.ones(size),
            usable=self._total(lambda part: part.covered) > 0,
            default_band=(float(f"{band[0]:.5g}"), float(f"{band[1]:.5g}")),
            background=self.background(),
            name=name,
            telescope=telescopes,
            instrument=instruments,
            inputs={"simulated": True} if any(each.is_simulated for each in self.sources) else {},
        )
