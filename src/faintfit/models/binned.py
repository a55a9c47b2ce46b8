"""A model on one grid of energy bins."""

from collections.abc import Callable

import numpy as np

from faintfit.arrays import Floats, Ints


def linear_weights(nodes: Floats, values: Floats) -> tuple[Ints, Floats]:
    """The nodes that linear interpolation at `values` uses, and its (values, used nodes) matrix."""
    cell = np.clip(np.searchsorted(nodes, values, side="right") - 1, 0, len(nodes) - 2)
    fraction = np.clip((values - nodes[cell]) / (nodes[cell + 1] - nodes[cell]), 0.0, 1.0)
    weights = np.zeros((len(values), len(nodes)))
    weights[np.arange(len(values)), cell] = 1.0 - fraction
    weights[np.arange(len(values)), cell + 1] = fraction
    used = np.flatnonzero(weights.any(axis=0))
    return used, weights[:, used]


class BinnedModel:
    """Emission and transmission in fixed observed-frame bins. `Model.on_grid` makes one.

    `nodes` are the temperatures between which APEC is linear, or None for other emission.
    """

    def __init__(
        self,
        rest_emission: Callable[[Floats], Floats],
        nodes: Floats | None,
        absorber: Callable[[Floats], Floats],
        galactic: Floats | None,
        redshift: float,
    ) -> None:
        self.nodes = nodes
        self._rest_emission = rest_emission
        self._absorber = absorber
        self._galactic = galactic
        self._redshift = redshift

    def emission(self, shapes: Floats) -> Floats:
        """Unabsorbed photons/cm²/s at XSPEC's norm 1, as (shapes, bins)."""
        photons = self._rest_emission(np.asarray(shapes, dtype=float).reshape(-1))
        # Time dilation, as in every redshifted model of XSPEC.
        return photons / (1 + self._redshift) if self._redshift else photons

    def transmission(self, columns: Floats) -> Floats:
        """What passes the fitted absorber and the fixed Galactic one, as (columns, bins)."""
        passed = self._absorber(np.asarray(columns, dtype=float).reshape(-1))
        return passed if self._galactic is None else passed * self._galactic
