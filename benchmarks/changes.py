"""How often `--vary` finds a change in simulated spectra that have none, and in some that do.

python benchmarks/changes.py [TRIALS for each row]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial

import numpy as np
from measuring import SHARED
from scipy import stats

import faintfit

EPOCHS = 3
TRUTH = {"gamma": 1.8, "nH": 0.1}
# The parameter, each epoch's source counts, the background, and any change in the last epoch.
ROWS = [
    ("gamma", 15, "fixed", {}),
    ("gamma", 100, "fixed", {}),
    ("nH", 15, "fixed", {}),
    ("norm", 15, "fixed", {}),
    ("gamma", 15, "fitted", {}),
    ("gamma", 100, "fixed", {"gamma": 2.6}),
]


@cache
def instrument():
    """An ACIS observation with 16 counts of background, measured in a small region."""
    return faintfit.read_spectrum(SHARED / "data/acis-4c19/obs1.pi")


def trial(row, seed):
    """The simulated p-value and that of χ², or None if no source is detected."""
    name, counts, background, change = row
    model, band = faintfit.Model("powerlaw"), (0.5, 7)
    spectra = [
        faintfit.simulate(
            instrument(),
            model,
            TRUTH | (change if epoch == EPOCHS - 1 else {}),
            counts=counts,
            band=band,
            seed=EPOCHS * seed + epoch,
        )
        for epoch in range(EPOCHS)
    ]
    options = {"simulations": 99, "contours": False, "threads": 1, "seed": seed}
    varied = replace(model, vary=[name])
    found = faintfit.fit(
        spectra, varied, band=band, background=background, errors="wilks", **options
    ).changes
    if name not in found:
        return None
    return found[name].p_value, stats.chi2.sf(found[name].two_delta_L, EPOCHS - 1)


if __name__ == "__main__":
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    print("varied, counts, background, change: share with p ≤ 0.05, 0.2 and 0.5; the same by χ²")
    with ProcessPoolExecutor(2) as pool:
        for row in ROWS:
            found = np.array(list(filter(None, pool.map(partial(trial, row), range(trials)))))
            shares = (found.T[..., None] <= [0.05, 0.2, 0.5]).mean(axis=1).round(3)
            print(*row, len(found), *shares, flush=True)
