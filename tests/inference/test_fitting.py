"""The search and the Wilks intervals, against SciPy's optimisers on exactly folded models."""

from dataclasses import replace

import numpy as np
import pytest
from mock_sources import PlainLikelihood, instrument, mock
from scipy import optimize, stats

from faintfit import Emission, InputError, Model, fit
from faintfit.data.observation import Background
from faintfit.models.flux import Fluxes

PLAIN = {"errors": "wilks", "background": "fixed"}  # as `PlainLikelihood` has it
ONE_SIGMA = stats.chi2.ppf(0.68, 1)


def best_of(result):
    return tuple(estimate.value for estimate in result.parameters.values())[:2]


def climb(function, start):
    """A local maximum, searched in the logarithms of the parameters."""
    found = optimize.minimize(
        lambda logs: -function(*np.exp(logs)),
        np.log(start),
        method="Nelder-Mead",
        options={"xatol": 1e-5, "fatol": 1e-5},
    )
    return -found.fun


@pytest.mark.parametrize("seed", range(8))
def test_no_point_of_the_range_beats_the_best_fit(seed):
    rng = np.random.default_rng(seed)
    truth = {"kT": np.exp(rng.uniform(-2, 2)), "nH": np.exp(rng.uniform(-3, 3))}
    observation = mock(rng.choice([15, 60, 400]), rng.choice([0, 40]), seed, **truth)
    plain = PlainLikelihood(observation)
    best = plain(*best_of(fit(observation, **PLAIN)))
    rivals = np.exp(rng.uniform(np.log([0.05, 1e-3]), np.log([20, 200]), (60, 2)))
    assert max(plain(*point) for point in rivals) < best
    inside = lambda kt, nh: plain(np.clip(kt, 0.05, 20), min(nh, 200))  # noqa: E731
    assert climb(inside, list(truth.values())) < best + 1e-3


@pytest.mark.parametrize(
    ("emission", "counts"), [("apec", 80), ("apec", 3_000_000), ("bremss", 50_000), ("bbody", 200)]
)
def test_profile_intervals_end_where_the_likelihood_says(emission, counts):
    model = Model(emission)
    observation = mock(counts, 30, 1, model, kT=1.5, nH=0.5)
    result, plain = fit(observation, model, **PLAIN), PlainLikelihood(observation, model)
    kt, nh = (result.parameters[name] for name in ("kT", "nH"))
    best = plain(kt.value, nh.value)
    assert kt.value == pytest.approx(1.5, abs=2 * np.ptp(kt.intervals["profile"]))
    for kind, threshold in [("profile", ONE_SIGMA), ("projected", stats.chi2.ppf(0.68, 2))]:
        for end in kt.intervals[kind]:
            search = optimize.minimize_scalar(
                lambda column, end=end: -plain(end, column),
                bounds=nh.intervals["projected"],
                options={"xatol": 1e-7},
            )
            assert 2 * (best + search.fun) == pytest.approx(threshold, abs=0.03)


@pytest.mark.parametrize("name", ["n_src", "norm", "flux", "unabsorbed_flux"])
def test_amplitude_intervals_end_where_the_likelihood_says(name):
    model = Model("bbody")
    observation = mock(60, 60, 2, model, kT=0.6, nH=0.8)
    result, plain = fit(observation, model, **PLAIN), PlainLikelihood(observation, model)
    fluxes = Fluxes(model, (0.3, 10))

    def held_at(value, kt, nh):
        absorbed, unabsorbed = (each.item() for each in fluxes.at(np.array([kt]), np.array([nh])))
        total = plain.folding.predict_at(kt, nh).sum()
        per_norm = {"n_src": total, "norm": 1, "flux": absorbed, "unabsorbed_flux": unabsorbed}
        return plain.at(plain.shares(kt, nh), value / per_norm[name] * total)

    estimate = result.parameters.get(name) or getattr(result, name)
    for end in estimate.intervals["profile"]:
        there = climb(lambda kt, nh, end=end: held_at(end, kt, nh), best_of(result))
        assert 2 * (plain(*best_of(result)) - there) == pytest.approx(ONE_SIGMA, abs=0.04)


