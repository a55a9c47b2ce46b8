"""APEC: mix the elements of a plasma table, and integrate the mixture over energy bins."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from faintfit.arrays import Floats
from faintfit.files import PathLike
from faintfit.formats.file_identity import file_identity
from faintfit.models.abundances import AbundanceChoice
from faintfit.models.components import atomdb
from faintfit.models.components.parameters import PLASMA_KT
from faintfit.models.components.plasma_table import (
    CELL_WIDTH,
    PlasmaTable,
    Polyline,
    sums_from_the_top,
)
from faintfit.models.expression import BinnedComponent, Component
from faintfit.models.interpolation import bracketing, linear_weights, shared_edges
from faintfit.models.packaged_tables import packaged_table
from faintfit.models.parameter import Parameter, Range, Sampling
from faintfit.models.sizes import emission_measure


def plasma_table(folder: PathLike | None) -> PlasmaTable:
    """The table of the AtomDB release in `folder`, or the packaged one."""
    if folder is None:
        return _packaged()
    coco, line = atomdb.find_release(folder)
    return _derived(coco.absolute(), line.absolute(), (file_identity(coco), file_identity(line)))


@cache
def _packaged() -> PlasmaTable:
    return PlasmaTable.from_arrays(packaged_table("apec"))


@lru_cache(maxsize=2)
def _derived(coco: Path, line: Path, _identities: Hashable) -> PlasmaTable:
    return atomdb.derive_table(coco, line)


class _Mixture:
    """The spectrum of all elements together at one of the table's temperatures."""

    def __init__(self, table: PlasmaTable, node: int, scales: Floats) -> None:
        self._continuum = Polyline.sum_of(*table.continuum.scaled(node, scales))

        energies, photons = table.lines.scaled(node, scales)
        order = np.argsort(energies)
        self._line_energies = energies[order].astype(float)
        self._lines_above = sums_from_the_top(photons[order])

        cells, photons = table.cells.scaled(node, scales)
        in_cells = np.bincount(cells.astype(np.intp), photons).astype(float)
        self._cells_above = sums_from_the_top(in_cells)
        self._cell_edges = CELL_WIDTH * np.arange(len(self._cells_above))

    def photons_above(self, energies: Floats) -> Floats:
        return (
            self._continuum.integral_above(energies)
            + self._lines_above[np.searchsorted(self._line_energies, energies)]
            + np.interp(energies, self._cell_edges, self._cells_above)
        )


@lru_cache(maxsize=256)
def _mixture(table: PlasmaTable, node: int, scales: tuple[float, ...]) -> _Mixture:
    return _Mixture(table, node, np.array(scales))


class Plasma:
    """Photons in fixed rest-frame bins, linear in kT between the table's temperatures."""

    def __init__(
        self,
        table: PlasmaTable,
        scales: tuple[float, ...],
        bounds: tuple[float, float],
        energy_lo: Floats,
        energy_hi: Floats,
    ) -> None:
        used = bracketing(table.temperatures, bounds)
        self.nodes = table.temperatures[used]
        edges, lower, upper = shared_edges(energy_lo, energy_hi)
        above = np.array(
            [
                _mixture(table, node, scales).photons_above(edges)
                for node in range(used.start, used.stop)
            ]
        )
        self._photons = np.maximum(above[:, lower] - above[:, upper], 0.0)

    def __call__(self, temperatures: Floats) -> Floats:
        nodes = self.nodes
        # The margin forgives a bound that went through a logarithm and back.
        if np.any((temperatures < nodes[0] * (1 - 1e-6)) | (temperatures > nodes[-1] * (1 + 1e-6))):
            raise ValueError(f"kT outside {nodes[0]:g}–{nodes[-1]:g} keV, the range binned")
        used, weights = linear_weights(nodes, temperatures)
        return weights @ self._photons[used]


@lru_cache(maxsize=32)
def _plasma(
    table: PlasmaTable, scales: tuple[float, ...], bounds: Range, lo: bytes, hi: bytes
) -> Plasma:
    return Plasma(table, scales, bounds, np.frombuffer(lo), np.frombuffer(hi))


@dataclass(frozen=True)
class PlasmaComponent(Component):
    """An APEC plasma. Its parameters are its `temperature`, and then any that scale elements."""

    choice: AbundanceChoice = field(default=AbundanceChoice(), repr=False)
    norm_meaning = "10⁻¹⁴ ∫nₑn_H dV / 4πD², cgs"
    takes_redshift = True
    size = emission_measure(1e14)

    @property
    def additive(self) -> bool:
        return True

    @property
    def norm_unit(self) -> str:
        return "1e14 cm-5"

    @property
    def temperature(self) -> Parameter:
        nodes = tuple(plasma_table(self.choice.atomdb).temperatures.tolist())
        sampling = Sampling(logarithmic=True, resolution=0.2, nodes=nodes, linear=True)
        return replace(PLASMA_KT, limits=(nodes[0], nodes[-1]), sampling=sampling)

    def with_abundances(self, choice: AbundanceChoice) -> Component:
        return replace(self, choice=choice)

    def mixed(
        self,
        scales: Callable[..., tuple[float, ...]],
        lo: Floats,
        hi: Floats,
        bounds: Sequence[Range],
    ) -> BinnedComponent:
        """The plasma on a grid. `scales` gives each element's, and is linear in its arguments."""
        table, least = plasma_table(self.choice.atomdb), [low for low, _ in bounds[1:]]

        def plasma(values: Sequence[float]) -> Plasma:
            return _plasma(table, scales(*values), bounds[0], lo.tobytes(), hi.tobytes())

        poorest = plasma(least)
        richer = {
            index: (plasma([*least[:index], high, *least[index + 1 :]]), high - low)
            for index, (low, high) in enumerate(bounds[1:])
            if low < high
        }

        def photons(temperatures: Floats, *values: Floats) -> Floats:
            total = base = poorest(temperatures)
            for index, (richest, span) in richer.items():
                share = ((values[index] - least[index]) / span)[:, None]
                total = total + share * (richest(temperatures) - base)
            return np.maximum(total, 0.0) if richer else total

        return photons
