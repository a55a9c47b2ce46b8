"""Calibrated, Monte-Carlo and posterior errors, and the goodness of fit."""

from dataclasses import replace

import numpy as np
import pytest
from mock_sources import PlainLikelihood, mock
from scipy import special, stats

import faintfit
from faintfit import Model, fit
from faintfit.data.observation import Background

FIXED = {"kT": 1.0, "nH": 0.2}


def feldman_cousins(observed, level):
    """The unified interval for a Poisson mean, given at least one count, by brute force."""
    n, accepted = np.arange(1, 80), []
    for mean in np.arange(0.05, 30, 0.01):
        chance = stats.poisson.pmf(n, mean)
        ratio = chance / stats.poisson.pmf(n, n)
        if chance[ratio > ratio[observed - 1]].sum() / chance.sum() < level:
            accepted.append(mean)
    return accepted[0], accepted[-1]


def test_calibrated_counts_are_feldman_and_cousins():
    observation = mock(12, 0, 1, **FIXED)
    result = fit(observation, Model(fix=FIXED), errors="calibrated", level=0.9, simulations=8000)
    low, high = feldman_cousins(result.counts, 0.9)
    # Thresholds for whole counts are a sawtooth, which a few anchors follow to half a count.
    assert result.parameters["n_src"].intervals["calibrated"] == pytest.approx((low, high), abs=0.5)


@pytest.mark.slow
def test_calibrated_is_wilks_for_a_bright_source():
    model = Model("bbody")
    result = fit(
        mock(3000, 0, 0, model, kT=0.6, nH=0.5), model, errors="calibrated", simulations=700
    )
    for estimate in (*result.parameters.values(), result.flux, result.unabsorbed_flux):
        wilks = estimate.intervals["profile"]
        assert estimate.intervals["calibrated"] == pytest.approx(wilks, abs=0.07 * np.ptp(wilks))
    joint = np.array(result.regions[-1]["outlines"][0][0])
    projected = result.parameters["kT"].intervals["projected"]
    assert result.regions[-1]["kind"] == "calibrated"
    assert (joint.min(), joint.max()) == pytest.approx(projected, abs=0.07 * np.ptp(projected))


@pytest.mark.slow
@pytest.mark.parametrize("counts", [1e5, 1e7])
def test_calibrated_intervals_resolve_a_very_bright_source(counts):
    result = fit(mock(counts, 100, 2, kT=1, nH=1), errors="calibrated", simulations=100)
    for estimate in (*result.parameters.values(), result.unabsorbed_flux):
        wilks = estimate.intervals["profile"]
        assert estimate.intervals["calibrated"] == pytest.approx(wilks, abs=0.2 * np.ptp(wilks))


def test_a_prior_that_excludes_the_best_fit_is_pointed_out():
    result = fit(mock(), errors="posterior", nh_prior=(3, 0.05), distance=140)
    assert result.posterior["medians"]["nH"] > 2.5 > result.parameters["nH"].value
    assert "median" in str(result)
    assert any("outside the posterior interval" in text for text in result.warnings)


def test_calibrated_intervals_include_the_backgrounds_uncertainty():
    sky, rng = mock(100, 200, 0, **FIXED), np.random.default_rng(0)
    mean = PlainLikelihood(sky).folding.background
    used = PlainLikelihood(sky).folding.selections[0].channels
    known, ones = np.zeros(len(sky.counts)), np.ones(len(sky.counts))
    known[used] = mean

    def widening(background):
        observation = replace(sky, background=background)
        found = (
            fit(observation, Model(fix=FIXED), errors="calibrated", background="fixed")
            .parameters["n_src"]
            .intervals
        )
        return np.ptp(found["calibrated"]) / np.ptp(found["profile"])

    assert widening(Background(known, ones, known=True)) == pytest.approx(1, abs=0.05)
    assert widening(Background(rng.poisson(known / 4).astype(float), 4 * ones)) > 1.3


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["calibrated", "mc"])
def test_the_seed_alone_decides(errors):
    size = 100 if errors == "calibrated" else 3000
    options = {"errors": errors, "simulations": size, "goodness": True}
    one, two = (fit(mock(), threads=threads, **options) for threads in (1, 2))
    assert one == two
    assert fit(mock(), seed=1, **options).flux != one.flux


@pytest.mark.slow
def test_monte_carlo_errors_are_the_gaussian_ones_for_a_bright_source():
    model = Model("bbody")
    result = fit(mock(1500, 0, 0, model, kT=0.6, nH=0.5), model, errors="mc", simulations=40_000)
    for name in ("kT", "nH", "n_src"):
        estimate, error = result.parameters[name], result.monte_carlo["errors"][name]
        sigma = np.ptp(estimate.intervals["profile"]) / 2
        assert error["sigma"] == pytest.approx(sigma, rel=0.25)
        assert abs(error["bias"]) < 0.4 * sigma
        centre = estimate.value + error["bias"]
        assert estimate.intervals["mc"] == pytest.approx(
            centre + error["sigma"] * np.array([-1, 1])
        )


