"""Joint fits of many spectra beside the same fit with nothing of their own, and `Likelihood`."""

import numpy as np
from measuring import DG_TAU, SHARED, WILKS, in_turn, report, require

import faintfit

SPECTRA = 50
TRUTH = {"gamma": 1.8, "nH": 0.3}


def simulated(instruments, number):
    """Spectra of 36 to 96 source counts, on the instruments in turn and on their backgrounds."""
    model, counts = faintfit.Model("powerlaw"), np.random.default_rng(1).uniform(36, 96, number)
    return [
        faintfit.simulate(
            instruments[seed % len(instruments)], model, TRUTH, counts=each, seed=seed
        )
        for seed, each in enumerate(counts)
    ]


def compare(what, spectra, rounds=3, with_vary=True):
    def fit(**options):
        return lambda: faintfit.fit(
            spectra, faintfit.Model("powerlaw", **options), threads=1, **WILKS
        )

    works = {
        "plain": fit(),
        "--constants": fit(constants=True),
        "--vary gamma": fit(vary=["gamma"]),
    }
    if not with_vary:
        del works["--vary gamma"]
    seconds, results = in_turn(rounds, warm_up=False, **works)
    scores = [results[name][0].statistic.log_likelihood for name in works]
    require(scores == sorted(scores), "more freedom must fit better")
    for name in list(works)[1:]:
        ratio, plain = seconds[name] / seconds["plain"], f"plain {seconds['plain']:.2f} s"
        verdict = f" (limit 4×: {'met' if ratio <= 4 else 'MISSED'})" * (name == "--constants")
        verdict *= len(spectra) == SPECTRA
        report(f"{len(spectra)} {what}, {name}", f"{seconds[name]:.2f} s", plain)
        report("", f"{ratio:.1f} times as long{verdict}")


def run_many_spectra():
    acis = [faintfit.read_spectrum(SHARED / f"data/acis-4c19/obs{it}.pi") for it in (1, 3, 4)]
    faintfit.fit(
        simulated(acis, 2), faintfit.Model("powerlaw", vary=["gamma"])
    )  # loads the kernels
    faintfit.fit(simulated(acis, 2), faintfit.Model("powerlaw"))
    for number in (10, SPECTRA, 100):
        compare("ACIS spectra", simulated(acis, number), 3 if number <= SPECTRA else 1)
    compare("pn spectra", simulated([faintfit.packaged_instrument()], SPECTRA), 1)
    field, cache = SHARED / "data/xmm-field", faintfit.ResponseCache()
    files, rmf = sorted(field.glob("*PN*SRSPEC*")), next(field.glob("epn_*"))
    for what, chosen in (("bright", files[:SPECTRA]), ("faint", files[-SPECTRA:])):
        spectra = [faintfit.read_spectrum(each, rmf=rmf, responses=cache) for each in chosen]
        compare(f"real {what} pn spectra", spectra, 1, with_vary=False)


def run_likelihood():
    likelihood = faintfit.Likelihood(DG_TAU, faintfit.Model("tbabs*apec + tbabs*apec"))
    points = likelihood.prior_transform(np.random.default_rng(0).random((20_000, 6)))
    seconds, _ = in_turn(
        array=lambda: likelihood(points),
        single=lambda: [likelihood(each) for each in points[:500]],
        exact=lambda: likelihood.predict(points[:500]),
    )
    micro = 1e6 * seconds["array"] / len(points)
    ours = f"{micro:.1f} µs (limit 50: {'met' if micro < 50 else 'MISSED'})"
    exact = 1e6 * seconds["exact"] / 500
    report(
        "DG Tau, two absorbers: a point of an array", ours, f"folded {exact:.0f} µs", exact / micro
    )
    report("the same, one point a call", f"{1e6 * seconds['single'] / 500:.0f} µs")
