"""The posterior of two terms beside UltraNest: its speed, and whether the two agree."""

import numpy as np
from measuring import DG_TAU, SHARED, in_turn, report, require
from nested_peer import nested_sampling

import faintfit
from faintfit.engines.choice import solve_if_detected
from faintfit.engines.settings import Settings
from faintfit.inference.fitting import fold
from faintfit.inference.intervals.sampled_posterior import SampledPosterior
from faintfit.models.flux import Fluxes

KAPPA = 0.07
TWO_ABSORBERS = faintfit.Model("tbabs*apec + tbabs*apec")


def run_speed():
    observation, settings = faintfit.read_spectrum(DG_TAU), Settings(kappa=KAPPA)
    folding = fold(observation, TWO_ABSORBERS, settings)
    solution = solve_if_detected(folding, Fluxes(TWO_ABSORBERS, settings.flux_band), settings)
    seconds, outcomes = in_turn(
        3,
        alone=lambda: SampledPosterior(solution).describe(),
        whole=lambda: faintfit.fit(observation, TWO_ABSORBERS, kappa=KAPPA, errors="posterior"),
        theirs=lambda: nested_sampling(observation, ("apec", "apec"), False, KAPPA),
    )
    theirs = outcomes["theirs"][0]
    require(abs(outcomes["alone"][0].log_evidence - theirs.log_evidence) < 3 * theirs.error, "ln Z")
    peer = f"UltraNest {seconds['theirs']:.0f} s"
    for name, work in (("alone", "posterior of two absorbers"), ("whole", "with the whole fit")):
        report(work, f"{seconds[name]:.2f} s", peer, seconds["theirs"] / seconds[name], 50)


def _cases():
    """Each is a name, an observation, two emissions, and ours for the peer's parameters."""
    plasmas = {"shape1": "kT1", "shape2": "kT2", "nH1": "nH"}
    mixed = {"shape1": "kT", "shape2": "gamma", "nH1": "nH"}
    yield "DG Tau, apec + apec", faintfit.read_spectrum(DG_TAU), ("apec", "apec"), plasmas
    field = SHARED / "data/xmm-field"
    (rmf,), (source,) = field.glob("epn*"), field.glob("*PNS*SRSPEC000A*")
    yield (
        "a pn source, apec + powerlaw",
        faintfit.read_spectrum(source, rmf=rmf),
        ("apec", "powerlaw"),
        mixed,
    )
    truth = {"kT": 0.15, "gamma": 1.5, "nH": 0.2, "n_src1": 60, "n_src2": 90}
    model, instrument = faintfit.Model("bbody + powerlaw"), faintfit.packaged_instrument()
    simulated = faintfit.simulate(instrument, model, truth, background_counts=30, seed=0)
    yield "simulated, bbody + powerlaw", simulated, ("bbody", "powerlaw"), mixed


def run_agreement():
    for name, observation, emissions, names in _cases():
        model = faintfit.Model(" + ".join(emissions))
        result = faintfit.fit(observation, model, kappa=KAPPA, errors="posterior")
        theirs = nested_sampling(observation, emissions, True, KAPPA)
        ours = result.posterior
        report(
            f"{name}: ln Z ({len(result.maxima)} maxima)",
            f"{ours.log_evidence:.2f} ± {ours.log_evidence_error:.2f}",
            f"{theirs.log_evidence:.2f} ± {theirs.error:.2f}",
        )
        for their_name, our_name in (names | {"n_src1": "n_src1", "n_src2": "n_src2"}).items():
            quantiles = (
                " ".join(f"{it:.3g}" for it in np.quantile(each, [0.16, 0.5, 0.84]))
                for each in (ours.samples[our_name], theirs.samples[their_name])
            )
            report(f"  16, 50 and 84% of {our_name}", *quantiles)
