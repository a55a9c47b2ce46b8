"""A parameter as a population is described in it."""

from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.parameter import Range


@dataclass(frozen=True)
class PopulationAxis:
    """A population's parameter. Its coordinate is ln(value + `log_offset`), or else the value."""

    name: str
    unit: str
    range: Range
    log_offset: float | None

    @property
    def ends(self) -> Floats:
        """The `range` as coordinates."""
        return self.coordinates(np.array(self.range))

    @property
    def coordinate_name(self) -> str:
        if self.log_offset is None:
            return self.name
        return f"ln({self.name} + {self.log_offset:g})" if self.log_offset else f"ln {self.name}"

    def coordinates(self, values: Floats) -> Floats:
        return values if self.log_offset is None else np.log(values + self.log_offset)

    def values(self, coordinates: Floats) -> Floats:
        if self.log_offset is not None:
            coordinates = np.exp(coordinates) - self.log_offset
        return np.clip(coordinates, *self.range)

    def log_stretch(self, values: Floats) -> Floats:
        """The logarithm of d(value)/d(coordinate)."""
        return np.zeros(np.shape(values)) if self.log_offset is None else self.coordinates(values)
