"""atable, mtable and etable: an OGIP table model as a component."""

import math
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.formats.file_identity import file_identity
from faintfit.formats.ogip.table_model import TableModel, TableParameter, read_table_model
from faintfit.models.components.binned_table import BinnedTable
from faintfit.models.expression import Component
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
def _mapped(path: str, _identity: Hashable) -> TableModel:
    return read_table_model(path)


def _layout(file: TableModel) -> Hashable:
    """All that a `Model` takes from the file when it is made."""
    return file.additive, file.takes_redshift, file.takes_scale, file.interpolated, file.additional


def _name(stored: str, number: int) -> str:
    """Turn a table's name for a parameter into one that an option, a column or a tie can hold."""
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
    """A table model as a component. It holds only the file's name, so workers can be sent it."""

    name: str  # one of TABLE_KINDS
    path: str  # absolute
    _first_layout: Hashable = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_first_layout", _layout(self.file))
        object.__setattr__(self, "takes_redshift", self.file.takes_redshift)
        if self.file.additive != self.additive:
            kind, remedy = ("emission", "atable") if self.file.additive else ("a factor", "mtable")
            raise InputError(
                f"{self.path}: holds {kind}, by its ADDMODEL, so it is no {self.name}. "
                f"Write {remedy}{'' if self.file.additive else ' or etable'}."
            )

    @property
    def file(self) -> TableModel:
        return _mapped(self.path, file_identity(self.path))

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

    @property
    def z_name(self) -> str | None:
        return str(self) if self.takes_redshift else None

    def text(self, paths: bool = False) -> str:
        return f"{self.name}{{{self.path if paths else Path(self.path).name}}}"

    def on_grid(self, lo: Floats, hi: Floats, bounds: Sequence[Range]) -> BinnedTable:
        file = self.file
        if _layout(file) != self._first_layout:
            raise InputError(
                f"{self.path}: has been replaced by a table with other parameters since the model "
                "was made. Make the model again."
            )
        return BinnedTable(self.name, file, lo, hi, self._scales(bounds))

    def _scales(self, bounds: Sequence[Range]) -> Range:
        return bounds[-1] if self.file.takes_scale else (1.0, 1.0)

    def energies_covered(self, bounds: Sequence[Range]) -> Range:
        """The rest-frame energies, in keV, that it covers wherever its parameters lie."""
        edges, (least, most) = self.file.edges, self._scales(bounds)
        return edges[0] * most, edges[-1] * least

    @property
    def beyond_its_ends(self) -> str:
        """A sentence that says what is used at energies that the table lacks."""
        if self.additive:
            return "Outside that it emits nothing."
        unstated = "keeps the value at its end" if self.name == "etable" else "is 1"
        below, above = (unstated if it is None else f"is {it:g}" for it in self.file.outside)
        if below == above:
            return f"Outside that it {below}."
        return f"Below that it {below}, and above that it {above}."
