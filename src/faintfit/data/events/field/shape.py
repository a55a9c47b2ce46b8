"""The image of one source: the PSF at its place, as far as its own photons have changed that."""

import math
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.events.field.psf import USUAL_BAND, Spread

# In half-light radii. A source's light is followed to one of these, from the sixth on.
RING_EDGES = 1.61 ** np.arange(-1.0, 9.0)
CORE_RINGS = 6
_LOG_MIDDLES = np.log(RING_EDGES / math.sqrt(1.61))
_NORMALISED_RINGS = 5
_ANGLES, _STEPS_IN_RING, _RINGS_IN_FIRST = 24, 2, 4


@dataclass(frozen=True, eq=False)
class Nodes:
    """Offsets from a source that cover its rings, with the area that each stands for."""

    dx: Floats
    dy: Floats
    areas: Floats
    ring: Ints

    @classmethod
    def around(cls, half_radius: float, rings: int) -> "Nodes":
        steps = np.arange(-_RINGS_IN_FIRST * _STEPS_IN_RING, (rings - 1) * _STEPS_IN_RING + 1)
        edges = half_radius * RING_EDGES[0] * 1.61 ** (steps / _STEPS_IN_RING)
        radii = np.append(edges[0] / math.sqrt(2), np.sqrt(edges[1:] * edges[:-1]))
        # Even steps in ln r add up a smooth profile almost exactly.
        areas = np.append(edges[0] ** 2, 2 * radii[1:] ** 2 * math.log(1.61) / _STEPS_IN_RING)
        turns = (np.arange(_ANGLES) + 0.382 * np.arange(len(radii))[:, None]) / _ANGLES
        points = (radii[:, None] * np.exp(2j * math.pi * turns)).ravel()
        ring = np.searchsorted(half_radius * RING_EDGES, radii).repeat(_ANGLES)
        return cls(points.real, points.imag, math.pi * areas.repeat(_ANGLES) / _ANGLES, ring)


@dataclass(frozen=True, eq=False)
class Shape:
    """A PSF that is stretched by `width`, squeezed into an `ellipse`, and changed in each ring.

    The ellipse is e cos 2φ and e sin 2φ, for e = (a − b) / (a + b) and the long axis at φ.
    `rings` has the logarithm of a factor for each ring.
    """

    spread: Spread
    width: float = 1.0
    ellipse: tuple[float, float] = (0.0, 0.0)
    rings: Floats | None = None

    @property
    def half_radius(self) -> float:
        """That of the PSF, whatever the rings do."""
        return self.width * self.spread.half_radius

    def density(self, dx: Floats, dy: Floats, band: Ints | int) -> Floats:
        along, across = self.ellipse
        scale = 1 / (self.width * math.sqrt(1 - along**2 - across**2))
        u, v = (dx * (1 - along) - across * dy) * scale, (dy * (1 + along) - across * dx) * scale
        found = self.spread.density(u, v, band) / self.width**2
        return found if self.rings is None else found * self._factors(u, v, self.rings)

    def _factors(self, u: Floats, v: Floats, rings: Floats) -> Floats:
        log_radii = np.log((u * u + v * v) / self.spread.half_radius**2 + 1e-9) / 2
        return np.asarray(np.exp(np.interp(log_radii, _LOG_MIDDLES, rings)))

    def normalised(self, rings: Floats) -> Floats:
        """Scale further factors for the rings, so that they only move light within the core."""
        nodes = Nodes.around(self.half_radius, _NORMALISED_RINGS)
        plain = self.density(nodes.dx, nodes.dy, USUAL_BAND) * nodes.areas
        factors = self._factors(nodes.dx / self.width, nodes.dy / self.width, rings)
        return rings + math.log(plain.sum() / (plain @ factors))
