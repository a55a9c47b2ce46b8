"""A model on one grid of energy bins."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from faintfit.arrays import Floats
from faintfit.models.components.binned_table import BinnedTable
from faintfit.models.components.built_in import REDSHIFT, Apec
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
    With a free redshift, a term is computed on one rest-frame grid and moved from there.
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
        self._bins = len(rest[0])
        self._components = {
            factor.place: factor.component.on_grid(
                *rest, [parameters[it].bounds for it in factor.names]
            )
            for term in terms
            for factor in term.factors
        }

    @property
    def galactic(self) -> Floats:
        """The share of each observed bin's photons that passes the Galaxy."""
        return np.ones(1) if self._galactic is None else self._galactic

    def _at_rest(self, factor: Factor, values: Values) -> Floats:
        return self._components[factor.place](*_arrays(factor, values))

    def _moved(self, photons: Floats, values: Values) -> Floats:
        """The photons in the observed bins, with time dilation as in XSPEC's models."""
        if self._rest_edges is None:
            return photons / self._stretch if self._stretch > 1 else photons
        stretch = 1 + np.asarray(values[REDSHIFT.name], float).reshape(-1)
        points = max(len(stretch), len(photons))
        stretch = np.broadcast_to(stretch, points)
        photons = np.broadcast_to(photons, (points, self._bins))
        return self._rebinned(self._rest_edges, photons, stretch) / stretch[:, None]

    def _intrinsic_transmission(self, term: Term, values: Values) -> Floats:
        passed = [self._at_rest(factor, values) for factor in term.absorbers]
        return math.prod(passed[1:], start=passed[0]) if passed else np.ones((1, self._bins))

    def _through_the_galaxy(self, photons: Floats) -> Floats:
        return photons if self._galactic is None else photons * self._galactic

    def emitted(self, term: Term, values: Values) -> Floats:
        """The photons that meet the term's absorbers."""
        return self._moved(self._at_rest(term.emission, values), values)

    def unabsorbed(self, term: Term, values: Values) -> Floats:
        """The term's emitted photons, without a table's own absorption if `intrinsic` names it."""
        cleared = {
            name: np.full(np.shape(values[name]), value)
            for name, value in self._intrinsic.items()
            if name in term.names
        }
        return self.emitted(term, {**values, **cleared} if cleared else values)

    def absorbed(self, term: Term, values: Values) -> Floats:
        photons = self._at_rest(term.emission, values) * self._intrinsic_transmission(term, values)
        return self._through_the_galaxy(self._moved(photons, values))

    def untabulated(self, term: Term, table: Factor, values: Values) -> Floats:
        """The absorbed photons that are in doubt because this `table` of the term lacks them."""
        binned = self._components[table.place]
        assert isinstance(binned, BinnedTable)
        others = (self._at_rest(each, values) for each in term.factors if each != table)
        photons = math.prod(others, start=binned.untabulated(*_arrays(table, values)))
        return self._through_the_galaxy(self._moved(photons, values))

    def passed(self, term: Term, values: Values) -> Floats:
        """The share that passes the term's absorbers and the Galaxy. The redshift must be held."""
        assert self._rest_edges is None
        return self._through_the_galaxy(self._intrinsic_transmission(term, values))

    # For a model of one term, by its shape parameter and its column.

    @property
    def nodes(self) -> Floats | None:
        """The temperatures between which APEC is linear; None for any other shape parameter."""
        (term,) = self._terms
        shape = self._parameters[plane_names(term, self._parameters)[0]]
        is_plasma = isinstance(term.emission.component, Apec)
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
