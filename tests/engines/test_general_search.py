"""The general search against the plane's, against SciPy, and on simulated sources."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, signal, stats
from small_instrument import instrument, small_source

from faintfit import Function, InputError, Model, Parameter, Result, compare, fit, simulate
from faintfit.engines.general import solution as general
from faintfit.engines.general.space import Space
from faintfit.engines.plane import solution as plane
from faintfit.engines.settings import Settings
from faintfit.inference.checks.goodness import goodness_of_fit
from faintfit.inference.fitting import fold
from faintfit.models.flux import Fluxes, luminosity_factor
from faintfit.parallel import Progress

THRESHOLD = stats.chi2.ppf(0.68, 1)
SMOOTH = Model("powerlaw + bbody", ranges={"kT": (0.05, 0.4)})
SMOOTH_TRUTH = {"gamma": 1.5, "kT": 0.15, "nH": 0.1, "n_src1": 400, "n_src2": 300}


def source(model, truth, seed=0, **options):
    return simulate(instrument(), model, truth, seed=seed, **options)


def inputs(observation, model, **settings):
    chosen = Settings(**settings)
    return fold(observation, model, chosen), Fluxes(model, chosen.flux_band), chosen


@pytest.mark.parametrize("seed", range(10))
def test_on_two_parameters_it_agrees_with_the_plane(seed):
    rng, model = (
        np.random.default_rng(seed),
        Model(("apec", "powerlaw", "bbody", "bremss", "diskbb")[seed % 5]),
    )
    truth = {model.shape_name: rng.uniform(0.4, 3), "nH": 10 ** rng.uniform(-2, 0.7)}
    given = inputs(source(model, truth, seed, counts=10 ** rng.uniform(1.3, 3.5)), model)
    ours, theirs = general.solve(*given), plane.solve(*given)
    assert ours.log_likelihood() == pytest.approx(theirs.log_likelihood(), abs=0.005)
    for kind, intervals in theirs.intervals().items():
        for name, pieces in intervals.items():
            ends, found = (
                np.ravel(each)[[0, -1]] for each in (pieces, ours.intervals()[kind][name])
            )
            if ends[1] > 30 * ends[0] > 0:
                ends, found = np.log(ends), np.log(found)
            assert found == pytest.approx(ends, abs=0.03 * np.ptp(ends)), (kind, name)


@pytest.mark.slow
def test_every_interval_ends_where_scipy_finds_the_likelihood_has_fallen():
    observation = source(SMOOTH, SMOOTH_TRUTH)
    result, (folding, fluxes, _) = fit(observation, SMOOTH), inputs(observation, SMOOTH)
    names = ["gamma", "kT", "nH", "norm1", "norm2"]
    scale = np.array([result.parameters[name].value for name in names])

    def quantities(x):
        values = dict(zip(names, x * scale, strict=True))
        norms = (x * scale)[3:]
        counts = norms[:, None] * folding.predict(values)
        flux, unabsorbed = (
            norms * np.array([fluxes.of(it, values) for it in SMOOTH.terms])[..., 0].T
        )
        for name, each in {
            "n_src": counts.sum(axis=1),
            "flux": flux,
            "unabsorbed_flux": unabsorbed,
        }.items():
            values |= {name: each.sum(), f"{name}1": each[0], f"{name}2": each[1]}
        mean = counts.sum(axis=0) + folding.background
        return values | {"L": stats.poisson.logpmf(folding.counts, mean).sum()}

    best = quantities(np.ones(5))
    assert best["L"] == pytest.approx(result.statistic.log_likelihood, abs=1e-6)
    estimates = {
        **result.parameters,
        "flux": result.flux,
        "unabsorbed_flux": result.unabsorbed_flux,
    }
    for number, term in enumerate(result.terms, 1):
        estimates |= {f"{key}{number}": term[key] for key in ("n_src", "flux", "unabsorbed_flux")}
    for name, estimate in estimates.items():
        assert estimate.value == pytest.approx(best[name], rel=1e-6, abs=0)
        for end in set(estimate.intervals["profile"]) - {0}:
            held = {
                "type": "eq",
                "fun": lambda x, name=name, end=end: quantities(x)[name] / end - 1,
            }
            found = optimize.minimize(
                lambda x: best["L"] - quantities(x)["L"],
                np.ones(5),
                bounds=[(1e-9, 50)] * 5,
                constraints=held,
                tol=1e-5,
            )
            assert 2 * found.fun == pytest.approx(THRESHOLD, abs=0.03), (name, end)


def test_a_weak_line_is_found_where_a_scan_of_held_energies_finds_it():
    model = Model("powerlaw + gauss", fix={"gamma": 2, "nH": 0.2})
    observation = source(model, {"energy": 5.1, "n_src1": 600, "n_src2": 0}, seed=2)
    result, (folding, *_) = fit(observation, model), inputs(observation, model)

    def score(energy):
        shares = folding.predict(folding.parameters.lowest | {"energy": energy})
        shares /= shares.sum(axis=1, keepdims=True)
        n_src = np.array([500.0, 10.0])
        for _ in range(150):
            n_src *= shares @ (folding.counts / (n_src @ shares + folding.background))
        return stats.poisson.logpmf(folding.counts, n_src @ shares + folding.background).sum()

    energies = np.arange(0.3, 8, 0.02)
    drops = 2 * (result.statistic.log_likelihood - np.array(list(map(score, energies))))
    assert -0.01 < drops.min() < 0.05
    assert result.parameters["energy"].range == (0.3, 8.0)
    (profile,) = result.profiles
    assert np.interp(profile.at, energies, drops) == pytest.approx(profile.two_delta_L, abs=0.1)
    peaks = signal.find_peaks(
        np.pad(-drops, 1, constant_values=-99), -stats.chi2.ppf(0.99, 1), prominence=0.3
    )[0]
    assert len(result.maxima) == len(peaks) > 1 and "several_maxima" in result.flags
    for peak in result.maxima:
        near = np.abs(energies - peak["energy"]) < 0.05
        assert drops[near].min() == pytest.approx(peak["two_delta_L"], abs=0.05)


def exact_counts(model, truth, counts=3000):
    """Data without noise, whose best fit is the truth."""
    folding = fold(instrument(), model, Settings())
    mean = folding.predict(folding.parameters.lowest | truth).sum(axis=0)
    counts = np.rint(mean * counts / mean.sum()).astype(int)
    return replace(instrument(), counts=counts, background=None)


def test_a_term_without_counts_has_no_shape_and_says_so():
    observation = exact_counts(Model("bbody"), {"kT": 0.8, "nH": 0.3})
    observation = replace(observation, counts=observation.counts * (np.arange(64) < 50))
    model = Model("bbody + gauss", ranges={"energy": (7, 7.5)})
    result, alone = fit(observation, model), fit(observation, Model("bbody"))
    line = result.terms[1]
    assert (line.n_src.value, line.two_delta_L_without, line.flux.intervals["profile"][0]) == (
        0,
        0,
        0,
    )
    assert line.n_src.intervals["profile"][1] == pytest.approx(THRESHOLD / 2, rel=0.02)
    assert result.parameters["energy"].value is None
    assert "empty_term" in result.flags and "its term has no counts" in str(result)
    assert result.statistic.log_likelihood == pytest.approx(
        alone.statistic.log_likelihood, abs=2e-3
    )
    assert result.plot().axes and Result.from_dict(result.to_dict()) == result


@pytest.mark.slow
def test_a_second_plasma_that_adds_nothing_is_left_empty():
    result = fit(
        exact_counts(Model(), {"kT": 1.5, "nH": 0.3}),
        Model("apec + apec", ranges={"kT1": (1.4, 1.7), "kT2": (1.4, 1.7)}),
    )
    assert sorted(term.n_src.value > 0 for term in result.terms) == [False, True]


@pytest.mark.slow
def test_ordered_terms_stay_ordered_whatever_is_fixed():
    model = Model("tbabs*bbody + tbabs*bbody")
    truth = {"kT1": 0.2, "nH1": 0.05, "kT2": 1.2, "nH2": 3, "n_src1": 300, "n_src2": 300}
    observation = source(model, truth)
    free, swapped = (
        fit(observation, model),
        fit(observation, replace(model, fix={"nH1": 3, "nH2": 0.05})),
    )
    assert swapped.parameters["kT1"].value <= swapped.parameters["kT2"].value * (1 + 1e-9)
    assert free.statistic.log_likelihood > swapped.statistic.log_likelihood + 10
    assert all(peak["kT1"] <= peak["kT2"] * (1 + 1e-9) for peak in free.maxima)


def test_parts_that_are_out_of_order_swap_all_their_parameters():
    space = Space(Model("tbabs*bbody + tbabs*bbody + tbabs*bbody + powerlaw").parameters)
    names = ["kT1", "nH1", "kT2", "nH2", "kT3", "nH3", "gamma"]
    columns, points = [*map(space.names.index, names)], np.empty((2, 7))
    points[:, columns] = [[3, 10, 2, 30, 1, 20, 7], [1, 30, 2, 20, 3, 10, 7]]
    found = space.with_parts_sorted(points)[:, columns]
    assert found.tolist() == [[1, 20, 2, 30, 3, 10, 7], [1, 30, 2, 20, 3, 10, 7]]


@pytest.mark.slow
def test_each_of_seven_lines_is_found():
    energies = {f"energy{n}": it for n, it in enumerate((0.8, 1.4, 2.2, 3.1, 4.3, 5.5, 6.7), 1)}
    model = Model("powerlaw" + " + gauss" * 7)
    counts = {f"n_src{n}": 200 for n in range(2, 9)}
    observation = source(model, {"gamma": 1.8, "nH": 0.2, "n_src1": 1500} | energies | counts)
    best = general.GeneralSolution(*inputs(observation, model), exact=False).best
    assert {name: best[name] for name in energies} == pytest.approx(energies, abs=0.06)


def test_ties_fit_like_one_function_that_holds_both_terms():
    def pair(lo, hi, kt):
        bbody = Model("bbody").on_grid(lo, hi).emission
        return bbody([kt])[0] + 0.5 * bbody([4 * kt])[0]

    tied = Model("bbody + bbody", tie={"kT2": "4*kT1", "norm2": "0.5*norm1"})
    observation = source(tied, {"kT1": 0.3, "nH": 0.2}, counts=500)
    ours, theirs = (
        fit(observation, tied),
        fit(observation, Model(Function(pair, Parameter("kT1", (0.1, 1))))),
    )
    for name, own, factor in [
        ("kT1", "kT1", 1),
        ("kT2", "kT1", 4),
        ("nH", "nH", 1),
        ("norm2", "norm", 0.5),
    ]:
        expected = factor * np.array(theirs.parameters[own].intervals["profile"])
        assert ours.parameters[name].intervals["profile"] == pytest.approx(
            expected, abs=0.02 * np.ptp(expected)
        )


def test_a_held_or_limited_norm_lies_on_its_profile():
    observation = small_source(300)
    free = fit(observation)
    low, high = free.parameters["norm"].intervals["profile"]
    held, limited = (
        fit(observation, Model(fix={"norm": high})),
        fit(observation, Model(ranges={"norm": (0, low)})),
    )
    for result in (held, limited):
        drop = 2 * (free.statistic.log_likelihood - result.statistic.log_likelihood)
        assert drop == pytest.approx(THRESHOLD, abs=0.03)
    assert held.parameters["norm"].fixed and held.parameters["norm"].value == high
    assert limited.parameters["norm"].at_bound == "upper" and "at_bound" in limited.flags


def test_constants_give_each_spectrum_its_own_flux():
    spectra = [small_source(counts, seed) for seed, counts in enumerate((200, 600))]
    model = Model(fix={"kT": 1.5, "nH": 0.4})
    joint = fit(spectra, replace(model, constants=True), distance=100)
    for observation, own in zip(spectra, joint.spectrum_fluxes, strict=True):
        alone = fit(observation, model, distance=100)
        for key in ("flux", "luminosity"):
            expected = getattr(alone, key).intervals["profile"]
            assert own[key].intervals["profile"] == pytest.approx(expected, rel=2e-3, abs=0)
    assert joint.flux == joint.spectrum_fluxes[0].flux
    assert "spectra_disagree" not in joint.flags and "spectra_disagree" in fit(spectra, model).flags
    with pytest.raises(InputError, match="const3: the fit has no such spectrum"):
        fit(spectra, Model(constants=True, fix={"const3": 1}))


@pytest.mark.slow
def test_finer_tables_serve_where_the_first_fail_and_give_the_exact_intervals():
    model = Model("powerlaw", ranges={"norm": (0, 1e3)})
    observation = small_source(1e4, kT=0.8)  # a misfit, which magnifies the tables' error
    given = fold(observation, model, Settings()), Fluxes(model, (0.3, 10)), Settings()
    coarse, exact = (general.GeneralSolution(*given, exact=each) for each in (False, True))
    assert not coarse.tables_hold()
    exact.explore()
    exact.finish()
    fine = general.solve(*given)
    assert not fine.mixture_likelihood().mixture.is_slow
    for name, (ends,) in exact.intervals()["profile"].items():
        assert fine.intervals()["profile"][name][0] == pytest.approx(ends, abs=0.02 * np.ptp(ends))


@pytest.mark.slow
def test_a_free_redshift_is_found_and_carries_the_luminosity_with_it():
    model = Model("powerlaw + gauss", fix={"energy": 6.4, "gamma": 2, "nH": 0.1})
    observation = source(model, {"redshift": 0.62, "n_src1": 300, "n_src2": 40})
    result = fit(observation, replace(model, free=["redshift"]))
    redshift = result.parameters["redshift"]
    assert redshift.value == pytest.approx(0.62, abs=0.02)
    area = luminosity_factor(None, redshift.value)
    assert result.luminosity.value == pytest.approx(area * result.unabsorbed_flux.value, rel=1e-4)
    held = fit(observation, replace(model, redshift=redshift.intervals["profile"][1]))
    drop = 2 * (result.statistic.log_likelihood - held.statistic.log_likelihood)
    assert drop == pytest.approx(THRESHOLD, abs=0.15)


@pytest.mark.slow
def test_tables_that_misjudge_the_maximum_give_way_to_exact_folding(monkeypatch):
    given = inputs(source(SMOOTH, SMOOTH_TRUTH), SMOOTH)
    expected = general.solve(*given)
    monkeypatch.setattr("faintfit.forward.term_spectra.math.ceil", lambda _: 5)
    assert not general.GeneralSolution(*given, exact=False).tables_hold()
    assert general.solve(*given).best == pytest.approx(expected.best, rel=0.02, abs=0)


@pytest.mark.slow
def test_the_goodness_is_uniform_for_the_right_model_and_small_for_a_wrong_one():
    def p_value(observation):
        given = inputs(observation, SMOOTH, simulations=40, threads=1)
        return goodness_of_fit(general.GeneralSolution(*given, exact=False), Progress()).p_value

    right = [p_value(source(SMOOTH, SMOOTH_TRUTH, seed)) for seed in range(40)]
    assert stats.kstest(right, "uniform").pvalue > 0.01
    assert p_value(small_source(1000, kT=0.9, nH=0.1)) < 0.03


def test_blank_sky_gets_limits_between_those_of_its_terms():
    blank = replace(instrument(), counts=np.zeros(64, int))
    both, *alone = (
        fit(blank, Model(text)).upper_limits for text in ("apec + powerlaw", "apec", "powerlaw")
    )
    assert both.n_src == alone[0].n_src and both.norm is None
    assert both.flux == pytest.approx((alone[0].flux + alone[1].flux) / 2, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (Model("+".join(["tbabs*apec"] * 5), free=["abund"]), {}, "at most 10"),
        (Model(fix={"norm": 0}), {}, "nothing to fit"),
        (SMOOTH, {"method": "paper"}, 'method="paper": works only for one component'),
        (SMOOTH, {"stat": "chi2"}, 'stat="chi2"'),
        (Model(free=["abund"]), {"errors": "mc"}, 'errors="mc"'),
    ],
)
def test_what_no_search_can_do_is_refused(model, settings, message):
    with pytest.raises(InputError, match=message):
        fit(small_source(), model, **settings)


def test_compare_keeps_to_two_parameters():
    with pytest.raises(InputError, match="compare: works only"):
        compare(small_source(), SMOOTH)
