"""The model as a sum of spectra with free amplitudes, and the quantities that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.engines.general.space import Space
from faintfit.engines.quantities import MEAN, spectrum_key
from faintfit.forward.term_spectra import (
    ComputedTerm,
    FoldedTerm,
    TermSpectra,
    refined_spectra,
    term_spectra,
)
from faintfit.forward.timed_cells import Cells, TimedCells
from faintfit.models.components.parameters import REDSHIFT
from faintfit.models.flux import Fluxes, luminosity_factors
from faintfit.models.parameter import Range
from faintfit.models.parameter_set import ParameterSet
from faintfit.models.terms import AMOUNTS
from faintfit.stats.kernels.mixtures import Blocks

CONSTANT = "constant"


@dataclass(frozen=True, eq=False)
class Amplitude:
    """An unknown that is solved for, and not searched: a constant, or the counts of one norm.

    Norms that are tied have one amplitude. Its counts are those for solved constants of 1.
    """

    name: str
    bounds: Range  # of the norm or the constant
    serves: Mask  # (blocks, terms)
    is_constant: bool = False


@dataclass(frozen=True)
class Quantity:
    """One of the `AMOUNTS`, an extra or a constant, of one term or all, in one block or all.

    Over all blocks, counts are added up and fluxes are averaged.
    """

    name: str
    kind: str
    term: int | None = None
    block: int | None = 0


@dataclass(frozen=True, eq=False)
class Measures:
    """The quantities at some points, and the counts from which they follow."""

    values: Floats  # (points, quantities)
    counts: Floats  # (points, blocks, terms)
    per_amplitude: Floats  # (points, blocks, terms, kinds), of which the first is the counts


def _unknowns(
    channels: Cells, parameters: ParameterSet, solved: Sequence[str]
) -> tuple[Floats, list[Amplitude], Blocks]:
    """Each norm's factor on its leader as (blocks, terms), the amplitudes, and where they act.

    The `solved` constants stand before the norms that they share, which suits the kernel.
    """
    terms, blocks = channels.folding.model.terms, range(channels.blocks)
    ties = [[parameters.tie_of(parameters.name_in(it.norm, at)) for it in terms] for at in blocks]
    leaders = np.array([[tie.leader for tie in own] for own in ties])
    constants = ["", *parameters.constants] if solved else [""] * len(blocks)
    scaling = np.repeat(np.array(constants)[:, None], len(terms), axis=1)
    amplitudes = [Amplitude(it, parameters.all[it].bounds, scaling == it, True) for it in solved]
    for norm in (each for each in parameters.norms if each not in parameters.ties):
        amplitudes.append(Amplitude(norm, parameters.all[norm].bounds, leaders == norm))
    place = {each.name: index for index, each in enumerate(amplitudes)}
    layout = Blocks(
        channels.block_starts,
        channels.block_spectra,
        np.array([[place[name] for name in own] for own in leaders]),
        np.array([place.get(name, -1) for name in constants]),
    )
    return np.array([[tie.factor for tie in own] for own in ties]), amplitudes, layout


class Mixture:
    """A model's terms in groups of channels, as functions of a point of the `space`.

    If it is `luminous`, the luminosity follows a free redshift and is a quantity of its own. If it
    is `exact`, nothing is tabulated. `terms` are those of another mixture of the same channels.
    """

    def __init__(
        self,
        channels: Cells,
        space: Space,
        fluxes: Fluxes,
        luminous: bool,
        exact: bool,
        terms: Sequence[TermSpectra] = (),
    ) -> None:
        self.channels, self.space, self.fluxes, self.luminous = channels, space, fluxes, luminous
        self._model, parameters = channels.folding.model, space.parameters
        self._spectral = channels.spectral if isinstance(channels, TimedCells) else channels
        self._terms = terms or term_spectra(self._spectral, fluxes, exact)
        self.is_exact = all(isinstance(each, FoldedTerm) for each in self._terms)
        self.is_slow = any(isinstance(each, ComputedTerm) for each in self._terms)
        self._area = luminosity_factors(self._model.redshifts) if luminous else None
        always = [REDSHIFT.name] * self._model.redshift_is_free
        self._names = [[*term.names, *always] for term in self._model.terms]
        self._links = {
            name: space.links(parameters.names_of(name)) for own in self._names for name in own
        }
        solved = [name for name in parameters.untied_constants if name not in space.names]
        given = [None, *(None if name in solved else name for name in parameters.constants)]
        self._given_constants = space.links(given)

        self._tie_factors, self.amplitudes, self.blocks = _unknowns(channels, parameters, solved)
        # (blocks, terms, axes): whether the axis changes that term in that block
        self.changes = np.zeros((channels.blocks, len(self._terms), len(space)), bool)
        for term, names in enumerate(self._names):
            for links in (*map(self._links.__getitem__, names), self._given_constants):
                self.changes[:, term] |= links.axes[:, None] == np.arange(len(space))
        self.touched: Mask = np.asarray(self.changes.any(axis=1))  # (blocks, axes)
        self.is_norm = np.array([not each.is_constant for each in self.amplitudes])
        self.quantities = self._list_quantities()
        self._kinds = [*AMOUNTS, *(each.name for each in fluxes.extras), CONSTANT]

    def on(self, channels: Cells) -> "Mixture":
        """Rebuild the mixture for another grouping of the detector's channels."""
        return Mixture(channels, self.space, self.fluxes, self.luminous, self.is_exact)

    def over(self, space: Space) -> "Mixture":
        """Rebuild the mixture on another parameter space, reusing its terms' spectra."""
        return Mixture(self.channels, space, self.fluxes, self.luminous, False, self._terms)

    def refined(self, low: Floats, high: Floats) -> "Mixture":
        """Rebuild the mixture with finer tables of spectra between the corners `low` and `high`."""
        corners = self.space.axis_values(np.array([low, high]))
        values = {name: links.follow(corners) for name, links in self._links.items()}
        near = {name: (float(it.min()), float(it.max())) for name, it in values.items()}
        terms = refined_spectra(self._terms, self._spectral, self.fluxes, near)
        return Mixture(self.channels, self.space, self.fluxes, self.luminous, False, terms)

    def _list_quantities(self) -> list[Quantity]:
        terms, parameters = self._model.terms, self.space.parameters
        fluxes = AMOUNTS[2:] if self.luminous else AMOUNTS[2:-1]
        found = []
        for index, number in ({None: ""} | {i: it.number for i, it in enumerate(terms)}).items():
            if index is None and len(terms) == 1:
                continue
            found.append(Quantity(f"n_src{number}", "n_src", index, None))
            norms = () if index is None else parameters.names_of(terms[index].norm)
            found += [Quantity(name, "norm", index, block) for block, name in enumerate(norms)]
            found += [Quantity(kind + number, kind, index) for kind in fluxes]
        for block in range(
            1, self.channels.blocks if parameters.copies or parameters.constants else 1
        ):
            found += [Quantity(spectrum_key(kind, block), kind, None, block) for kind in fluxes]
            if (constant := self.blocks.constants[block]) >= 0:
                found.append(Quantity(self.amplitudes[constant].name, CONSTANT, None, block))
        if self.channels.folding.is_in_blocks:
            found += [Quantity(kind + MEAN, kind, None, None) for kind in fluxes]
        for extra in self.fluxes.extras:
            owner = None if extra.term is None else terms.index(extra.term)
            found.append(Quantity(extra.name, extra.name, owner))
        return found

    @cached_property
    def kinds(self) -> Ints:
        """Each quantity's place along the last axis of what `fold` gives."""
        return np.array([self._kinds.index(each.kind) for each in self.quantities])

    @cached_property
    def summed(self) -> Floats:
        """The weight with which each term adds to each quantity, as (quantities, blocks, terms)."""
        summed = np.zeros((len(self.quantities), *self.blocks.owners.shape))
        exposures = np.array([it.observation.exposure for it in self.channels.folding.selections])
        for own, each in zip(summed, self.quantities, strict=True):
            own[tuple(slice(None) if it is None else it for it in (each.block, each.term))] = 1.0
            if each.block is None and each.kind != "n_src":
                own *= exposures[:, None] / exposures.sum()
        return summed

    def fold(self, term: int, values: Floats, shares: Floats | None, quantities: bool) -> Floats:
        """Fill in one term's `shares` for rows of the axes' `values`, if they are wanted.

        Returns (rows, blocks, kinds), where the leading norm and any solved constant are 1. The
        first kind is the counts, and the others are there only with `quantities`.
        """
        named = {name: self._links[name].follow(values) for name in self._names[term]}
        if isinstance(self.channels, TimedCells):
            given = named, len(values), shares, self.fluxes if quantities else None
            amounts = self.channels.fold(self._terms[term], self._model.terms[term], *given)
        else:
            amounts = self._terms[term](named, len(values), shares, quantities)
        if quantities:
            counts, flux, unabsorbed, *extras = np.moveaxis(amounts, -1, 0)
            area = 0.0 if self._area is None else self._area(named[REDSHIFT.name])
            ones = np.ones(counts.shape)
            kinds = [counts, ones, flux, unabsorbed, unabsorbed * area, *extras, 0 * ones]
            amounts = np.stack(kinds, axis=-1)
        scale = self._tie_factors[:, term] * self._given_constants.follow(values)
        return (amounts if quantities else amounts[..., :1]) * scale[..., None]

    @cached_property
    def _owning(self) -> Floats:
        return np.equal.outer(self.blocks.owners.ravel(), range(len(self.amplitudes))).astype(float)

    def totals(self, counts: Floats) -> Floats:
        """Each amplitude's value where its norm or constant is 1, as (points, amplitudes).

        `counts` are (points, blocks, terms), as `fold` gives them.
        """
        totals = counts.reshape(len(counts), len(self._owning)) @ self._owning
        totals[:, self.blocks.constants[self.blocks.constants >= 0]] = 1.0
        return totals

    def folded(self, x: Floats, shares: Floats | None, quantities: bool) -> tuple[Floats, Floats]:
        """Fold all terms. Give (points, blocks, terms, kinds) at amplitudes of 1, and `totals`.

        `shares` is (terms, points, channels).
        """
        values = self.space.axis_values(x)
        each = (
            self.fold(term, values, None if shares is None else shares[term], quantities)
            for term in range(len(self._terms))
        )
        amounts = np.stack(list(each), axis=2)
        totals = self.totals(amounts[..., 0])
        return amounts / totals[:, self.blocks.owners, None], totals

    def _constants(self, amplitudes: Floats) -> Floats:
        constants = self.blocks.constants
        return np.where(constants >= 0, amplitudes[:, constants], 1.0)[..., None]

    def spectra(self, x: Floats, amplitudes: Floats) -> Floats:
        """The source's counts at each point, as (points, channels)."""
        shares = np.empty((len(self._terms), len(x), len(self.channels)))
        counts = self.folded(x, shares, False)[0][..., 0] * amplitudes[:, self.blocks.owners]
        counts = np.repeat(
            counts * self._constants(amplitudes), np.diff(self.blocks.starts), axis=1
        )
        return np.einsum("pck,kpc->pc", counts, shares)

    def measures(self, x: Floats, amplitudes: Floats) -> Measures:
        """Every quantity at these points."""
        units, norms = self.folded(x, None, True)[0], amplitudes[:, self.blocks.owners]
        weights, constants = units[..., 0], self._constants(amplitudes)
        amounts = units * (norms * constants)[..., None]
        units[..., -1] = weights / np.maximum((weights * norms).sum(axis=2, keepdims=True), 1e-30)
        amounts[..., 0, -1] = constants[..., 0]
        values = np.empty((len(x), len(self.quantities)))
        for kind in np.unique(self.kinds):
            summed = self.summed[self.kinds == kind].reshape(-1, len(self._owning))
            values[:, self.kinds == kind] = amounts[..., kind].reshape(len(x), -1) @ summed.T
        return Measures(values, amounts[..., 0], units)

    def same_as(self, other: "Mixture", x: Floats, amplitudes: Floats) -> tuple[Floats, Floats]:
        """The points and amplitudes at which this mixture is another, more constrained one."""
        values, own = other.space.values(x), np.empty((len(x), len(self.space)))
        for index, axis in enumerate(self.space.axes):
            name = (
                axis.name if axis.name in values else self.space.parameters.common_name(axis.name)
            )
            own[:, index] = axis.coordinates(np.asarray(values[name], float))
        counts = other.measures(x, amplitudes).counts
        return np.clip(own, self.space.low, self.space.high), self.totals(counts)

    @cached_property
    def parts(self) -> Ints:
        """The amplitude and the constant of each part: the terms of blocks that scale together."""
        return np.unique(self._scaled_by, axis=0)

    @cached_property
    def _scaled_by(self) -> Ints:
        constants = self.blocks.constants.repeat(len(self._terms))
        return np.column_stack([self.blocks.owners.ravel(), constants])

    @cached_property
    def _in_part(self) -> Floats:
        return np.asarray((self._scaled_by[:, None] == self.parts).all(axis=2), float)

    def by_part(self, values: Floats) -> Floats:
        """Sum (points, blocks, terms) values over each of the `parts`."""
        return values.reshape(len(values), len(self._in_part)) @ self._in_part

    def parts_of(self, measures: Measures, points: Ints, quantities: Ints) -> tuple[Floats, Floats]:
        """The counts that add to one quantity at each of some `points`, and its value a count.

        Both are (points, parts), and 0 for a part that does not add to it.
        """
        own = measures.per_amplitude[points, ..., self.kinds[quantities]] * self.summed[quantities]
        weights = self.by_part(measures.per_amplitude[points, ..., 0])
        per_count = self.by_part(own) / np.maximum(weights, 1e-300)
        return self.by_part(measures.counts[points]) * (per_count > 0), per_count
