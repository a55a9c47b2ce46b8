"""How often the intervals of a simulated flare on a quiet star hold the truth.

python benchmarks/flares.py [TRIALS for each row] [PROCESSES]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
from measuring import timed

import faintfit

FLARE_COUNTS = (50, 200)
SIMULATIONS = 150  # Fewer than the default only add noise to each threshold.
NAMES = ("start", "rise", "decay", "kT1", "kT2", "nH", "flux", "peak_flux2", "fluence2")
pn = cache(faintfit.packaged_instrument)


def trial(counts, seed):
    """Whether each interval holds the truth, as (quoted and Wilks', names), and the seconds."""
    rng, model = np.random.default_rng([counts, seed]), faintfit.Model("apec + flare*apec")
    decay = np.exp(rng.uniform(np.log(1500), np.log(6000)))
    shape = {"start": rng.uniform(4000, 22_000), "rise": decay * rng.uniform(0.1, 0.6)}
    truth = {"kT1": 1.0, "kT2": 3.0, "nH": 0.2, "n_src1": 100, "n_src2": counts, "decay": decay}
    star = faintfit.simulate(
        pn(), model, truth | shape, exposure=40_000, background_counts=30, seed=1000 * counts + seed
    )
    seconds, result = timed(
        lambda: faintfit.fit(star, model, contours=False, threads=1, simulations=SIMULATIONS)
    )
    found, truth = {**result.parameters, **result.derived, "flux": result.flux}, star.inputs
    ends = np.array(
        [[found[it].intervals[kind] for it in NAMES] for kind in (result.interval_kind, "profile")]
    )
    true = np.array([truth["simulated"][name] for name in NAMES])
    return (ends[..., 0] <= true) & (true <= ends[..., 1]), seconds


if __name__ == "__main__":
    trials, processes = (*map(int, sys.argv[1:]), *(100, None)[len(sys.argv) - 1 :])
    print(f"{'68% intervals':24}", *(f"{name:>10}" for name in NAMES))
    with ProcessPoolExecutor(processes) as pool:
        for counts in FLARE_COUNTS:
            held, seconds = zip(*pool.map(trial, [counts] * trials, range(trials)), strict=True)
            for kind, shares in zip(("quoted", "Wilks'"), np.mean(held, axis=0), strict=True):
                print(f"{f'{counts} counts, {kind}':24}", *(f"{it:10.0%}" for it in shares))
            print(f"  a fit takes {np.median(seconds):.0f} s", flush=True)
