"""The model as a sum of spectra with free amplitudes, and the quantities that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Mask
from faintfit.engines.general.space import Space
from faintfit.engines.quantities import spectrum_key
from faintfit.forward.folding import NOTHING
from faintfit.forward.term_spectra import GroupedChannels, TabulatedTerm, term_spectra
from faintfit.models.components.built_in import REDSHIFT
from faintfit.models.flux import Fluxes, luminosity_factors
from faintfit.models.model import constant_name
from faintfit.models.parameter import Range
from faintfit.models.terms import AMOUNTS


@dataclass(frozen=True, eq=False)
class Part:
    """Terms with one amplitude: a single term, or those whose norms are tied."""

    name: str  # of its norm
    terms: Mapping[int, float]  # each one's index, and its norm where the part's is 1
    norms: Range
    axes: Mask  # those that change it


@dataclass(frozen=True)
class Quantity:
    """One of the `AMOUNTS` or an extra, of one term or all, as one spectrum sees it."""

    name: str
    kind: str
    term: int | None = None
    spectrum: int = 0


class Mixture:
    """With `luminous`, the luminosity follows a free redshift and is a quantity of its own."""

    def __init__(
        self, channels: GroupedChannels, space: Space, fluxes: Fluxes, luminous: bool, exact: bool
    ) -> None:
        self.channels, self.space, self.fluxes, self.luminous = channels, space, fluxes, luminous
        folding = channels.folding
        self._model, self._terms = folding.model, term_spectra(channels, fluxes, exact)
        self.tabulated = [isinstance(each, TabulatedTerm) for each in self._terms]
        spectra = len(folding.selections) if self._model.constants else 1
        self.constants = [constant_name(spectrum) for spectrum in range(1, spectra)]
        self.parts = [
            self._part(norm) for norm in space.parameters.norms if norm not in space.parameters.ties
        ]
        self.quantities = self._list_quantities(spectra)
        kinds = [*AMOUNTS, *(each.name for each in fluxes.extras)]
        self._kinds = np.array([kinds.index(each.kind) for each in self.quantities])
        self._spectra = np.array([each.spectrum for each in self.quantities])
        self._counted = np.array(
            [
                [each.term in (None, term) for each in self.quantities]
                for term in range(len(self._terms))
            ]
        )
        self._area = luminosity_factors(self._model.redshifts) if luminous else None

    def on(self, channels: GroupedChannels) -> "Mixture":
        """The same model in other groups of the channels."""
        return Mixture(channels, self.space, self.fluxes, self.luminous, not any(self.tabulated))

    def _part(self, norm: str) -> Part:
        parameters, terms, names = self.space.parameters, {}, list(self.constants)
        if self._model.redshift_is_free:
            names.append(REDSHIFT.name)
        for index, term in enumerate(self._model.terms):
            if parameters.leader(term.norm) == norm:
                terms[index] = parameters.tie_of(term.norm).factor
                names += term.names
        leaders = set(map(parameters.leader, names))
        axes = np.array([name in leaders for name in self.space.names], bool)
        return Part(norm, terms, parameters.all[norm].bounds, axes)

    def _list_quantities(self, spectra: int) -> list[Quantity]:
        kinds, terms = AMOUNTS if self.luminous else AMOUNTS[:-1], self._model.terms
        if len(terms) == 1:
            found = [Quantity(kind, kind, 0) for kind in kinds]
        else:
            found = [Quantity(kind, kind) for kind in kinds if kind != "norm"]
            for index, term in enumerate(terms):
                found += [Quantity(kind + term.number, kind, index) for kind in kinds]
        for spectrum in range(1, spectra):
            found += [Quantity(spectrum_key(it, spectrum), it, None, spectrum) for it in kinds[2:]]
        for extra in self.fluxes.extras:
            owner = None if extra.term is None else terms.index(extra.term)
            found.append(Quantity(extra.name, extra.name, owner))
        return found

    def _constants_at(self, values: Mapping[str, Any], size: int) -> Floats:
        """(points, spectra)"""
        constants = np.ones((size, 1 + len(self.constants)))
        for spectrum, name in enumerate(self.constants, 1):
            constants[:, spectrum] = values[name]
        return constants

    def evaluate(
        self, part: Part, points: Floats, shares: Floats, quantities: bool
    ) -> tuple[Floats, Floats | None]:
        """Fill in the part's `shares` of its counts at each point, and give its counts at norm 1.

        With `quantities`, also (points, quantities): each one's value for one count of this part.
        """
        values = self.space.values(points, part.axes)
        constants = self._constants_at(values, len(points))
        amounts = {}
        if len(part.terms) == 1 and not self.constants:
            (term,) = part.terms
            amounts[term] = self._terms[term](values, shares, quantities)
            totals = amounts[term][:, 0]
        else:
            own, shares[:] = np.empty_like(shares), 0.0
            for term, norm in part.terms.items():
                amounts[term] = norm * self._terms[term](values, own, quantities)
                own *= amounts[term][:, :1]
                if self.constants:
                    own *= constants[:, self.channels.spectrum]
                amounts[term][:, 0] = own.sum(axis=1)
                shares += own
            totals = np.maximum(shares.sum(axis=1), NOTHING)
            shares /= totals[:, None]
        if not quantities:
            return totals, None
        area = 0.0 if self._area is None else self._area(values[REDSHIFT.name])
        per_norm = np.zeros((len(points), len(self.quantities)))
        for term, norm in part.terms.items():
            counts, flux, unabsorbed, *extras = amounts[term].T
            norms = np.full(len(points), norm)
            kinds = np.column_stack([counts, norms, flux, unabsorbed, unabsorbed * area, *extras])
            per_norm += kinds[:, self._kinds] * self._counted[term]
        return totals, per_norm * constants[:, self._spectra] / totals[:, None]

    def spectra(self, points: Floats, amplitudes: Floats) -> Floats:
        """(points, channels) source counts."""
        shares, counts = np.zeros((2, len(points), len(self.channels)))
        for part, amplitude in zip(self.parts, amplitudes.T, strict=True):
            self.evaluate(part, points, shares, False)
            counts += amplitude[:, None] * shares
        return counts

    def per_count(self, points: Floats) -> Floats:
        """(points, parts, quantities)"""
        shares = np.empty((len(points), len(self.channels)))
        found: Any = [self.evaluate(part, points, shares, True)[1] for part in self.parts]
        return np.stack(found, axis=1)
