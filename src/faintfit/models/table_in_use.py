"""A table as one model uses it: which energies it covers, and whether it absorbs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from faintfit.flags import Caution, Flag
from faintfit.models.parameter import Parameter, Range
from faintfit.models.table_component import TableComponent
from faintfit.models.terms import Factor

# As nH2, N_H, logNHtor, lognh_los, Ncol, column and tau_abs are, and inhom is not.
_COLUMN_NAME = re.compile(r"(?:^|_|l(?:o?g|n)(?:10)?)n_?h|^n_?col|column|(?:^|_)abs", re.IGNORECASE)
_OCTAVES = 0.1 * 2.0 ** np.arange(8)  # keV
# From one octave's photons to the next's. Those of a black body rise at most fourfold.
_STEEPEST_RISE = 16.0
_NEGLIGIBLE = 1e-3  # of the photons in the brightest octave


@dataclass(frozen=True)
class TableInUse:
    """One table in a model, with the `parameters` and `redshifts` of the whole model."""

    table: TableComponent
    factor: Factor
    parameters: Mapping[str, Parameter]
    redshifts: Range

    @property
    def _observed_energies(self) -> Range:
        bounds = [self.parameters[name].bounds for name in self.factor.names]
        first, last = self.table.energies_covered(bounds)
        return first / (1 + self.redshifts[0]), last / (1 + self.redshifts[1])

    def bands_missed(self, bands: Mapping[str, Range]) -> list[str]:
        """Describe those of the observed `bands` that reach beyond the table."""
        first, last = self._observed_energies
        return [
            f"the {what} ({low:g}–{high:g} keV)"
            for what, (low, high) in bands.items()
            if low < first * 0.999 or high > last * 1.001
        ]

    @property
    def tabulated(self) -> tuple[str, ...]:
        """The model's names for the parameters in the file, which leaves out Escale."""
        return self.factor.names[: -1 if self.table.file.takes_scale else None]

    @property
    def columns(self) -> list[str]:
        """The parameters that are called like a column of gas, and are not held at 0."""
        held_at_zero = (0.0, 0.0)
        return [
            name
            for name in self.tabulated
            if _COLUMN_NAME.search(name) and self.parameters[name].bounds != held_at_zero
        ]

    def is_cut_off(self) -> bool:
        """Whether its emission can rise with energy more steeply than any unabsorbed continuum.

        Each parameter is tried at both its bounds, with the others at their initial values.
        """
        own = [self.parameters[name] for name in self.factor.names]
        bounds = [each.bounds for each in own]
        first, last = self.table.energies_covered(bounds)
        edges = _OCTAVES[(first <= _OCTAVES) & (last >= _OCTAVES)]
        if len(edges) < 3:
            return False
        initial = [each.trial_value for each in own]
        points = np.tile(np.array(initial)[:, None], 2 * len(own))
        for index, ends in enumerate(bounds):
            points[index, 2 * index : 2 * index + 2] = ends
        photons = self.table.on_grid(edges[:-1], edges[1:], bounds)(*points)
        is_bright = photons > _NEGLIGIBLE * photons.max(axis=1, keepdims=True)
        return bool((is_bright[:, 1:] & (photons[:, 1:] > _STEEPEST_RISE * photons[:, :-1])).any())

    def too_short(self, consequence: str, remedy: str = "") -> Caution:
        first, last = self._observed_energies
        text = f"{self.table} covers only {first:.4g} to {last:.4g} keV as observed, {consequence}."
        return Caution(
            Flag.TABLE_TOO_SHORT, f"{text} {self.table.beyond_its_ends} {remedy}".strip()
        )
