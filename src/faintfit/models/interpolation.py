"""Linear interpolation between a table's nodes, and from one grid of energies to another."""

import numpy as np

from faintfit.arrays import Floats, Ints


def bracketing(nodes: Floats, bounds: tuple[float, float]) -> slice:
    """The fewest ascending nodes, but at least two, that span the bounds."""
    first = int(np.clip(np.searchsorted(nodes, bounds[0], side="right") - 1, 0, len(nodes) - 2))
    return slice(first, max(int(np.searchsorted(nodes, bounds[1])), first + 1) + 1)


def cells(nodes: Floats, values: Floats, logarithmic: bool = False) -> tuple[Ints, Floats]:
    """The index of the node below each value, and the weight of the node above."""
    cell = nodes[1:-1].searchsorted(values, side="right")
    below, above = nodes[cell], nodes[cell + 1]
    weight = (values - below) / (above - below)
    if logarithmic:
        positive = below > 0  # a cell that starts at 0 has no logarithm, and stays linear
        below, above = below[positive], above[positive]
        weight[positive] = np.log(values[positive] / below) / np.log(above / below)
    return cell, np.minimum(np.maximum(weight, 0.0), 1.0)


def linear_weights(nodes: Floats, values: Floats) -> tuple[Ints, Floats]:
    """The nodes that linear interpolation at `values` uses, and its (values, used nodes) matrix."""
    cell, weight = cells(nodes, values)
    weights = np.zeros((len(values), len(nodes)))
    weights[np.arange(len(values)), cell] = 1.0 - weight
    weights[np.arange(len(values)), cell + 1] = weight
    used = np.flatnonzero(weights.any(axis=0))
    return used, weights[:, used]


def located(masses: Floats, shares: Floats) -> tuple[Ints, Floats]:
    """Find the cell in which each share of the total mass is reached, and how far into it."""
    filled = np.flatnonzero(masses)
    running = np.append(0.0, np.cumsum(masses[filled]))
    wanted = shares * running[-1]
    place = np.clip(np.searchsorted(running, wanted) - 1, 0, len(filled) - 1)
    return filled[place], np.clip((wanted - running[place]) / masses[filled[place]], 0, 1)


def shared_edges(lo: Floats, hi: Floats) -> tuple[Floats, Ints, Ints]:
    """The distinct edges of bins in any order, ascending, and where each bin starts and ends."""
    edges, places = np.unique([lo, hi], return_inverse=True)
    lower, upper = places.reshape(2, -1)
    return edges, lower, upper


class Rebinner:
    """Moves photons onto bins in any order, spreading them evenly within the bins they leave."""

    def __init__(self, energy_lo: Floats, energy_hi: Floats) -> None:
        self._edges, self._lower, self._upper = shared_edges(energy_lo, energy_hi)

    def __call__(self, edges: Floats, photons: Floats, stretch: Floats) -> Floats:
        """Move each row of `photons` from ascending `edges` to our bins times its `stretch`."""
        # Summed from below, a falling spectrum's tail would be rounded away.
        above = np.zeros((len(photons), len(edges)))
        np.cumsum(photons[:, ::-1], axis=1, out=above[:, -2::-1])
        moved = np.empty((len(photons), len(self._edges)))
        for row, curve, factor in zip(moved, above, stretch.tolist(), strict=True):
            row[:] = np.interp(self._edges * factor, edges, curve)
        return np.maximum(moved.take(self._lower, axis=1) - moved.take(self._upper, axis=1), 0.0)
