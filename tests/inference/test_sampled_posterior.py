"""The sampled posterior against the plane's sum, UltraNest's figures and the ranks of truths."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from small_instrument import instrument, small_source

from faintfit import Model, Result, fit, simulate
from faintfit.engines.choice import solve_if_detected
from faintfit.engines.settings import Settings
from faintfit.inference.fitting import fold
from faintfit.inference.intervals.sampled_posterior import SampledPosterior
from faintfit.models.flux import Fluxes

DG_TAU = "data/acis-dg-tau/acisf04487_001N023_r0009_pha3.fits.gz"
ULTRANEST = {
    "kT1": (0.46, 0.62, 0.74),
    "nH1": (0.007, 0.037, 0.12),
    "kT2": (2.10, 2.66, 3.65),
    "nH2": (2.37, 2.97, 3.64),
}
TWO = Model("tbabs*bbody + tbabs*powerlaw")
TRUTH = {"kT": 0.15, "nH1": 0.05, "gamma": 1.8, "nH2": 4, "n_src1": 100, "n_src2": 200}


def solved(observation, model, **options):
    settings = Settings(errors="posterior", **options)
    folding = fold(observation, model, settings)
    return solve_if_detected(folding, Fluxes(model, (0.3, 10)), settings)


@pytest.mark.parametrize(
    ("counts", "priors"), [(25, None), (400, None), (60, {"kT": "lognormal(2,0.2)"})]
)
def test_one_component_has_the_grids_evidence_and_quantiles(counts, priors):
    solution = solved(small_source(counts), Model(), priors=priors)
    summed, sampled = solution.summed_posterior(), SampledPosterior(solution).describe()
    assert sampled.log_evidence == pytest.approx(summed.describe().log_evidence, abs=0.06)
    for name in ("kT", "nH", "n_src", "flux"):
        below = [
            np.less(sampled.samples[name], it).mean() for it in summed.intervals(0.68)[name][0]
        ]
        assert below == pytest.approx([0.16, 0.84], abs=0.045), name


def test_dg_tau_has_ultranests_evidence_and_quantiles(shared):
    model = Model("tbabs*apec + tbabs*apec")
    posterior = fit(shared / DG_TAU, model, kappa=0.07, errors="posterior").posterior
    assert posterior.convergence.converged and posterior.log_evidence_error < 0.05
    assert posterior.log_evidence == pytest.approx(-439.3, abs=0.3)
    for name, quantiles in ULTRANEST.items():
        below = [np.less(posterior.samples[name], each).mean() for each in quantiles]
        assert below == pytest.approx([0.16, 0.5, 0.84], abs=0.07), name


@pytest.mark.study
def test_truths_drawn_from_the_prior_have_uniform_ranks():
    priors = {
        "kT": ("loguniform(0.1,0.4)", stats.loguniform(0.1, 0.4)),
        "gamma": ("normal(1.8,0.3)", stats.norm(1.8, 0.3)),
        "nH": ("uniform(0,1)", stats.uniform(0, 1)),
        "norm2": ("lognormal(3e-5,0.5)", stats.lognorm(0.5, scale=3e-5)),
        "norm1": ("loguniform(1e-7,3e-6)", stats.loguniform(1e-7, 3e-6)),
    }
    model, rng = Model("bbody + powerlaw"), np.random.default_rng(0)
    texts, ranks, overconfident = {name: it[0] for name, it in priors.items()}, [], []
    for seed in range(80):
        truth = {name: it[1].rvs(random_state=rng) for name, it in priors.items()}
        observation = simulate(instrument(), model, truth, seed=seed)
        posterior = SampledPosterior(solved(observation, model, priors=texts, seed=seed))
        samples = np.array([posterior.describe().samples[name] for name in truth])
        values, middles = np.array([*truth.values()])[:, None], np.median(samples, 1)[:, None]
        ranks.append((samples < values).mean(axis=1))
        overconfident.append(((samples + middles) / 2 < values).mean(axis=1))
    assert min(stats.kstest(each, "uniform").pvalue for each in np.transpose(ranks)) > 0.005
    assert stats.kstest(np.ravel(overconfident), "uniform").pvalue < 1e-4


def test_a_sampler_with_too_little_effort_says_so(monkeypatch):
    solution = solved(simulate(instrument(), TWO, TRUTH, seed=0), TWO)
    monkeypatch.setattr("faintfit.inference.intervals.sampled_posterior._TRIES", ((1, 0.05),))
    hasty = SampledPosterior(solution)
    assert [each.flag for each in hasty.cautions()] == ["not_converged"]
    assert not hasty.describe().convergence.converged


def test_the_samples_are_stored_by_name_and_follow_a_prior(tmp_path):
    observation = simulate(instrument(), TWO, TRUTH, seed=0)
    result = fit(observation, TWO, errors="posterior", priors={"gamma": "normal(2.5,0.01)"})
    result.save(tmp_path / "r.json")
    samples = Result.load(tmp_path / "r.json").posterior.samples
    assert {len(samples[name]) for name in (*TRUTH, "flux", "norm1")} == {1000}
    assert (np.mean(samples["gamma"]), np.std(samples["gamma"])) == pytest.approx(
        (2.5, 0.01), abs=0.002
    )
    assert np.add(samples["n_src1"], samples["n_src2"]) == pytest.approx(samples["n_src"], rel=1e-4)
    assert result.interval_kind == "posterior" and "not_converged" not in result.flags


@pytest.mark.slow
def test_a_thin_corner_gets_its_share_with_every_seed(shared):
    """Of 16,000 particles, 30% are colder than 0.0545 keV, and ln Z is −446.37."""
    solution = solved(shared / DG_TAU, Model("apec + apec"))
    for seed in (0, 6, 8):
        solution.settings = replace(solution.settings, seed=seed)
        found = SampledPosterior(solution).describe()
        assert np.less(found.samples["kT1"], 0.0545).mean() == pytest.approx(0.3, abs=0.06)
        assert found.log_evidence == pytest.approx(-446.37, abs=0.04)
