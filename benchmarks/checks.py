"""The time that the quick checks add to a fit, as a share of the fit without them.

Run: python benchmarks/checks.py
"""

from functools import partial

from measuring import DG_TAU, WILKS, in_turn

import faintfit
from faintfit.engines.plane.solution import solve_if_detected
from faintfit.engines.settings import Settings
from faintfit.inference.checks.quick_checks import run_checks
from faintfit.inference.fitting import fold
from faintfit.models.flux import Fluxes
from faintfit.parallel import one_blas_thread

TARGET = 0.2


def simulated(counts, seed=0):
    instrument, truth = faintfit.packaged_instrument(), {"kT": 2.0, "nH": 0.5}
    return faintfit.simulate(
        instrument, faintfit.Model(), truth, counts=counts, background_counts=30, seed=seed
    )


def main():
    apec, powerlaw = faintfit.Model(), faintfit.Model("powerlaw")
    cases = {f"{counts} counts": (simulated(counts), apec) for counts in (15, 100, 400, 20_000)}
    cases |= {
        "100 counts, power law": (simulated(100), powerlaw),
        "100 counts, nH fixed": (simulated(100), faintfit.Model(fix={"nH": 0.5})),
        "four spectra of 50": ([simulated(50, seed) for seed in range(4)], apec),
        "DG Tau": (faintfit.read_spectrum(DG_TAU), apec),
    }
    for name, (observations, model) in cases.items():
        settings = Settings(**WILKS)
        folding = fold(observations, model, settings)
        solution = solve_if_detected(folding, Fluxes(model, settings.flux_band), settings)
        with one_blas_thread():
            seconds, _ = in_turn(
                fit=partial(faintfit.fit, observations, model),
                checks=partial(run_checks, folding, solution),
            )
        share = seconds["checks"] / (seconds["fit"] - seconds["checks"])
        print(
            f"{name:24} fit {1e3 * seconds['fit']:5.0f} ms, checks {1e3 * seconds['checks']:4.1f} "
            f"ms: {share:.0%} (target {TARGET:.0%}: {'met' if share < TARGET else 'MISSED'})"
        )


if __name__ == "__main__":
    main()
