"""A model on one grid of energy bins."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from faintfit.arrays import Floats
from faintfit.models.components.binned_table import BinnedTable
from faintfit.models.components.parameters import REDSHIFT
from faintfit.models.components.plasma import PlasmaComponent
from faintfit.models.interpolation import Rebinner
from faintfit.models.parameter import Parameter, Range
from faintfit.models.plane import plane_names
from faintfit.models.terms import Factor, Term

# For each parameter by name: one number, or one for each of n points.
Values = Mapping[str, ArrayLike]
_REST_STEPS = (2e-4, 2e-3)  # of ln E, for a free redshift
LOWEST_REST_ENERGY = 0.01  # keV


def _rest_edges(lo: Floats, hi: Floats, redshifts: Range) -> Floats:
    """A grid as fine as the observed one, that covers it at every redshift."""
    step = np.clip(np.median(np.log(hi / lo)), *_REST_STEPS)
    first = max(lo.min() * (1 + redshifts[0]), LOWEST_REST_ENERGY)
    last = max(hi.max() * (1 + redshifts[1]), 2 * first)
    return np.geomspace(first, last, math.ceil(math.log(last / first) / step) + 1)


def _arrays(factor: Factor, values: Values) -> Sequence[Floats]:
    return np.broadcast_arrays(*(np.asarray(values[it], float).reshape(-1) for it in factor.names))


class BinnedModel:
    """Each term's photons/cm²/s at XSPEC's norm 1, in fixed observed-frame bins.

    `Model.on_grid` makes one. Its arrays are (points, bins), or (1, bins) if no value varies.
    With a free redshift, what it moves is computed on one rest-frame grid and moved from there.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        parameters: Mapping[str, Parameter],
        redshifts: Range,
        galactic: Floats | None,
        lo: Floats,
        hi: Floats,
        intrinsic: Mapping[str, float],
    ) -> None:
        self._intrinsic = intrinsic
        self._terms, self._parameters, self._galactic = terms, parameters, galactic
        self._stretch = 1 + redshifts[0]
        self._rest_edges: Floats | None = None
        rest = lo * self._stretch, hi * self._stretch
        if redshifts[0] < redshifts[1]:
            self._rest_edges, self._rebinned = _rest_edges(lo, hi, redshifts), Rebinner(lo, hi)
            rest = self._rest_edges[:-1], self._rest_edges[1:]
        self._widths = np.maximum(hi - lo, 1e-300)
        self._components = {
            factor.place: factor.component.on_grid(
                *(rest if factor.moved else (lo, hi)),
                [parameters[it].bounds for it in factor.names],
            )
            for term in terms
            for factor in term.factors
        }

    @property
    def galactic(self) -> Floats:
        """The share of each observed bin's photons that passes the Galaxy."""
        return np.ones(1) if self._galactic is None else self._galactic

    def leave_out_the_galaxy(self, factor: Factor | None) -> None:
        """Let all light pass the Galaxy, and the `factor` that stands for it in the expression."""
        self._galactic = None
        if factor:
            self._components[factor.place] = lambda column: np.ones((1, len(self._widths)))

    def _moved(self, spectra: Floats, values: Values, emits: bool) -> Floats:
        """Put rest-frame photons, with XSPEC's time dilation, or a factor in the observed bins."""
        if self._rest_edges is None:
            return spectra / self._stretch if emits and self._stretch > 1 else spectra
        stretch = 1 + np.asarray(values[REDSHIFT.name], float).reshape(-1)
        points = max(len(stretch), len(spectra))
        stretch = np.broadcast_to(stretch, points)
        spectra = spectra if emits else spectra * np.diff(self._rest_edges)
        spectra = np.broadcast_to(spectra, (points, spectra.shape[1]))
        moved = self._rebinned(self._rest_edges, spectra, stretch) / stretch[:, None]
        return moved if emits else moved / self._widths

    def _multiplied(self, spectra: Sequence[tuple[Factor, Floats]], values: Values) -> Floats:
        parts = [spectrum for factor, spectrum in spectra if not factor.moved]
        if moved := [spectrum for factor, spectrum in spectra if factor.moved]:
            emits = any(factor.moved and factor.component.additive for factor, _ in spectra)
            parts.append(self._moved(math.prod(moved[1:], start=moved[0]), values, emits))
        return math.prod(parts[1:], start=parts[0]) if parts else np.ones((1, len(self._widths)))

    def _evaluated(self, factors: Sequence[Factor], values: Values) -> list[tuple[Factor, Floats]]:
        return [(it, self._components[it.place](*_arrays(it, values))) for it in factors]

    def product(self, factors: Sequence[Factor], values: Values) -> Floats:
        """Multiply these factors as they are observed, without the Galaxy."""
        return self._multiplied(self._evaluated(factors, values), values)

    def _through_the_galaxy(self, photons: Floats) -> Floats:
        return photons if self._galactic is None else photons * self._galactic

    def emitted(self, term: Term, values: Values) -> Floats:
        """The photons that meet the term's absorbers."""
        return self.product(term.emitting, values)

    def cleared(self, values: Values) -> Values:
        """Return the values, with those of `intrinsic`, at which a table does not absorb."""
        named = (name for name in self._intrinsic if name in values)
        return {
            **values,
            **{it: np.full(np.shape(values[it]), self._intrinsic[it]) for it in named},
        }

    def unabsorbed(self, term: Term, values: Values) -> Floats:
        """The term's emitted photons, without a table's own absorption if `intrinsic` names it."""
        return self.emitted(term, self.cleared(values))

    def absorbed(self, term: Term, values: Values) -> Floats:
        return self._through_the_galaxy(self.product(term.factors, values))

    def untabulated(self, term: Term, table: Factor, values: Values) -> Floats:
        """The absorbed photons that are in doubt because this `table` of the term lacks them."""
        binned = self._components[table.place]
        assert isinstance(binned, BinnedTable)
        spectra = self._evaluated([each for each in term.factors if each != table], values)
        spectra.append((table, binned.untabulated(*_arrays(table, values))))
        return self._through_the_galaxy(self._multiplied(spectra, values))

    def passed(self, term: Term, values: Values) -> Floats:
        """The share that passes the term's absorbers and the Galaxy."""
        return self._through_the_galaxy(self.product(term.absorbers, values))

    # For a model of one term, by its shape parameter and its column.

    @property
    def nodes(self) -> Floats | None:
        """The temperatures between which APEC is linear; None for any other shape parameter."""
        (term,) = self._terms
        shape = self._parameters[plane_names(term, self._parameters)[0]]
        is_plasma = isinstance(term.emission.component, PlasmaComponent)
        return shape.nodes_in_use() if is_plasma and shape.sampling.nodes else None

    def along(self, axis: int, values: ArrayLike) -> Values:
        """These values of the shape parameter (`axis` 0) or of the column, with all others held."""
        held = {name: parameter.bounds[0] for name, parameter in self._parameters.items()}
        return {**held, plane_names(self._terms[0], self._parameters)[axis]: values}

    def emission(self, shapes: ArrayLike) -> Floats:
        """The photons that meet the absorbers, as (shapes, bins)."""
        return self.emitted(self._terms[0], self.along(0, shapes))

    def transmission(self, columns: ArrayLike) -> Floats:
        """The share that passes all absorbers and the Galaxy, as (columns, bins)."""
        return self.passed(self._terms[0], self.along(1, columns))
