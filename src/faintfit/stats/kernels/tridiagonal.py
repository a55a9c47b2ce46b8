"""The linear system of a smoother. LAPACK would do, but loading it slows every command."""

import numpy as np

from faintfit.arrays import Floats
from faintfit.stats.compiled import compiled_bare

_TOGETHER = 8  # rows that are solved side by side, as each step waits for a division


def solve_chains(values: Floats, links: Floats) -> None:
    """Replace each row by the f that minimises Σ (f_j − values_j)² + Σ links_j (f_j+1 − f_j)²."""
    _solve(values, links, np.empty((_TOGETHER, values.shape[1])), np.empty((2, _TOGETHER)))


@compiled_bare
def _solve(values: Floats, links: Floats, passed: Floats, held: Floats) -> None:
    """Thomas's algorithm, written without a subtraction, so that no digits are lost."""
    size = values.shape[1]
    for first in range(0, len(values), _TOGETHER):
        rows = min(_TOGETHER, len(values) - first)
        for row in range(rows):
            held[0, row] = held[1, row] = 0.0
        for at in range(size):
            for row in range(rows):
                link = links[first + row, at] if at < size - 1 else 0.0
                weight, total = 1.0 + held[0, row], values[first + row, at] + held[1, row]
                inverse = 1.0 / (weight + link)
                share = passed[row, at] = link * inverse
                values[first + row, at] = total * inverse
                held[0, row], held[1, row] = share * weight, share * total
        for at in range(size - 2, -1, -1):
            for row in range(rows):
                values[first + row, at] += passed[row, at] * values[first + row, at + 1]
