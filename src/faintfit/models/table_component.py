"""atable, mtable and etable: an OGIP table model as a component."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from faintfit.arrays import Floats, Ints
from faintfit.errors import InputError
from faintfit.formats.table_model import TableModel, TableParameter, read_table_model
from faintfit.models.expression import BinnedComponent, Component
from faintfit.models.interpolation import Rebinner, cells
from faintfit.models.parameter import Parameter, Range, Sampling
from faintfit.models.terms import SHARED, is_reserved

TABLE_KINDS = ("atable", "mtable", "etable")
_SCALE = Parameter(
    "Escale",
    (0.1, 10.0),
    held=1.0,
    limits=(0.01, 100.0),
    typical=1.0,
    sampling=Sampling(logarithmic=True, resolution=0.02),
)


@lru_cache(maxsize=8)
def _mapped(path: str, _stamp: tuple[int, int] | None) -> TableModel:
    return read_table_model(path)


def _name(stored: str, number: int) -> str:
    """One that an option, a column or a tie can hold."""
    name = re.sub(r"\W+", "_", stored, flags=re.ASCII).strip("_") or f"p{number}"
    taken = is_reserved(name) or name.lower() in SHARED or name[0].isdigit()
    return f"table_{name}" if taken else name


def _parameter(stored: TableParameter, number: int, linear: bool) -> Parameter:
    low, high = stored.limits
    logarithmic, values = stored.logarithmic, np.array(stored.values)
    offset = float(values[1]) if logarithmic and len(values) > 1 and values[0] == 0 else 0.0
    resolution = None
    if len(values) > 1:
        span = np.ptp(np.log(values + offset) if logarithmic else values)
        resolution = float(span) / max(len(values) - 1, 12)
    return Parameter(
        _name(stored.name, number),
        (low, high if low < high else math.nextafter(low, math.inf)),
        stored.unit,
        held=stored.initial if stored.frozen or low == high else None,
        limits=stored.limits,
        typical=stored.initial,
        sampling=Sampling(
            logarithmic,
            offset,
            resolution,
            nodes=stored.values,
            linear=linear,
            linear_in_logarithm=logarithmic,
        ),
    )


@dataclass(frozen=True)
class TableComponent(Component):
    """It holds only the file's name, so that it can be sent to other processes."""

    name: str  # one of TABLE_KINDS
    path: str  # absolute

    def __post_init__(self) -> None:
        if self.file.additive != self.additive:
            kind, remedy = ("emission", "atable") if self.file.additive else ("a factor", "mtable")
            raise InputError(
                f"{self.path}: holds {kind}, by its ADDMODEL, so it is no {self.name}. "
                f"Write {remedy}{'' if self.file.additive else ' or etable'}."
            )

    @property
    def file(self) -> TableModel:
        try:
            status = os.stat(self.path)  # noqa: PTH116
        except (OSError, ValueError):
            return read_table_model(self.path)  # which says what is wrong
        return _mapped(self.path, (status.st_mtime_ns, status.st_size))

    @property
    def additive(self) -> bool:
        return self.name == "atable"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        file = self.file
        own = tuple(
            _parameter(stored, number, linear=self.name != "etable")
            for number, stored in enumerate((*file.interpolated, *file.additional), 1)
        )
        return (*own, _SCALE) if file.takes_scale else own

    def text(self, paths: bool = False) -> str:
        return f"{self.name}{{{self.path if paths else Path(self.path).name}}}"

    def on_grid(self, lo: Floats, hi: Floats, bounds: Sequence[Range]) -> BinnedComponent:
        file = self.file
        return _BinnedTable(self.name, file, lo, hi, bounds[-1] if file.takes_scale else (1, 1))


class _BinnedTable:
    """Reads only the spectra around each point, and of those only the energies in use."""

    def __init__(self, kind: str, file: TableModel, lo: Floats, hi: Floats, scales: Range) -> None:
        self._kind, self._file, self._lo, self._hi = kind, file, lo, hi
        self._rebinned = Rebinner(lo, hi)
        last = len(file.edges) - 1
        first = np.clip(np.searchsorted(file.edges, lo.min() / scales[1]) - 1, 0, last - 1)
        stop = np.clip(np.searchsorted(file.edges, hi.max() / scales[0]), first + 1, last)
        self._bins, self._edges = slice(first, stop), file.edges[first : stop + 1]

    def _corners(self, values: Sequence[Floats], points: int) -> tuple[Ints, Floats]:
        """(points, corners) rows of the file, and their weights."""
        rows, weights = np.zeros((points, 1), np.intp), np.ones((points, 1))
        for parameter, value in zip(self._file.interpolated, values, strict=False):
            nodes = np.array(parameter.values)
            if len(nodes) > 1:
                cell, weight = (
                    each[:, None] for each in cells(nodes, value, parameter.logarithmic)
                )
                rows = np.hstack([rows * len(nodes) + cell, rows * len(nodes) + cell + 1])
                weights = np.hstack([weights * (1 - weight), weights * weight])
        return rows, weights

    def _interpolated(self, values: Sequence[Floats], points: int) -> Floats:
        rows, weights = self._corners(values, points)
        point, corner = np.nonzero(weights)
        used, column = np.unique(rows[point, corner], return_inverse=True)
        mixing = csr_array((weights[point, corner], (point, column)), (points, len(used)))
        spectra = mixing @ self._file.spectra(0, used, self._bins)
        additional = values[len(self._file.interpolated) :][: len(self._file.additional)]
        for part, amount in enumerate(additional, 1):
            spectra += amount[:, None] * (mixing @ self._file.spectra(part, used, self._bins))
        return spectra

    def __call__(self, *values: Floats) -> Floats:
        points = len(values[0]) if values else 1
        spectra = self._interpolated(values, points)
        stretch = 1 / values[-1] if self._file.takes_scale else np.ones(points)
        if self._kind == "atable":
            return self._rebinned(self._edges, np.maximum(spectra, 0.0), stretch)
        lo, hi = self._lo * stretch[:, None], self._hi * stretch[:, None]
        first, last = self._file.edges[[0, -1]]
        factors = np.exp(-spectra) if self._kind == "etable" else np.maximum(spectra, 0.0)
        covered = np.maximum(np.minimum(hi, last) - np.maximum(lo, first), 1e-300)
        binned = self._rebinned(self._edges, factors * np.diff(self._edges), stretch) / covered
        for outside, stated in zip((hi <= first, lo >= last), self._file.outside, strict=True):
            binned[outside] = 1.0 if stated is None else stated
        return binned
