"""The time of a plan, and its chance against separate simulations that know nothing of it.

python benchmarks/planning.py [SIMULATIONS]
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from measuring import timed

import faintfit

STAR, GALAXY = ("apec", {"kT": 1.0, "nH": 0.5}), ("powerlaw", {"gamma": 1.9, "nH": 0.3})
CASES = [
    (STAR, 3e-14, "detection=3", 0.5),
    (STAR, 3e-15, "detection=5", 0.9),
    (STAR, 3e-14, "nH=30%", 0.5),
    (GALAXY, 1e-13, "gamma=0.3", 0.9),
    (STAR, 3e-14, "reject=powerlaw", 0.5),
]


def reaches(source, flux, goal, exposure, seed):
    model, truth, (name, value) = faintfit.Model(source[0]), source[1], goal.split("=")
    pn = faintfit.packaged_instrument()
    data = faintfit.simulate(pn, model, truth, flux=flux, exposure=exposure, seed=10**6 + seed)
    fit = partial(faintfit.fit, data, model, threads=1, contours=False)
    if name == "detection":
        return fit(errors="wilks", background="fixed").significance.sigma >= float(value)
    if name == "reject":
        return fit(errors="wilks", try_models=[value]).model_choice.preferred == str(
            model.expression
        )
    result = fit()
    most = float(value[:-1]) / 100 * truth[name] if value.endswith("%") else float(value)
    return np.ptp(result.parameters[name].intervals[result.interval_kind]) / 2 <= most


if __name__ == "__main__":
    size, pn = int(sys.argv[1]) if sys.argv[1:] else 300, faintfit.packaged_instrument()
    for seed, (source, flux, goal, chance) in enumerate(CASES):
        given = pn, faintfit.Model(source[0]), source[1], goal
        seconds, plan = timed(partial(faintfit.plan, *given, flux=flux, chance=chance, seed=seed))
        with ProcessPoolExecutor() as pool:
            check = partial(reaches, source, flux, goal, plan.exposure)
            share = np.mean(list(pool.map(check, range(size), chunksize=10)))
        print(
            f"{source[0]} of {flux:g}, {goal}: {plan.exposure:g} s, planned in {seconds:.1f} s "
            f"(limit 60); stated {plan.chance:.0%} ± {plan.chance_error:.0%}, "
            f"separately {share:.0%} ± {math.sqrt(share * (1 - share) / size):.0%}",
            flush=True,
        )
