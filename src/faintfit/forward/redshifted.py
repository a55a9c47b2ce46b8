"""A term with a free redshift, on bins that are even in ln E.

On such bins a redshift only slides the spectrum along. So the responses are put on them once, and
each point costs one short spectrum at rest and one product of matrices.
"""

import math
from collections.abc import Sequence

import numpy as np

from faintfit.arrays import Floats
from faintfit.forward.folding import Folding
from faintfit.models.binned import LOWEST_REST_ENERGY, Values
from faintfit.models.components.parameters import REDSHIFT
from faintfit.models.flux import Fluxes
from faintfit.models.terms import Factor, Term
from faintfit.stats.kernels.sliding import slid

# Binning the spectrum, binning the response and sliding each blur by a variance of 1/12, 1/12 and
# 1/4 of a step squared. So much of the response's second difference undoes that.
_SHARPENING = 5 / 24


def _on_edges(rows: Floats, lo: Floats, hi: Floats, edges: Floats) -> Floats:
    """The sharpened mean of `rows` (outputs, bins) in each cell between `edges`, transposed."""
    covered = np.diff(np.clip(np.log(edges), np.log(lo)[:, None], np.log(hi)[:, None]), axis=1)
    means = np.asarray(rows @ (covered / np.diff(np.log(edges)))).T
    return means - _SHARPENING * np.diff(np.pad(means, ((1, 1), (0, 0))), 2, axis=0)


class SlidingTerm:
    """A term's photons in observed bins of this `step`, and the matrices that those photons meet.

    `matrices` lead from each response's own energies to its groups of channels.
    """

    def __init__(
        self, term: Term, folding: Folding, matrices: list[Floats], fluxes: Fluxes, step: float
    ) -> None:
        self._term, self._step, model = term, step, folding.model
        grids = [each.observation.response for each in folding.selections]
        reached = [np.asarray(each.sum(axis=0)) > 0 for each in matrices]
        flux_lo, flux_hi, ergs = fluxes.ergs_in_bins()
        pairs = list(zip(grids, reached, strict=True))
        first = min(flux_lo[0], *(it.energy_lo[own].min(initial=np.inf) for it, own in pairs))
        last = max(flux_hi[-1], *(it.energy_hi[own].max(initial=0.0) for it, own in pairs))
        first = max(first, LOWEST_REST_ENERGY)
        self._width = math.ceil(math.log(last / first) / step) + 2
        edges = first * np.exp(step * np.arange(-1, self._width))
        on_edges = [
            _on_edges(matrix * it.binned.galactic, grid.energy_lo, grid.energy_hi, edges)
            for matrix, it, grid in zip(matrices, folding.responses, grids, strict=True)
        ]
        self._matrix, self._has_own_column = np.hstack(on_edges), bool(model.intrinsic)
        self._ergs = _on_edges(ergs, flux_lo, flux_hi, edges).T.copy()
        self._least, most = (1 + each for each in model.redshifts)
        size = self._width + math.ceil(math.log(most / self._least) / step) + 3
        rest = edges[0] * self._least * np.exp(step * np.arange(-1, size))
        self._at_rest = model.at_rest(rest[:-1], rest[1:])
        if not all(each.moved for each in term.factors):
            self._observed = model.at_rest(edges[:-1], edges[1:])

    def _moving(self, factors: Sequence[Factor], values: Values) -> Floats:
        return self._at_rest.product([each for each in factors if each.moved], values)

    def _seen(
        self, emitted: Floats, passed: Floats, factors: Sequence[Factor], values: Values
    ) -> Floats:
        """Slide the moving factors' product to the observed bins, and multiply by the others."""
        shifts = np.log((1 + np.ravel(values[REDSHIFT.name])) / self._least) / self._step
        photons = slid(emitted, passed, shifts, self._width)
        still = [each for each in factors if not each.moved]
        return photons * self._observed.product(still, values) if still else photons

    def fold(self, values: Values, groups: slice, fluxes: bool) -> tuple[Floats, Floats | None]:
        """The counts in these groups of channels, and if wanted a column for each of the fluxes."""
        term = self._term
        dilation = (
            1 / (1 + np.reshape(values[REDSHIFT.name], (-1, 1))) if term.emission.moved else 1
        )
        emitted = self._moving(term.emitting, values)
        photons = self._seen(emitted, self._moving(term.absorbers, values), term.factors, values)
        counts = np.maximum(photons @ self._matrix[:, groups], 0.0) * dilation
        if not fluxes:
            return counts, None
        if self._has_own_column:
            values = self._at_rest.cleared(values)
            emitted = self._moving(term.emitting, values)
        unabsorbed = self._seen(emitted, self._moving((), values), term.emitting, values)
        both = np.broadcast_arrays(photons @ self._ergs[0], unabsorbed @ self._ergs[1])
        return counts, np.abs(np.column_stack(both)) * dilation
