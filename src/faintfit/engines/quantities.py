"""The numbers that a fit reports, as functions of the model and its source counts."""

import numpy as np

from faintfit.arrays import Floats
from faintfit.engines.axes import Axis
from faintfit.models.flux import Fluxes
from faintfit.results.records import Interval

# Each of these is the source counts times a factor that depends on the shape and the column.
AMPLITUDES = ("n_src", "norm", "flux", "unabsorbed_flux")
# An unabsorbed flux that is so many times the absorbed one is an extrapolation.
EXTRAPOLATION = 100
MOST_COUNTS = 1e9  # of the default prior on each term
Pieces = tuple[Interval, ...]
Intervals = dict[str, dict[str, Pieces]]  # by kind, then by quantity


MEAN = "_mean"  # ends the name of a flux that is the mean over blocks of time


def spectrum_key(amount: str, spectrum: int) -> str:
    """The name of an amount as the spectrum with this index has it, given its constant."""
    return f"{amount}_spectrum{spectrum + 1}" if spectrum else amount


def amplitude_names(fluxes: Fluxes) -> tuple[str, ...]:
    return (*AMPLITUDES, *(each.name for each in fluxes.extras))


def per_count(fluxes: Fluxes, shapes: Floats, columns: Floats, totals: Floats) -> dict[str, Floats]:
    """Each amplitude for one source count, where norm 1 gives `totals` counts."""
    absorbed, unabsorbed = fluxes.at(shapes, columns)
    factors = (np.ones(totals.shape), 1 / totals, absorbed / totals, unabsorbed[:, None] / totals)
    extras = {name: each / totals for name, each in fluxes.extras_at(shapes, columns).items()}
    return dict(zip(AMPLITUDES, factors, strict=True), **extras)


def pieces_above(nodes: Floats, margin: Floats, slack: float = 0.02) -> Pieces:
    """The stretches of `nodes` where `margin` is positive, with their ends interpolated.

    A dip of less than `slack` is below the grid's resolution, and does not part two stretches.
    """
    inside = np.flatnonzero(margin >= 0)
    if len(inside) == 0:
        inside = np.array([margin.argmax()])
    gaps = np.flatnonzero(np.diff(inside) > 1)
    gaps = gaps[[margin[inside[gap] : inside[gap + 1]].min() < -slack for gap in gaps]]

    def end(node: int, outside: int) -> float:
        if not 0 <= outside < len(nodes) or margin[node] < 0:
            return float(nodes[node])
        fraction = margin[node] / (margin[node] - margin[outside])
        return float(nodes[node] + fraction * (nodes[outside] - nodes[node]))

    firsts, lasts = inside[np.append(0, gaps + 1)], inside[np.append(gaps, -1)]
    return tuple((end(a, a - 1), end(b, b + 1)) for a, b in zip(firsts, lasts, strict=True))


def in_values(axis: Axis, pieces: Pieces) -> Pieces:
    """Pieces in an axis's coordinate, as values of its parameter."""
    return tuple((low, high) for low, high in axis.values(np.array(pieces)).tolist())
