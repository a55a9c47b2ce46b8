"""AtomDB's emissivities, by temperature and element, in a form that is quick to bin."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.models.abundances import ELEMENTS

CELL_WIDTH = 1e-3  # keV; the resolution of AtomDB's own pseudo-continuum


class Rows(NamedTuple):
    """Points (x, y) in rows of unequal length: one for each temperature and, within it, element."""

    starts: Ints
    x: Floats
    y: Floats

    def scaled(self, node: int, scales: Floats) -> tuple[Floats, Floats]:
        """The points of all elements at one temperature, each times its element's scale."""
        starts = self.starts[node * len(ELEMENTS) : (node + 1) * len(ELEMENTS) + 1]
        part = slice(starts[0], starts[-1])
        return self.x[part], self.y[part] * np.repeat(scales, np.diff(starts))


@dataclass(frozen=True, eq=False)
class PlasmaTable:
    """Emission at XSPEC's norm 1 and solar abundances. Energies are in keV."""

    version: str
    temperatures: Floats
    energy_range: tuple[float, float]
    continuum: Rows  # energy, photons/cm²/s/keV; linear between the points
    lines: Rows  # energy, photons/cm²/s
    cells: Rows  # pseudo-continuum and weak lines: index of a cell from 0 keV, photons/cm²/s

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {
            "version": np.array(self.version),
            "temperatures": self.temperatures,
            "energy_range": np.array(self.energy_range),
        }
        for part in ("continuum", "lines", "cells"):
            arrays |= {f"{part}_{key}": a for key, a in getattr(self, part)._asdict().items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "PlasmaTable":
        def rows(part: str) -> Rows:
            return Rows(*(arrays[f"{part}_{key}"] for key in Rows._fields))

        lowest, highest = arrays["energy_range"].tolist()
        return cls(
            version=str(arrays["version"]),
            temperatures=arrays["temperatures"],
            energy_range=(lowest, highest),
            continuum=rows("continuum"),
            lines=rows("lines"),
            cells=rows("cells"),
        )


class Polyline:
    """A density that is linear between its points and zero outside them."""

    def __init__(self, energies: Floats, density: Floats) -> None:
        self._energies = np.asarray(energies, dtype=float)
        self._density = np.asarray(density, dtype=float)
        areas = np.diff(self._energies) * (self._density[1:] + self._density[:-1]) / 2
        self._above = sums_from_the_top(areas)

    @classmethod
    def sum_of(cls, energies: Floats, density: Floats) -> "Polyline":
        """The sum of curves that span the same energies, given one after another."""
        energies = energies.astype(float)
        widths = np.diff(energies)
        slopes = np.divide(np.diff(density), widths, out=np.zeros_like(widths), where=widths > 0)
        # Walking down from the top, each point changes the sum's slope and may add a step.
        bends = -np.diff(slopes, prepend=0.0, append=0.0)
        last = np.append(widths < 0, True)
        steps = np.where(last, density, 0.0)
        steps[:-1] -= np.where(widths == 0, np.diff(density), 0.0)
        order = np.argsort(energies, kind="stable")
        knots = energies[order]
        falls = sums_from_the_top(bends[order])[1:-1] * np.diff(knots)
        return cls(knots, sums_from_the_top(steps[order])[:-1] - sums_from_the_top(falls))

    def integral_above(self, energies: Floats) -> Floats:
        energies = np.clip(energies, self._energies[0], self._energies[-1])
        upper = np.searchsorted(self._energies, energies)
        mean = (np.interp(energies, self._energies, self._density) + self._density[upper]) / 2
        return self._above[upper] + (self._energies[upper] - energies) * mean


def sums_from_the_top(values: Floats) -> Floats:
    """The sum of values[i:] for each i, followed by a zero.

    Spectra fall by many decades with energy. Summed from below, their tails would be rounded away.
    """
    return np.append(np.cumsum(values[::-1])[::-1], 0.0)