def test_the_papers_source_counts_follow_from_the_total_alone():
    result = fit(mock(), method="paper")
    n, background, n_src = result.counts, result.background_counts, result.parameters["n_src"]
    assert n_src.value == pytest.approx(n - background)
    assert result.interval_kind == "projected"
    for end in n_src.intervals["projected"]:
        drop = stats.poisson.logpmf(n, n) - stats.poisson.logpmf(n, end + background)
        assert 2 * drop == pytest.approx(ONE_SIGMA, abs=0.005)


def test_the_methods_agree_without_background():
    observation = mock(background=0)
    paper, profile = (fit(observation, method=method) for method in ("paper", "profile"))
    assert best_of(paper) == pytest.approx(best_of(profile), rel=1e-3)
    assert paper.flux.intervals["profile"] == pytest.approx(
        profile.flux.intervals["profile"], rel=1e-3, abs=0
    )


def test_the_log_likelihood_is_poissons():
    observation = mock()
    result, plain = fit(observation, **PLAIN), PlainLikelihood(observation)
    mean = result.parameters["norm"].value * plain.folding.predict_at(*best_of(result))
    expected = stats.poisson.logpmf(plain.folding.counts, mean + plain.folding.background).sum()
    assert result.statistic["log_likelihood"] == pytest.approx(expected, abs=2e-3)


def test_a_cold_and_a_warm_maximum_are_both_reported():
    several = 0
    for seed in range(6):
        observation = mock(43, 12, seed, kT=0.2, nH=0.7)
        result, plain = fit(observation, **PLAIN), PlainLikelihood(observation)
        best = plain(*best_of(result))
        assert result.maxima[0]["kT"] == result.parameters["kT"].value
        for peak in result.maxima:
            height = plain(peak["kT"], peak["nH"])
            assert 2 * (best - height) == pytest.approx(peak["two_delta_L"], abs=0.01)
            assert peak["two_delta_L"] < stats.chi2.ppf(0.99, 2)
            for kt in np.clip(peak["kT"] * np.array([0.98, 1.02]), 0.05, 20):
                assert plain(kt, peak["nH"]) < height + 0.02
        several += len(result.maxima) > 1
        assert (len(result.maxima) > 1) == any("local maxima" in text for text in result.warnings)
    assert several >= 2


def test_a_region_in_two_pieces_is_reported_as_such():
    def mirrored(lo, hi, slope):
        return (hi - lo) * ((lo + hi) / 2) ** -abs(slope)

    model = Model(Emission(mirrored, "slope", (-4, 4)), fix={"nH": 0.3})
    observation = mock(300, 0, 3, Model("powerlaw"), gamma=2.0, nH=0.3)
    result = fit(observation, model)
    expected = fit(observation, Model("powerlaw", fix={"nH": 0.3})).parameters["gamma"]
    low, high = expected.intervals["profile"]
    pieces = np.array(result.parameters["slope"].pieces["profile"])
    assert pieces == pytest.approx(np.array([[-high, -low], [low, high]]), abs=2e-3)
    assert len(result.maxima) == 2
    assert result.regions[0]["pieces"] == 2
    assert " or " in str(result)


def test_bounds_and_fixed_parameters():
    result = fit(mock(300), Model(ranges={"kT": (0.3, 1.0)}, fix={"nH": 0.5}))
    kt, nh = result.parameters["kT"], result.parameters["nH"]
    assert (kt.value, kt.at_bound, kt.intervals["profile"][1]) == (1.0, "upper", 1.0)
    assert kt.intervals["projected"] == kt.intervals["profile"]
    assert (nh.value, nh.fixed, nh.intervals) == (0.5, True, {})
    assert any("upper bound" in text for text in result.warnings)
    assert "> 0.9" in str(result)


def test_a_joint_fit_of_halves_is_the_fit_of_the_whole():
    whole = mock(200, 0)
    first = np.random.default_rng(0).binomial(whole.counts, 0.3)
    halves = [
        replace(whole, counts=first, exposure=0.3 * whole.exposure),
        replace(whole, counts=whole.counts - first, exposure=0.7 * whole.exposure),
    ]
    together, alone = fit(halves), fit(whole)
    assert best_of(together) == pytest.approx(best_of(alone), rel=2e-3)
    assert together.flux.value == pytest.approx(alone.flux.value, rel=2e-3, abs=0)


def test_a_spectrum_given_twice_is_refused():
    with pytest.raises(InputError, match="counted twice"):
        fit([mock(), mock(seed=1), mock()])


