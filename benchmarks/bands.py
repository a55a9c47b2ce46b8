"""How often the unfolded spectrum's band holds the true model, in fits with no options.

python benchmarks/bands.py [TRIALS]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import faintfit

ENERGIES = (0.6, 1.0, 2.0, 5.0)


def truth_of(rng, name):
    shape = {"kT": np.exp(rng.uniform(-0.7, 1.8))} if name == "apec" else {"gamma": 1.9}
    return shape | {"nH": np.exp(rng.uniform(-3, 0.7))}


def holds(name, counts, seed):
    rng, pn = np.random.default_rng(seed), faintfit.packaged_instrument()
    model, truth = faintfit.Model(name), truth_of(rng, name)
    source = faintfit.simulate(pn, model, truth, counts=counts, background_counts=5, seed=seed)
    result = faintfit.fit(source, model, threads=1, progress=False)
    if not result.model_spectra:
        return None
    (fitted,) = result.model_spectra
    held = faintfit.Model(name, fix=truth | {"norm": source.inputs["simulated"]["norm"]})
    exact = faintfit.fit(source, held, errors="wilks").model_spectra[0].best
    edges = np.geomspace(*fitted.band, len(exact) + 1)
    bins = np.searchsorted(edges, ENERGIES) - 1
    return [fitted.low[it] <= exact[it] <= fitted.high[it] for it in bins]


if __name__ == "__main__":
    trials = int(sys.argv[1]) if sys.argv[1:] else 300
    print("percentage held at", ENERGIES, "keV")
    with ProcessPoolExecutor() as pool:
        for name in ("apec", "powerlaw"):
            for counts in (15, 60, 400):
                found = list(filter(None, pool.map(partial(holds, name, counts), range(trials))))
                print(name, counts, len(found), (100 * np.mean(found, axis=0)).round(), flush=True)
