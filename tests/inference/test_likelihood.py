"""`Likelihood`, against SciPy's Poisson law, the fit and the posterior."""

import pickle

import numpy as np
import pytest
from scipy import stats
from small_instrument import small_source

import faintfit
from faintfit import InputError, Likelihood, Model

TWO = [small_source(seed=1), small_source(300, seed=2)]
CASES = {
    "the plane": (TWO[0], Model(), {}),
    "a fitted background": (TWO[0], Model("powerlaw"), {"bkg_systematic": 0.1}),
    "tied norms": (TWO[0], Model("bbody + powerlaw", tie={"norm2": "9*norm1"}, fix={"nH": 1}), {}),
    "constants": (TWO, Model("powerlaw", constants=True), {"band": (0.5, 7)}),
    "own values": (TWO, Model("powerlaw", vary=["nH"], fix={"gamma": 2}), {}),
}


@pytest.mark.parametrize(("observations", "model", "options"), CASES.values(), ids=CASES)
def test_it_is_the_likelihood_that_a_result_reports(observations, model, options):
    likelihood = Likelihood(observations, model, **options)
    result = faintfit.fit(observations, model, simulations=20, contours=False, **options)
    best = {name: result.parameters[name].value for name in likelihood.names}
    assert likelihood(best) == pytest.approx(result.statistic.log_likelihood, abs=0.01)
    drawn = np.concatenate([np.add(each.source, each.background) for each in result.spectra])
    assert likelihood.predict(best) == pytest.approx(drawn, rel=2e-3)
    near = np.array([*best.values()]) * np.random.default_rng(0).uniform(0.9, 1, (2, 3, len(best)))
    if "bkg_systematic" not in options:
        exact = stats.poisson.logpmf(likelihood.counts, likelihood.predict(near)).sum(axis=-1)
        assert likelihood(near) == pytest.approx(exact, abs=0.02)
    assert likelihood(near)[1, 2] == pytest.approx(likelihood(near[1, 2]), abs=1e-6)
    assert likelihood(near).max() < likelihood(best)


@pytest.mark.slow
def test_a_source_too_bright_for_the_tables_is_folded_exactly():
    observation, model = small_source(1.5e7, kT=1.0), Model("bbody")
    likelihood, result = Likelihood(observation, model), faintfit.fit(observation, model)
    best = [result.parameters[name].value for name in likelihood.names]
    exact = stats.poisson.logpmf(likelihood.counts, likelihood.predict(best)).sum()
    assert likelihood(best) == pytest.approx(exact, abs=0.02)


def test_points_beyond_the_bounds_are_impossible_and_malformed_ones_are_refused():
    likelihood = Likelihood(TWO[0])
    assert likelihood.names == ("kT", "nH", "norm")
    assert likelihood.bounds == ((0.05, 20), (0, 200), (0, np.inf))
    outside = [[30, 1, 1e-4], [1, -1, 1e-4], [1, 1, -1e-4], [1, np.nan, 1e-4], [1, 1, np.inf]]
    assert (
        np.isneginf(likelihood(outside)).all() and np.isneginf(likelihood.log_prior(outside)).all()
    )
    assert likelihood(np.zeros((0, 3))).shape == (0,)
    for point in ([1, 1], {"kT": 1}, "text"):
        with pytest.raises(InputError, match="kT, nH, norm"):
            likelihood(point)
    with pytest.raises(InputError, match="beyond the bounds"):
        likelihood.predict(outside[0])
    with pytest.raises(TypeError, match="stat"):
        Likelihood(TWO[0], stat="chi2")


def test_it_can_be_sent_to_another_process():
    likelihood, point = Likelihood(TWO[0], band=(0.5, 5)), [1, 0.3, 1e-4]
    assert pickle.loads(pickle.dumps(likelihood))(point) == likelihood(point)


def test_the_prior_of_ordered_terms_is_what_rejection_gives():
    priors = {"kT1": "lognormal(1,0.5)", "kT2": "uniform(0.5,2)"}
    model = Model("bbody + bbody + bbody", fix={"nH": 0.4}, ranges={"kT3": (0.1, 3)})
    likelihood, rng = Likelihood(TWO[0], model, priors=priors), np.random.default_rng(0)
    ours = likelihood.prior_transform(rng.random((4000, len(likelihood.names))))
    size = 100_000
    loose = np.c_[
        rng.lognormal(0, 0.5, size),
        rng.uniform(0.5, 2, size),
        np.exp(rng.uniform(-2.303, 1.099, size)),
    ]
    kept = loose[(np.diff(loose) >= 0).all(axis=1)]
    assert np.isfinite(likelihood.log_prior(ours)).all()
    for index in range(3):
        assert stats.ks_2samp(ours[:, index], kept[:, index]).pvalue > 0.01
        assert stats.ks_2samp(np.sort(loose)[:, index], kept[:, index]).pvalue < 1e-6
    assert likelihood.log_prior(ours[0, [1, 0, 2, 3, 4, 5]]) == -np.inf


@pytest.mark.parametrize("priors", [None, {"norm": "lognormal(1e-4,1)", "gamma": "normal(2,1)"}])
def test_the_density_of_the_prior_is_that_of_its_transform(priors):
    likelihood = Likelihood(TWO[0], Model("powerlaw"), priors=priors)
    for cube in np.random.default_rng(0).uniform(0.1, 0.9, (5, 3)):
        point = likelihood.prior_transform(cube)
        jacobian = (likelihood.prior_transform(cube + 1e-6 * np.eye(3)) - point) / 1e-6
        assert likelihood.log_prior(point) == pytest.approx(
            -np.linalg.slogdet(jacobian)[1], abs=1e-3
        )


@pytest.mark.slow
def test_the_evidence_of_its_prior_and_likelihood_is_the_posteriors():
    observation, model = small_source(25), Model("powerlaw", fix={"nH": 0.4})
    likelihood = Likelihood(observation, model)
    cube = np.stack(np.meshgrid(*[(np.arange(400) + 0.5) / 400] * 2), axis=-1)
    evidence = np.log(np.exp(likelihood(likelihood.prior_transform(cube))).mean())
    posterior = faintfit.fit(observation, model, errors="posterior").posterior
    assert evidence == pytest.approx(posterior.log_evidence, abs=0.02)
