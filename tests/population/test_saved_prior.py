"""A stored population, and a new source that is fitted under its prior."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from small_instrument import small_source

from faintfit import InputError, Model, Population, Result, fit
from faintfit.engines.choice import solve_if_detected
from faintfit.engines.settings import Settings
from faintfit.inference.assembly import derivations_for
from faintfit.inference.fitting import fold
from faintfit.inference.intervals.sampled_posterior import SampledPosterior
from faintfit.population.reweighting import quantiles
from faintfit.population.summaries import _representatives

STORED = Path(__file__).parent / "simulated_population_v1"
OPTIONS = {"errors": "posterior", "population_prior": STORED}


def summed(observation, columns):
    """ln Z and the medians of kT and nH, on a plain grid and with SciPy's Gaussians."""
    prior = json.loads((STORED / "population.json").read_text())["classes"][0]["prior"]
    edges = np.linspace(np.log(0.05), np.log(20), 241)
    x, y = (edges[1:] + edges[:-1]) / 2, np.log(columns + 0.001)
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
    parts = zip(prior["weights"], prior["means"], prior["covariances"], strict=True)
    density = prior["even"] + sum(
        w * stats.multivariate_normal(m, c).pdf(points) for w, m, c in parts
    )
    folding = fold(observation, Model(), Settings())
    shapes = folding.predict_grid(np.exp(x), columns)
    shapes /= shapes.sum(axis=-1, keepdims=True)
    logs, likelihood = np.linspace(0.025, 4.975, 100), 0.0
    constant = -stats.poisson.logpmf(folding.counts, 1.0).sum() - len(folding.counts)
    for counts in np.expm1(logs):
        mean = counts * shapes + folding.background
        likelihood += np.exp(np.log(mean) @ folding.counts - mean.sum(axis=-1) - constant)
    mass = likelihood * 0.05 / np.log1p(1e9) * density / density.sum()
    half = np.array([0.5])
    medians = quantiles(np.exp(x), mass.sum(1), half)[0], quantiles(columns, mass.sum(0), half)[0]
    return np.log(mass.sum()), medians, density.sum() * np.ptp(x[:2]) * np.ptp(y[:2])


def test_a_population_of_format_1_opens_whole():
    population = Population.load(STORED)
    stored = json.loads((STORED / "population.json").read_text())
    assert population.to_dict() == {key: it for key, it in stored.items() if key != "sha256"}
    assert "not the sky" in repr(population)
    assert len(population.plot().axes) == 3


@pytest.mark.slow
def test_a_fit_under_the_prior_is_the_plain_sum_on_the_grid_and_in_the_sampler(tmp_path):
    star = small_source(20, seed=3, kT=0.8, nH=1.5)
    edges = np.linspace(np.log(0.001), np.log(200.001), 161)
    log_evidence, medians, integral = summed(star, np.exp((edges[1:] + edges[:-1]) / 2) - 0.001)
    assert integral == pytest.approx(1, abs=0.02)
    result, settings = fit(star, **OPTIONS), Settings(**OPTIONS)
    folding = fold(star, Model(), settings)
    solution = solve_if_detected(folding, derivations_for(Model(), settings).fluxes, settings)
    for posterior, slack in (
        (result.posterior, 0.02),
        (SampledPosterior(solution).describe(), 0.08),
    ):
        assert [posterior.medians[name] for name in ("kT", "nH")] == pytest.approx(
            medians, rel=slack
        )
        assert posterior.log_evidence == pytest.approx(log_evidence, abs=2 * slack)
    plain = fit(star, errors="posterior")
    assert plain.posterior.medians["kT"] != pytest.approx(medians[0], rel=0.1)
    assert result.parameters["kT"].value == plain.parameters["kT"].value
    assert "population" in result.posterior.priors["kT"] and result.flux_basis == "fitted"
    result.save(tmp_path / "star.json")
    assert Result.load(tmp_path / "star.json") == result


def test_a_held_parameter_conditions_the_prior():
    star = small_source(20, seed=3, kT=0.8, nH=1.5)
    log_evidence, medians, _ = summed(star, np.array([1.5, 1.5]))
    posterior = fit(star, Model(fix={"nH": 1.5}), **OPTIONS).posterior
    assert posterior.medians["kT"] == pytest.approx(medians[0], rel=0.02)
    assert posterior.log_evidence == pytest.approx(log_evidence, abs=0.04)


def test_a_limit_is_for_the_populations_usual_spectrum():
    spreads = Population.load(STORED).classes[0].flexible.parameters
    limits = fit(small_source(0.01, seed=1), **OPTIONS).upper_limits
    assert limits.assumed == {name: it.median.value for name, it in spreads.items()}


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Model("bbody"), {}, "is a population of tbabs.apec"),
        (Model(ranges={"kT": (0.1, 60)}), {}, "knows kT only from 0.05 to 20"),
        (Model(fix={"kT": 1, "nH": 1}), {}, "which this fit holds"),
        (Model(), {"errors": "wilks"}, 'Add errors="posterior"'),
        (Model(), {"nh_prior": (1, 1)}, "nH prior: is given twice"),
        (Model(), {"try_models": ["powerlaw"]}, "Leave out try_models="),
        (Model(), {"population_class": "a"}, "has no classes"),
        (Model(), {"population_prior": None, "population_class": "a"}, "needs population_prior="),
        (Model(), {"population_prior": STORED.parent}, "is no population"),
        (Model(), {"population_prior": 3}, "is no file"),
    ],
)
def test_a_prior_that_does_not_suit_is_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        fit(small_source(20), model, **OPTIONS | options)


@pytest.mark.parametrize(
    ("change", "message"), [({"population_version": 2}, "Upgrade"), ({"classes": [{}]}, "damaged")]
)
def test_a_newer_or_damaged_file_is_refused(tmp_path, change, message):
    stored = json.loads((STORED / "population.json").read_text())
    (tmp_path / "population.json").write_text(json.dumps(stored | change))
    with pytest.raises(InputError, match=message):
        fit(small_source(20), **OPTIONS | {"population_prior": tmp_path})


def test_the_saved_draws_stand_for_all_better_than_random_ones():
    rng, places = np.random.default_rng(0), np.linspace(-3, 3, 80)
    centres, widths = rng.normal(0, 0.3, (800, 1)), rng.uniform(0.1, 1, (800, 1))
    masses = np.exp(-0.5 * ((places - centres) / widths) ** 2)
    masses /= masses.sum(axis=1, keepdims=True)

    def misplaced(chosen):
        return np.abs(masses[chosen].mean(axis=0) - masses.mean(axis=0)).sum()

    by_chance = np.median([misplaced(rng.choice(800, 50, replace=False)) for _ in range(20)])
    assert misplaced(_representatives(masses, 50)) < by_chance / 4
