"""Photoelectric absorption, from cross sections tabulated from XSPEC's models."""

from collections.abc import Callable

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.packaged_tables import packaged_table
from faintfit.stats.kernels.exponentials import LEAST_LOGARITHM, exponentiate

ABSORBERS = ("tbabs", "phabs", "wabs")  # those that --absorber may name
LYMAN_EDGE = 0.0136  # keV; the tables start here
# keV; where the polynomials of Morrison & McCammon (1983) meet
WABS_EDGES = (0.1, 0.284, 0.4, 0.532, 0.707, 0.867, 1.303, 1.84, 2.471, 3.21, 4.038, 7.111, 8.331)


def cross_section(absorber: str, energies: Floats) -> Floats:
    """Optical depth of 10²² hydrogen atoms/cm².

    Some responses start at 0 keV. Below the Lyman edge the gas is kept opaque, so that a steep
    spectrum cannot leak through there. Above the table the depth falls as E⁻³.
    """
    table = packaged_table("absorption")
    knots, scaled = table[f"{absorber}_energy"], table[f"{absorber}_depth_e3"]
    # In single precision, as in XSPEC, so that a bin ending on an edge takes the same side of it.
    energies = energies.astype(np.float32).astype(float)
    return np.interp(energies, knots, scaled) / np.maximum(energies, knots[0]) ** 3


def transmission_of(absorber: str, lo: Floats, hi: Floats) -> Callable[[Floats], Floats]:
    """A function from columns to the (columns, bins) transmission, sampled as XSPEC samples it."""
    if absorber == "wabs":
        return _Wabs(lo, hi)
    return _MeanDepth(absorber, lo, hi)


def galactic_transmission(absorber: str, lo: Floats, hi: Floats, column: float) -> Floats:
    """Return the share of the light in each bin that passes this column at redshift 0."""
    return transmission_of(absorber, lo, hi)(np.array([column]))[0]


class _MeanDepth:
    """The transmission of all absorbers but wabs, from the mean cross section at a bin's ends."""

    def __init__(self, absorber: str, lo: Floats, hi: Floats) -> None:
        self._depth = (cross_section(absorber, lo) + cross_section(absorber, hi)) / 2

    def __call__(self, columns: Floats) -> Floats:
        passed = np.multiply.outer(-np.asarray(columns, float), self._depth)
        opaque = passed < LEAST_LOGARITHM
        exponentiate(passed.reshape(-1, len(self._depth)))
        np.putmask(passed, opaque, 0.0)
        return passed


class _Wabs:
    """The transmission of wabs, averaged over the ends of each part of a bin cut at its edges."""

    def __init__(self, lo: Floats, hi: Floats) -> None:
        edges = np.array([0.0, *WABS_EDGES, np.inf])
        first = np.searchsorted(edges, lo, side="right") - 1
        parts = np.maximum(np.searchsorted(edges, hi) - first, 1)
        self._starts = np.cumsum(parts) - parts
        bins = np.repeat(np.arange(len(lo)), parts)
        stretch = first[bins] + np.arange(len(bins)) - self._starts[bins]
        # The margin keeps each sample on its own side of an edge.
        inside = edges[stretch] * (1 + 2e-5), edges[stretch + 1] * (1 - 2e-5)
        self._depths = [cross_section("wabs", np.clip(end[bins], *inside)) for end in (lo, hi)]
        widths = np.minimum(hi[bins], edges[stretch + 1]) - np.maximum(lo[bins], edges[stretch])
        split = parts[bins] > 1
        self._weights = np.divide(widths, (hi - lo)[bins], out=np.ones(len(bins)), where=split) / 2

    def __call__(self, columns: Floats) -> Floats:
        at_lo, at_hi = (np.exp(np.multiply.outer(-columns, depth)) for depth in self._depths)
        passed = np.add.reduceat((at_lo + at_hi) * self._weights, self._starts, axis=1)
        return np.minimum(passed, 1.0)


class PartialCovering:
    """The transmission of an `absorber` in front of a fraction of the source."""

    def __init__(self, absorber: str, lo: Floats, hi: Floats) -> None:
        self._covered = transmission_of(absorber, lo, hi)

    def __call__(self, columns: Floats, fractions: Floats) -> Floats:
        return fractions[:, None] * self._covered(columns) + (1 - fractions[:, None])
