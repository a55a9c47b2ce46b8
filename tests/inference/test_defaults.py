"""What a fit with no options chooses, what it prints, and whether its intervals hold."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from small_instrument import CHANNELS, instrument, small_source

from faintfit import Likelihood, Model, Result, fit, simulate
from faintfit.data.observation import Background
from faintfit.engines.plane import refits
from faintfit.inference.intervals.calibration import Calibration

POWER_LAW = Model("powerlaw")


def on_background(counts, background, area, seed=0, **truth):
    """A source on so many background counts, which a region of this relative area measures."""
    rng, mean = np.random.default_rng(seed), np.full(CHANNELS, background / CHANNELS)
    alone = small_source(counts, seed, background_counts=0, **truth)
    measured = Background(1.0 * rng.poisson(area * mean), np.full(CHANNELS, 1 / area))
    return replace(alone, counts=alone.counts + rng.poisson(mean), background=measured)


@pytest.fixture
def no_simulations(monkeypatch):
    monkeypatch.delattr(Calibration, "__init__")


def test_a_faint_source_gets_the_calibrated_intervals_and_no_warning():
    source = small_source(40)
    result, asked = fit(source), fit(source, errors="calibrated", simulations=400)
    assert (result.interval_kind, result.settings["errors"]) == ("calibrated", "auto")
    assert (result.parameters, result.flux) == (asked.parameters, asked.flux)
    assert result.flux.intervals.keys() == {"profile", "projected", "calibrated"}
    assert "Warning" not in str(result)


def test_a_bright_source_is_not_simulated(no_simulations):
    result = fit(small_source(3000))
    assert (result.interval_kind, result.warnings) == ("profile", ())


def test_nor_is_a_limit_and_its_fit_is_not_printed(no_simulations):
    result = fit(on_background(12, 40, 10, seed=1))
    assert (result.flux_basis, result.interval_kind) == ("limit", "profile")
    assert "marginal" in result.flags and "wilks_unreliable" not in result.flags
    assert "best fit  68%" not in str(result) and "Warning" not in str(result)
    assert "best fit  68%" in str(fit(on_background(12, 40, 10, seed=1), errors="wilks"))


def test_a_source_just_over_the_threshold_is_told_of_the_selection():
    results = [fit(on_background(counts, 40, 10), errors="wilks") for counts in range(20, 60, 6)]
    near = [3 <= each.significance.sigma < 4 for each in results]
    assert ["noise may have lifted" in str(each) for each in results] == near
    assert 0 < sum(near) < len(near)


def test_nor_is_a_misfit(no_simulations):
    result = fit(small_source(400, kT=0.6, nH=0.0), Model("powerlaw", fix={"gamma": 1.0}))
    assert result.interval_kind == "profile"
    assert "poor_fit" in str(result).split("best fit")[0]


def test_a_bright_source_on_a_bound_gets_the_limit_of_feldman_and_cousins():
    source = simulate(instrument(), POWER_LAW, {"gamma": 2, "nH": 0}, counts=30_000, seed=3)
    result = fit(source, POWER_LAW, simulations=20_000)
    column = result.parameters["nH"]
    assert (result.interval_kind, column.value) == ("calibrated", 0.0)

    # The profile is that of a Gaussian whose mean lies beyond the bound. Two ends fix it.
    wider = fit(source, POWER_LAW, errors="wilks", level=0.99).parameters["nH"]
    ends = np.array([each.intervals["profile"][1] for each in (column, wider)])
    curvature, slope = np.linalg.solve(np.c_[ends**2, ends], stats.chi2.ppf([0.68, 0.99], 1))
    sigma, normals = curvature**-0.5, stats.norm.ppf(np.linspace(0, 1, 20_001)[1:-1])

    def margin(truth):
        def ratio(seen):
            return (seen - truth) ** 2 - np.minimum(seen, 0) ** 2

        return np.quantile(ratio(truth + normals), 0.68) - ratio(-slope * sigma / 2)

    expected = sigma * optimize.brentq(margin, 0.01, 3)
    assert column.intervals["calibrated"][1] == pytest.approx(expected, rel=0.04)
    assert ends[0] != pytest.approx(expected, rel=0.08)


def test_no_interval_shrinks_to_a_point_in_a_corner_of_the_ranges():
    counts = np.bincount([0, 0, 0], minlength=CHANNELS)
    result = fit(replace(instrument(), counts=counts, background=None), POWER_LAW)
    for name in ("gamma", "nH"):
        intervals = result.parameters[name].intervals
        assert np.ptp(intervals["calibrated"]) > 0.1 * np.ptp(intervals["profile"])


def test_a_bound_is_shown_as_a_limit_but_keeps_its_flag(tmp_path):
    fit(small_source(nH=0.0)).save(tmp_path / "a.json")
    result = Result.load(tmp_path / "a.json")
    assert result.flags == result.quiet_flags == result.warning_codes == ("at_bound",)
    title, headings, _, column, *rest = str(result).splitlines()
    assert "tbabs × apec" in title and "68% calibrated interval" in headings
    assert column.split()[:2] == ["nH", "<"]
    assert not [line for line in rest if "Warning" in line]


@pytest.mark.parametrize(
    ("area", "options", "expected"),
    [
        (2, {}, "fitted"),
        (2, {"errors": "posterior"}, "fitted"),
        (2, {"background": "auto", "errors": "wilks"}, "fitted"),
        (40, {"errors": "wilks"}, "fixed"),
        (40, {"bkg_systematic": 0.05, "errors": "wilks"}, "fitted"),
        (2, {"kappa": 0.2, "errors": "wilks"}, "fixed"),
        (2, {"method": "paper"}, "fixed"),
        (2, {"stat": "chi2"}, "fixed"),
        (2, {"errors": "mc", "simulations": 2000}, "fixed"),
    ],
)
def test_the_background_is_fitted_where_its_error_matters(area, options, expected):
    result = fit(on_background(100, 100, area), **options)
    assert result.settings["background"] == expected
    assert (result.inputs.observations[0].background_bins is not None) == (expected == "fitted")
    assert "option_unused" not in result.flags


def test_the_papers_options_keep_their_errors(no_simulations):
    results = [fit(small_source(40), **it) for it in ({"method": "paper"}, {"stat": "C"})]
    assert [each.interval_kind for each in results] == ["projected", "profile"]
    assert {each.settings["errors"] for each in results} == {"wilks"}


def test_the_likelihood_makes_the_same_choice():
    source = on_background(100, 100, 2)
    result, likelihood = fit(source, errors="wilks"), Likelihood(source)
    point = [result.parameters[name].value for name in likelihood.names]
    assert likelihood(point) == pytest.approx(result.statistic.log_likelihood, abs=0.02)


def test_options_that_were_accepted_still_are_and_say_if_nothing_was_calibrated():
    assert fit(small_source(40), goodness=True, simulations=20).interval_kind == "calibrated"
    result = fit(small_source(40), level=0.99999)
    assert result.interval_kind == "profile"
    assert "wilks_unreliable" in set(result.flags) - set(result.quiet_flags)


def test_a_region_too_thin_to_simulate_falls_back_with_a_warning(monkeypatch):
    monkeypatch.setattr(refits, "_WORST", -1.0)
    result = fit(small_source(40))
    assert result.interval_kind == "profile" and "too thin to simulate" in result.warnings[-1]


def test_many_differing_spectra_are_calibrated_only_on_request(no_simulations):
    result = fit([small_source(15, seed) for seed in range(7)], Model(constants=True))
    assert result.interval_kind == "profile" and "wilks_unreliable" in result.flags


@pytest.mark.slow
def test_intervals_hold_where_the_former_defaults_do_not():
    truth, held = {"kT": 1.5, "nH": 0.4}, {"auto": [], "former": []}
    choices = {"auto": {"simulations": 60}, "former": {"errors": "wilks", "background": "fixed"}}
    for seed in range(120):
        for name, options in choices.items():
            result = fit(on_background(90, 60, 0.4, seed), contours=False, **options)
            ends = (result.parameters[it].intervals[result.interval_kind] for it in truth)
            if result.upper_limits is None:
                held[name] += [
                    a <= it <= b for it, (a, b) in zip(truth.values(), ends, strict=True)
                ]
    assert np.mean(held["auto"]) == pytest.approx(0.68, abs=0.08)
    assert np.mean(held["former"]) < 0.6
