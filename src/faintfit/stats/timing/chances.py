"""The chance that a steady source scores as high in a scan.

Against a steady background, the arrivals of a steady source are even in live time and owe nothing
to their energies. So the scores depend on the number of photons alone, and one table serves every
source. `tools/make_scan_table.py` simulates it.
"""

import math
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from faintfit.stats.kernels.intervals import Found, Tallies, scan

FALSE_ALARMS = 0.01
FEWEST_PHOTONS = 2
# Beyond the table, ln p falls by this for each unit of the score. It tends to 1 from below.
_TAIL_SLOPE = 0.9


@dataclass(frozen=True)
class Departure:
    """The photons from `first` up to `stop` depart from the rest, as they would by this chance."""

    log_p: float
    first: int
    stop: int

    @property
    def p_value(self) -> float:
        return math.exp(self.log_p)


NO_DEPARTURE = Departure(0.0, 0, 0)


@cache
def _table() -> dict[str, Any]:
    with files(__package__).joinpath("scan_scores.npz").open("rb") as stream:
        return dict(np.load(stream))


def _departure(kind: str, found: Found, photons: int) -> Departure:
    table = _table()
    sizes, log_chances = np.log(table["sizes"]), np.log(table["chances"])
    row = min(int(np.searchsorted(sizes, math.log(photons), "right")), len(sizes) - 1)
    weight = min((math.log(photons) - sizes[row - 1]) / (sizes[row] - sizes[row - 1]), 1.0)
    scores = np.array([1 - weight, weight]) @ table[kind][row - 1 : row + 1]
    log_p = np.interp(found.score, scores, log_chances, left=0.0)
    log_p -= _TAIL_SLOPE * max(found.score - scores[-1], 0.0)
    return Departure(float(log_p), max(found.first - 1, 0), min(found.last, photons))


def departures(tallies: Tallies) -> tuple[Departure, Departure]:
    """Find the clearest change of rate or spectrum, and the clearest brightening."""
    photons = tallies.counts.shape[1] - 2
    change, burst = scan(tallies)
    return _departure("change", change, photons), _departure("burst", burst, photons)