@pytest.mark.parametrize("prior", [None, (0.7, 0.05)])
def test_the_posterior_is_the_brute_force_sum(prior):
    model = Model("powerlaw", ranges={"gamma": (0, 5), "nH": (0, 3)})
    observation = mock(40, 20, 0, model, gamma=2.0, nH=0.5)
    result, plain = (
        fit(observation, model, errors="posterior", nh_prior=prior, background="fixed"),
        PlainLikelihood(observation, model),
    )
    edges = [np.linspace(0, 5, 61), np.linspace(0, 1, 121) ** 2 * 3, np.linspace(0, 110, 111)]
    gamma, column, n_src = ((each[1:] + each[:-1]) / 2 for each in edges)
    folded = plain.folding.predict_grid_in(gamma, column, np.flatnonzero(plain.seen))
    shares = folded[..., :-1] / folded.sum(axis=-1, keepdims=True)
    log_l = np.stack([plain.at(shares, n) for n in n_src], axis=-1)
    weight = np.diff(stats.norm.cdf(edges[1], *prior) if prior else np.log(edges[1] + 0.02))
    counts = np.diff(np.log1p(edges[2])) / np.log1p(1e9)
    mass = np.exp(log_l - log_l.max()) * (weight / weight.sum())[:, None] * counts / len(gamma)
    constant = plain.folding.background.sum() + special.gammaln(plain.counts + 1).sum()
    expected = np.log(mass.sum()) + log_l.max() - constant
    assert result.posterior["log_evidence"] == pytest.approx(expected, abs=0.02)
    mass /= mass.sum()
    for index, name in enumerate(("gamma", "nH", "n_src")):
        running = np.r_[0, np.cumsum(mass.sum(axis=tuple({0, 1, 2} - {index})))]
        ends = np.interp([0.16, 0.84], running, edges[index])
        ours = result.parameters[name].intervals["posterior"]
        assert ours == pytest.approx(ends, abs=0.015 * np.ptp(ends)), name
    norms = (n_src / folded.sum(axis=-1)[..., None]).ravel()
    ends = np.quantile(norms, [0.16, 0.84], weights=mass.ravel(), method="inverted_cdf")
    assert result.parameters["norm"].intervals["posterior"] == pytest.approx(ends, rel=0.02)


def test_the_evidence_prefers_the_true_model():
    observation = mock(400, 30, 0, kT=0.8, nH=0.2)
    plasma, law = (
        fit(observation, Model(name), errors="posterior").posterior for name in ("apec", "powerlaw")
    )
    assert plasma["log_evidence"] > law["log_evidence"] + 5 > law["log_evidence_without_source"]


@pytest.mark.slow
def test_goodness_is_uniform_under_the_true_model_only():
    def p_values(counts, truth, number):
        return [
            fit(
                mock(counts, 30, seed, **truth),
                Model("bbody"),
                goodness=True,
                simulations=99,
                errors="wilks",
            ).goodness["p_value"]
            for seed in range(number)
        ]

    assert (
        stats.kstest(
            p_values(50, {"model": Model("bbody"), "kT": 0.5, "nH": 0.5}, 60), "uniform"
        ).pvalue
        > 0.05
    )
    assert stats.kstest(p_values(400, {"kT": 1.0, "nH": 0.02}, 8), "uniform").pvalue < 0.01


def test_goodness_rejects_one_temperature_for_dg_tau(shared):
    spectrum = faintfit.read_spectrum(
        shared / "data/acis-dg-tau/acisf04487_001N023_r0009_pha3.fits.gz"
    )
    assert fit(spectrum, band=(0.3, 7.5), goodness=True).goodness["p_value"] < 0.001
    assert fit(spectrum, band=(1.7, 7), goodness=True).goodness["p_value"] > 0.01


@pytest.mark.slow
def test_joint_goodness_does_not_depend_on_the_order():
    pair = [mock(), replace(mock(seed=1), exposure=1.1 * mock().exposure)]
    one, two = (fit(each, goodness=True, simulations=20).goodness for each in (pair, pair[::-1]))
    assert one["value"] == pytest.approx(two["value"], rel=1e-3)


def test_wilks_errors_say_when_they_are_doubtful():
    assert any('errors="calibrated"' in it for it in fit(mock(40, 50), errors="wilks").warnings)
    assert fit(mock(2000, 30), errors="wilks").warnings == ()