def test_an_empty_background_region_does_not_make_a_joint_excess_secure():
    sky = instrument()

    def observed(counts, measured, scale):
        one = np.eye(1, len(sky.counts), 300)[0]
        background = Background(measured * one, np.full(len(one), scale))
        return replace(sky, counts=counts * one.astype(int), background=background)

    doubtful = observed(8, 0, 1.0)
    assert fit(doubtful).significance["p_value"] == pytest.approx(0.5**8)
    assert fit([observed(1, 100, 0.01), doubtful]).significance["sigma"] < 3


def test_too_little_smoothing_is_pointed_out():
    assert any("keeps its noise" in text for text in fit(mock(), kappa=0).warnings)


def test_luminosity():
    result = fit(mock(), distance=140)
    area = 4 * np.pi * (140 * 3.0857e18) ** 2
    expected = area * np.array(result.unabsorbed_flux.intervals["profile"])
    assert result.luminosity.intervals["profile"] == pytest.approx(expected, rel=1e-4)
    assert fit(mock()).luminosity is None


@pytest.mark.parametrize("counts", [0, 8])
@pytest.mark.parametrize(
    "options", [{}, {"errors": "calibrated", "goodness": True}, {"stat": "chi2"}]
)
def test_no_excess_is_no_detection(counts, options):
    sky = instrument()
    seen = np.zeros_like(sky.counts)
    seen[300] = counts
    background = Background(seen * 4.0, np.full(len(seen), 0.25))
    observation = replace(sky, counts=seen, background=background)
    result = fit(observation, distance=100, assume={"kT": 2.0}, **options)
    assert not result.detected
    assert all(estimate.value is None for estimate in result.parameters.values())
    limits = result.upper_limits
    assert limits["assumed"] == {"kT": 2.0, "nH": 0.1}
    total = PlainLikelihood(observation).folding.predict_at(2.0, 0.1).sum()
    assert limits["norm"] == pytest.approx(limits["n_src"] / total)
    assert counts or limits["n_src"] == pytest.approx(np.log(10))
    assert "Not detected" in str(result)


@pytest.mark.parametrize("errors", ["wilks", "calibrated", "mc", "posterior"])
@pytest.mark.parametrize("fix", [{}, {"kT": 1.0}, {"kT": 1.0, "nH": 0.2}])
def test_one_count_gives_finite_ordered_intervals(errors, fix):
    seen = np.zeros_like(instrument().counts)
    seen[300] = 1
    observation = replace(instrument(), counts=seen, background=None)
    simulations = {"calibrated": 50, "mc": 2000}.get(errors)
    result = fit(observation, Model(fix=fix), errors=errors, simulations=simulations)
    for estimate in (*result.parameters.values(), result.flux, result.unabsorbed_flux):
        assert estimate.fixed or result.interval_kind in estimate.intervals
        assert all(0 <= low <= high < np.inf for low, high in estimate.intervals.values())


def test_a_stray_count_is_pointed_out():
    model = Model("bbody", fix={"kT": 0.05})
    observation = mock(200, 0, 0, Model("bbody"), kT=0.05, nH=0.05)
    assert not any("expects none" in text for text in fit(observation, model).warnings)
    counts = observation.counts.copy()
    counts[1200] += 1
    assert any(
        "expects none" in text for text in fit(replace(observation, counts=counts), model).warnings
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": (7, 2)}, "band 7 to 2 keV is empty"),
        ({"band": (300, 7000)}, "fewer than two usable channels"),
        ({"level": 90}, "0.9 for 90%"),
        ({"kappa": -1}, "kappa"),
        ({"errors": "mc", "simulations": 20}, "from 2,000 to"),
        ({"distance": "140 ly"}, "as in 8kpc"),
        ({"also_bands": [(2, 1)]}, "two rising energies"),
        ({"hardness": [(1, 2)]}, "three rising energies"),
        ({"stat": "C", "binning": "sturges"}, "no Binning"),
        ({"assume": {"kT": "x"}}, "a number"),
        ({"distance": 0}, "parsecs"),
        ({"stat": "D", "errors": "mc"}, "needs the likelihood"),
        ({"nh_prior": (1, 0.1)}, "only the posterior"),
        ({"errors": "posterior", "nh_prior": (900, 1)}, "outside the range"),
        ({"errors": "calibrated", "level": 0.99999}, "cannot find a threshold"),
        ({"assume": {"gamma": 2}}, "no parameter"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(InputError, match=message):
        fit(mock(), **options)
