"""A p-value from simulations that stop once enough of them exceed the data.

A large p-value needs few simulations (Besag & Clifford 1991).
"""

import math
from collections.abc import Callable

import numpy as np

from faintfit.arrays import Floats
from faintfit.parallel import Progress

FIRST_ROUND = 100  # simulations, before it is known how many are needed
_ENOUGH = 50  # exceedances. The p-value is then known to 14% of itself, or better.


def simulated_p_value(
    exceed: Callable[[range], Floats],
    most: int,
    block: int,
    progress: Progress,
    threads: int | None,
    *,
    stops_early: bool = True,
    prepare: Callable[[int], None] = lambda goal: None,
) -> tuple[float, int]:
    """The p-value, and the number of simulations on which it rests.

    For each simulation in a range of at most `block`, `exceed` gives 1 if it exceeds the data, 0 if
    not, and NaN if it does not count. `prepare` is told before each round how many there will then
    be in all. `progress` already expects the `most` that there can be.
    """

    def counted(numbers: range) -> Floats:
        found = exceed(numbers)
        progress.advance(len(numbers))
        return found

    found, goal = np.zeros(0), min(FIRST_ROUND, most) if stops_early else most
    while (exceeding := np.nansum(found)) < _ENOUGH and len(found) < most:
        if len(found):
            # What the share so far suggests, but with care while that rests on few.
            goal = min(math.ceil(goal * min(1.1 * _ENOUGH / (exceeding + 1) + 0.1, 4.0)), most)
        prepare(goal)
        blocks = [range(at, min(at + block, goal)) for at in range(len(found), goal, block)]
        found = np.concatenate([found, *progress.map(counted, blocks, threads)])
    progress.skip(most - len(found))
    found = found[~np.isnan(found)]
    if exceeding < _ENOUGH or not stops_early:
        return float(exceeding + 1) / (len(found) + 1), len(found)
    needed = int(np.flatnonzero(found)[_ENOUGH - 1]) + 1
    return _ENOUGH / needed, needed
