"""One spectrum that many sources share, each at its own redshift and behind its own column."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.flags import Caution
from faintfit.models.binned import BinnedModel
from faintfit.models.components.absorption import galactic_transmission
from faintfit.models.model import Model
from faintfit.models.parameter import Range
from faintfit.models.terms import Factor

_THIN_COLUMN = 1e-3  # 10²² cm⁻², which lets some light pass at every energy


@dataclass(frozen=True, eq=False)
class Sightlines:
    """How each source is seen. Arrays have an entry for each source.

    Attributes:
        stretches: its 1 + z, over that of the model.
        columns: its Galactic column.
        shares: its share of the mean flux, if all light were counted. They add up to 1.
    """

    stretches: Floats
    columns: Floats
    shares: Floats


@dataclass(frozen=True)
class MeanModel(Model):
    """The model of a stack, whose summed response holds each source's redshift and column.

    Its own `redshift` is the frame of that response's energies, and its `nh_galactic` is only
    for the record. Its fluxes are means over the `sightlines`, each in the observer's frame.
    """

    sightlines: Sightlines = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.allclose(self.sightlines.stretches, 1.0, rtol=1e-4, atol=0):
            return
        for each in self.factors:
            if not (each.redshifted or self._is_neutral(each)):
                raise InputError(
                    f"model: {each.written} stays at redshift 0, which a stack of several "
                    "redshifts cannot fit. Name its z form or, for the Galaxy's column, give "
                    "--nh-galactic and leave its parameter alone."
                )

    def _is_neutral(self, factor: Factor) -> bool:
        """Whether this factor is the same at all energies."""
        is_off = bool(factor.switch) and self.parameters.all[factor.switch].held == 0
        return is_off or factor.component.is_flat or factor == self.galactic_factor

    def __hash__(self) -> int:
        return super().__hash__()

    @classmethod
    def of(cls, model: Model, sightlines: Sightlines, **changes: Any) -> "MeanModel":
        """Return `model`, with these `changes`, as it is seen along the sightlines."""
        given = {each.name: getattr(model, each.name) for each in fields(Model) if each.init}
        return cls(**given | changes, sightlines=sightlines)

    def on_grid(self, energy_lo: Floats, energy_hi: Floats) -> BinnedModel:
        """The model without the Galaxy, as the response holds each source's own column."""
        binned = super().on_grid(energy_lo, energy_hi)
        binned.leave_out_the_galaxy(self.galactic_factor)
        return binned

    def reach(self, band: Range) -> Range:
        """Return the model's energies that some source shows in this observed band."""
        stretches = self.sightlines.stretches
        return band[0] * float(stretches.min()), band[1] * float(stretches.max())

    def table_cautions(self, bands: Mapping[str, Range]) -> Iterator[Caution]:
        """Warn of each table that ends inside one of these observed bands, for any source."""
        return super().table_cautions({name: self.reach(it) for name, it in bands.items()})

    def _galactic_depths(self, edges: Floats) -> Floats:
        """Return the optical depth of a unit column in each observed bin."""
        thin = galactic_transmission(self.galactic_absorber, edges[:-1], edges[1:], _THIN_COLUMN)
        return -np.log(np.maximum(thin, 1e-300)) / _THIN_COLUMN

    def seen_in(self, edges: Floats) -> tuple[Floats, Floats]:
        """Return the model's edges that feed observed bins of equal width in ln E, and how.

        The matrix takes the energy in each of the model's bins to the mean that arrives in each
        observed one.
        """
        lines, size, step = self.sightlines, len(edges) - 1, math.log(edges[1] / edges[0])
        shifts = np.log(lines.stretches / lines.stretches.min()) / step
        own = np.arange(size + int(shifts.max()) + 2)
        matrix, seen = np.zeros((len(own) - 1, size)), np.arange(size)
        depths = self._galactic_depths(edges)
        for shift, column, share in zip(shifts, lines.columns, lines.shares, strict=True):
            passed, part = share * np.exp(-column * depths), shift % 1
            matrix[seen + int(shift), seen] += passed * (1 - part)
            matrix[seen + int(shift) + 1, seen] += passed * part
        return edges[0] * lines.stretches.min() * np.exp(step * own), matrix

    def seen_shares(self, band: Range, lo: Floats, hi: Floats) -> tuple[Floats, Floats]:
        """Return the mean share of each bin's energy that arrives in the observed `band`.

        The first array is for the light that passes the Galaxy, and the second for all light.
        """
        edges = np.geomspace(*band, math.ceil(1000 * math.log(band[1] / band[0])) + 2)
        depths = self._galactic_depths(edges)
        energies, centres = np.sqrt(edges[:-1] * edges[1:]), np.sqrt(lo * hi)
        passed, whole = np.zeros((2, len(lo)))
        lines = self.sightlines
        for stretch, column, share in zip(
            lines.stretches, lines.columns, lines.shares, strict=True
        ):
            inside = np.minimum(hi, band[1] * stretch) - np.maximum(lo, band[0] * stretch)
            seen = share * np.maximum(inside, 0.0) / (hi - lo)
            whole += seen
            passed += seen * np.exp(-column * np.interp(centres / stretch, energies, depths))
        return passed, whole
