"""A model folded through the responses of one or more observations, exactly."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from faintfit.arrays import Floats, Ints
from faintfit.data.selection import Selection
from faintfit.data.smoothing import instrument_kappa
from faintfit.errors import InputError
from faintfit.formats.ogip.response import Response
from faintfit.forward.grids import ModelOnResponse
from faintfit.forward.timing import Timing
from faintfit.forward.zoned_excess import zoned_significance
from faintfit.models.binned import BinnedModel
from faintfit.models.in_time import curve_of, curve_values
from faintfit.models.model import Model
from faintfit.models.parameter import Parameter
from faintfit.models.plane import plane_names, plane_of
from faintfit.results.records import Significance
from faintfit.stats.timing.arrivals import Arrivals

NOTHING = 1e-200  # counts at norm 1 below which a model predicts nothing
_CHANNELS_AT_ONCE = 512
Photons = Callable[[BinnedModel, Mapping[str, float]], Floats]  # at the values of one spectrum
ResponseSource = Callable[[Response, Model], ModelOnResponse]


class Folding:
    """Predicted counts at norm 1 in the selections' channels, one selection after another.

    With a `timing`, the likelihood also uses the photons' times. The counts here are then those
    of the whole good time.
    """

    # Of a burst in the data, if that says more for a source than the total counts do.
    burst_significance: Significance | None = None
    is_in_blocks = False  # whether the selections are parts of one observation
    # The photons of all selections, if those are blocks that were chosen from them.
    blocks_found_in: Arrivals | None = None

    def __init__(
        self,
        selections: Sequence[Selection],
        model: Model,
        on_response: ResponseSource = ModelOnResponse,
        timing: Timing | None = None,
    ):
        self.model, self.timing = model, timing
        lows, highs = zip(*(selection.band for selection in selections), strict=True)
        self.band = min(lows), max(highs)
        self.parameters = model.parameters_for(len(selections), self.band)
        self.responses = [on_response(each.observation.response, model) for each in selections]
        self._lay_out(selections)

    def _lay_out(self, selections: Sequence[Selection]) -> None:
        self.selections = tuple(selections)
        self.counts = np.concatenate([selection.counts for selection in selections])
        self.background = np.concatenate([selection.background for selection in selections])
        self.offsets = np.cumsum([0, *(len(selection.channels) for selection in selections)])
        self.slices = [slice(*ends) for ends in pairwise(self.offsets.tolist())]
        self._exposures = [
            each.observation.exposure
            * np.asarray(each.observation.area_scale, float)[each.channels]
            * each.source_shares
            for each in selections
        ]

    @property
    def is_in_zones(self) -> bool:
        return any(each.cells for each in self.selections)

    @property
    def whole(self) -> "Folding":
        """A copy with the zones of each channel added up, in which a fit is checked and shown."""
        if not self.is_in_zones:
            return self
        other = copy.copy(self)
        other._lay_out([each.whole for each in self.selections])
        return other

    def summed(self, values: Floats) -> Floats:
        """Turn values along the last axis into those of the `whole` channels."""
        if not self.is_in_zones:
            return values
        pairs = zip(self.selections, self.whole.offsets, strict=False)
        parents = np.concatenate([offset + each.parents for each, offset in pairs])
        return np.apply_along_axis(partial(np.bincount, parents), -1, values)

    @cached_property
    def zoned_significance(self) -> Significance | None:
        """The significance that the photons' positions and energies give, if they are used."""
        return zoned_significance(self.selections) if self.is_in_zones else None

    @property
    def plane(self) -> tuple[Parameter, Parameter] | None:
        """The shape parameter and the column, if the fit has no other freedom."""
        return None if self.timing else plane_of(self.model.terms, self.parameters)

    @property
    def has_excess(self) -> bool:
        # The smoother keeps the background's total only to rounding.
        is_above = bool(self.counts.sum() > self.background.sum() * (1 + 1e-9))
        if is_above or self.burst_significance is not None:
            return True
        return self.zoned_significance is not None and self.zoned_significance.sigma > 1

    @property
    def fits_background(self) -> bool:
        return self.selections[0].bins is not None

    @property
    def background_edges(self) -> Ints:
        """The edges of the bins in which a fitted background has one level, or of the spectra."""
        inner = [
            offset + each.bins.edges
            for each, offset in zip(self.selections, self.offsets, strict=False)
            if each.bins is not None
        ]
        return np.unique(np.concatenate([self.offsets, *inner]))

    @property
    def walls(self) -> Ints:
        """The edges over which no cells may be merged: those of the background and of zones."""
        pairs = zip(self.selections, self.offsets, strict=False)
        runs = [offset + each.cells.run_starts for each, offset in pairs if each.cells]
        return np.unique(np.concatenate([self.background_edges, *runs]))

    def places(self, width: float) -> Floats:
        """Where the channels lie, in units of `width` times the energy resolution.

        Spectra lie more than one unit apart, and so do the runs of a zone.
        """
        places, end = [], 0.0
        for each in self.selections:
            resolution = instrument_kappa(each.observation.telescope)
            roots = np.sqrt(np.maximum(each.energy_lo + each.energy_hi, 0.0) / 2)
            own = 2 * roots / (resolution * width)
            if each.cells:
                leaps = np.zeros(len(own))
                leaps[each.cells.run_starts[1:]] = math.ceil(own.max()) + 2.0
                own += np.cumsum(leaps)
            places.append(end + own)
            end = math.ceil(places[-1][-1]) + 2.0
        return np.concatenate(places)

    def with_background(self, background: Floats, scale_factors: Floats) -> "Folding":
        """A copy with the background that a fit has found, to show and check that fit."""
        other = copy.copy(self)
        other.background = background
        other.selections = tuple(
            replace(each, background=background[part], scale_factor=float(factor))
            for each, part, factor in zip(self.selections, self.slices, scale_factors, strict=True)
        )
        return other

    def predict(self, values: Mapping[str, float]) -> Floats:
        """Each term's counts in each channel, at norm 1 and these values of the parameters."""
        terms = self.model.terms
        counts = self.fold(lambda it, own: np.vstack([it.absorbed(t, own) for t in terms]), values)
        for index, part in enumerate(self.slices if self.timing else ()):
            counts[:, part] *= self.brightness(values, index)[:, None]
        return counts

    def brightness(self, values: Mapping[str, float], spectrum: int) -> Floats:
        """Each term's mean during one observation, over its mean during all."""
        found, own = np.ones(len(self.model.terms)), self.parameters.seen_by(values, spectrum)
        for index, term in enumerate(self.model.terms):
            if term.curve:
                curve = curve_of(term.curve)
                totals = curve.totals(*curve_values(term.curve, own))
                found[index] = curve.brightness(totals)[0, spectrum]
        return found

    def fold(self, photons: Photons, values: Mapping[str, float]) -> Floats:
        """Fold the rows of `photons` on each response's energies into (rows, channels) counts."""
        pieces, parameters = [], self.parameters
        for index, response in enumerate(self.responses):
            own = photons(response.binned, parameters.seen_by(values, index))
            rates = (response.matrix @ own.T)[self.selections[index].channels].T
            constant = parameters.constant_of(values, index)
            pieces.append(rates * (self._exposures[index] * constant))
        return np.hstack(pieces)

    def norms(self, values: Mapping[str, float]) -> Floats:
        """The norm of each term in each channel's spectrum, as (terms, channels)."""
        spectra, name_in = range(len(self.selections)), self.parameters.name_in
        norms = [[values[name_in(it.norm, index)] for index in spectra] for it in self.model.terms]
        return np.repeat(norms, np.diff(self.offsets), axis=1)

    def with_model(self, model: Model) -> "Folding":
        """Return a copy for a model that differs only in constraints, within the present ranges."""
        other = copy.copy(self)
        other.model, other.parameters = model, model.parameters_for(len(self.selections), self.band)
        return other

    def grouped_matrix(self, spectrum: int, groups: Ints) -> csr_array:
        """The matrix from photons to counts in groups, given each channel's group in a spectrum."""
        summing = csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
        return self.summed_matrix(spectrum, summing)

    def summed_matrix(self, spectrum: int, summing: csr_array) -> csr_array:
        """The matrix from photons to any sums. `summing` has a column for each channel."""
        matrix, channels = self.responses[spectrum].matrix, self.selections[spectrum].channels
        weights = summing.data * self._exposures[spectrum][summing.indices]
        # Indices of another type than the matrix's would make SciPy copy the matrix.
        places = (
            each.astype(matrix.indices.dtype)
            for each in (channels[summing.indices], summing.indptr)
        )
        return csr_array((weights, *places), (summing.shape[0], matrix.shape[0])) @ matrix

    @cached_property
    def band_rows(self) -> list[Floats]:
        """Each spectrum's row from photons to the counts in all its channels."""
        return [self.summed_row(at, np.ones(len(it))) for at, it in enumerate(self._exposures)]

    def summed_row(self, spectrum: int, weights: Floats) -> Floats:
        """The row from photons to one weighted sum of this spectrum's channels."""
        matrix = self.responses[spectrum].matrix
        channels = self.selections[spectrum].channels
        return matrix.T @ np.bincount(
            channels, weights * self._exposures[spectrum], matrix.shape[0]
        )

    # For a model of one term, by its shape parameter and its column.

    def predict_at(self, shape: float, column: float) -> Floats:
        """Counts in every channel."""
        names = plane_names(self.model.terms[0], self.parameters.all)
        return self.predict(
            self.parameters.lowest | dict(zip(names, (shape, column), strict=True))
        )[0]

    def predict_in(self, shapes: Floats, columns: Floats, channels: Ints) -> Floats:
        """The counts in ascending `channels` at pairs of a shape and a column, one row each."""
        starts, pieces = np.searchsorted(channels, self.offsets), []
        for index, response in enumerate(self.responses):
            kept = channels[starts[index] : starts[index + 1]] - self.offsets[index]
            photons = response.photons(shapes, columns)
            rows = response.matrix[self.selections[index].channels[kept]]
            pieces.append((rows @ photons.T).T * self._exposures[index][kept])
        return np.hstack(pieces)

    def _binned_rows(self, edges: Ints | None) -> Iterator[tuple[ModelOnResponse, Floats]]:
        """Each response, and its matrix from photons to its channels or to these bins."""
        bins = np.arange(self.offsets[-1])
        if edges is not None:
            bins = np.searchsorted(edges, bins, side="right")
        for index, part in enumerate(self.slices):
            groups = bins[part] - bins[part.start]
            yield self.responses[index], self.grouped_matrix(index, groups).toarray()

    def predict_between(self, shapes: Floats, columns: Floats, edges: Ints) -> Floats:
        """The counts between `edges` at pairs of a shape and a column, one row each."""
        return np.hstack(
            [it.photons(shapes, columns) @ rows.T for it, rows in self._binned_rows(edges)]
        )

    def predict_grid(self, shapes: Floats, columns: Floats, edges: Ints | None = None) -> Floats:
        """The counts at every shape and column, as (shapes, columns, channels).

        With `edges`, in the bins between those channel indices, which include the `offsets`.
        """
        shapes, columns = np.asarray(shapes, float), np.asarray(columns, float)
        folded = [it.grid(shapes, columns).through(rows) for it, rows in self._binned_rows(edges)]
        return np.concatenate(folded, axis=-1)

    def predict_grid_in(self, shapes: Floats, columns: Floats, channels: Ints) -> Floats:
        """The grid's counts in ascending `channels`. One more entry holds all the rest."""
        counts = np.empty((len(channels) + 1, len(shapes), len(columns)))
        counts[-1] = 0.0
        starts = np.searchsorted(channels, self.offsets)
        for index, response in enumerate(self.responses):
            own = slice(starts[index], starts[index + 1])
            kept = channels[own] - self.offsets[index]
            in_use, exposure = self.selections[index].channels, self._exposures[index]
            grid = response.grid(shapes, columns)
            if len(self.responses) > 1:
                # Joint fits seldom share their responses, so no folded channel is worth keeping.
                for first in range(0, len(kept), _CHANNELS_AT_ONCE):
                    block = slice(first, first + _CHANNELS_AT_ONCE)
                    rows = response.matrix[in_use[kept[block]]].toarray()
                    grid.through_many(rows * exposure[kept[block], None], counts[own][block])
            else:
                for row, at in zip(counts[own], kept.tolist(), strict=True):
                    np.multiply(response.rates(grid, in_use[at]), exposure[at], row)
            rest = np.ones(len(in_use))
            rest[kept] = 0.0
            counts[-1] += grid.through_one(slice(None), self.summed_row(index, rest))
        return np.moveaxis(counts, 0, -1)

    def redrawn_backgrounds(
        self, size: int, rng: np.random.Generator, truth: Floats | None = None
    ) -> Floats:
        """Rows of redrawn and resmoothed backgrounds; one row if none is uncertain.

        A fitted background is drawn from its `truth`.
        """
        if self.fits_background and truth is not None:
            pairs = zip(self.selections, self.slices, strict=True)
            return np.hstack([each.remeasured(truth[part], size, rng) for each, part in pairs])
        if all(selection.kappa is None for selection in self.selections):
            return self.background[None]
        return np.hstack([each.redrawn_backgrounds(size, rng) for each in self.selections])

    def blind(self) -> InputError:
        """The error for a model that gives no counts in the band."""
        first = self.selections[0]
        return InputError(
            f"{first.name}: the model gives no counts from "
            f"{first.band[0]:g} to {first.band[1]:g} keV through this response. "
            "Check the band, the effective area and the parameters' values."
        )
