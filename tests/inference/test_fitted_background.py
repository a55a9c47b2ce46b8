"""The background in the likelihood, against SciPy's maximum of the same likelihood written out."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from small_instrument import CHANNELS, instrument

from faintfit import InputError, Model, Result, fit
from faintfit.data.observation import Background
from faintfit.engines.general import solution as general
from faintfit.engines.plane import solution as plane
from faintfit.engines.settings import Settings
from faintfit.forward.folding import Folding
from faintfit.inference.checks.goodness import goodness_of_fit
from faintfit.inference.fitting import fold
from faintfit.inference.intervals.calibration import Calibration
from faintfit.models.flux import Fluxes
from faintfit.parallel import Progress

MODEL = Model("powerlaw")
TRUTH = {"gamma": 1.9, "nH": 0.3}
HELD = Model("powerlaw", fix=TRUTH)


def observed(rng, n_src=130, n_bg=480, area=2.0, scale_error=0.0):
    rng, blank = np.random.default_rng(rng), instrument()
    source = fold(blank, MODEL, Settings()).predict_at(*TRUTH.values())
    background = np.linspace(2, 1, CHANNELS) * n_bg / (1.5 * CHANNELS)
    measured = Background(1.0 * rng.poisson(area * background), np.full(CHANNELS, 1 / area))
    mean = n_src * source / source.sum() + background * rng.lognormal(0, scale_error)
    return replace(blank, counts=rng.poisson(mean), background=measured)


def plain_maximum(observation, systematic, gamma, column, n_src=None):
    """Over the source counts, every bin's level and the scale."""
    (selection,) = fold(observation, MODEL, Settings(background="fitted")).selections
    shape, bins = Folding([selection], MODEL).predict_at(gamma, column), selection.bins

    def loss(x):
        levels, shift, size = np.exp(x[2:]), x[1], 100 * x[0] if n_src is None else n_src
        background = selection.background * bins.spread(levels) * np.exp(systematic * shift)
        source_region = stats.poisson.logpmf(
            selection.counts, size * shape / shape.sum() + background
        )
        other_region = bins.counts * (np.log(levels) - levels + 1)
        return shift**2 / 2 - source_region.sum() - other_region.sum()

    start = np.r_[1.0, np.zeros(1 + len(bins.counts))]
    bounds = [(0, None)] + [(-5, 5)] * (len(start) - 1)
    return -optimize.minimize(loss, start, bounds=bounds, options={"ftol": 1e-13}).fun


@pytest.mark.parametrize(("area", "systematic"), [(2, 0), (40, 0.1), (0.3, 0.3)])
def test_the_maximum_and_the_profile_are_scipys(area, systematic):
    observation = observed(1, 250, area=area)
    options = {"background": "fitted", "bkg_systematic": systematic}
    result = fit(observation, MODEL, **options)
    best = [result.parameters[name].value for name in TRUTH]
    expected = plain_maximum(observation, systematic, *best)
    assert result.statistic.log_likelihood == pytest.approx(expected, abs=2e-3)

    top = plain_maximum(observation, systematic, *TRUTH.values())
    for end in fit(observation, HELD, **options).parameters["n_src"].intervals["profile"]:
        drop = 2 * (top - plain_maximum(observation, systematic, *TRUTH.values(), end))
        assert drop == pytest.approx(stats.chi2.ppf(0.68, 1), abs=0.03)


def both_searches(observation, **options):
    settings = Settings(threads=1, **options)
    given = fold(observation, MODEL, settings), Fluxes(MODEL, settings.flux_band), settings
    return plane.solve(*given), general.solve(*given)


def assert_alike(ours, theirs, share):
    for name in ("gamma", "nH", "n_src"):
        ends = np.ravel(theirs[name])
        assert np.ravel(ours[name]) == pytest.approx(ends, abs=share * np.ptp(ends)), name


def test_both_searches_agree():
    ours, theirs = both_searches(observed(2, 300), bkg_systematic=0.05)
    assert ours.log_likelihood() == pytest.approx(theirs.log_likelihood(), abs=0.01)
    assert_alike(ours.intervals()["profile"], theirs.intervals()["profile"], 0.03)


@pytest.mark.slow
def test_both_searches_calibrate_alike_and_find_the_same_goodness():
    observation = observed(2, 300, area=0.5)
    both = both_searches(observation, bkg_systematic=0.1, simulations=2000)
    assert_alike(
        *(Calibration(it, it.anchors(0.68, ["n_src"])).intervals(0.68) for it in both), 0.08
    )
    ours, theirs = (goodness_of_fit(each, Progress()).p_value for each in both)
    assert ours == pytest.approx(theirs, abs=0.04)
    result = fit(observation, MODEL, bkg_systematic=0.1, errors="calibrated", simulations=40)
    assert result.regions[-1].kind == "calibrated"  # which only the plane gives


def counts_held(trials, options, **case):
    rng, held = np.random.default_rng(3), []
    for _ in range(trials):
        n_src = fit(observed(rng, **case), HELD, errors="wilks", **options).parameters["n_src"]
        if n_src.intervals:
            low, high = n_src.intervals["profile"]
            held.append(low <= 130 <= high)
    return np.mean(held)


@pytest.mark.slow
@pytest.mark.parametrize(("area", "error"), [(0.7, 0), (40, 0.12)])
def test_intervals_cover_where_a_fixed_backgrounds_do_not(area, error):
    case, margin = {"area": area, "scale_error": error}, 2.5 * np.sqrt(0.68 * 0.32 / 300)
    fitted = counts_held(300, {"background": "fitted", "bkg_systematic": error}, **case)
    assert fitted == pytest.approx(0.68, abs=margin)
    assert counts_held(300, {"background": "fixed"}, **case) < 0.68 - margin


def w_estimate(observation, shares):
    """The source counts at the maximum with a free background in every channel."""
    counts, measured = observation.counts, observation.background
    total = 1 + 1 / measured.scale

    def loss(n_src):
        source = n_src * shares
        middle = counts + measured.counts - total * source
        background = (middle + np.sqrt(middle**2 + 4 * total * measured.counts * source)) / (
            2 * total
        )
        both = (counts, source + background), (measured.counts, background / measured.scale)
        return -sum(stats.poisson.logpmf(*each).sum() for each in both)

    return optimize.minimize_scalar(loss, bounds=(1e-6, 500)).x


@pytest.mark.slow
def test_a_sparse_background_leaves_no_bias_where_the_w_statistic_has_one():
    rng, shape = np.random.default_rng(4), fold(instrument(), HELD, Settings())
    shape = shape.predict_at(*TRUTH.values())
    sources = [observed(rng, 20, n_bg=10, area=1) for _ in range(150)]
    ours = [fit(it, HELD, background="fitted").parameters["n_src"].value or 0 for it in sources]
    theirs = [w_estimate(each, shape / shape.sum()) for each in sources]
    assert abs(np.mean(ours) - 20) < 3 * stats.sem(ours)
    assert abs(np.mean(theirs) - 20) > 5 * stats.sem(theirs)


@pytest.mark.parametrize("background", [None, "known"])
def test_a_background_that_is_certain_changes_nothing(background):
    known = Background(np.full(CHANNELS, 2.0), np.ones(CHANNELS), known=True)
    observation = replace(observed(5, 200, 128), background=background and known)
    fixed, fitted = (fit(observation, MODEL, background=it) for it in ("fixed", "fitted"))
    assert fitted.statistic.log_likelihood == pytest.approx(
        fixed.statistic.log_likelihood, abs=0.01
    )
    assert fitted.flux.intervals["profile"] == pytest.approx(
        fixed.flux.intervals["profile"], rel=0.01, abs=0
    )


def test_an_empty_region_and_an_empty_spectrum_are_fitted():
    nothing = Background(np.zeros(CHANNELS), np.full(CHANNELS, 0.1))
    result = fit(replace(observed(6, 80, 0), background=nothing), MODEL, background="fitted")
    assert result.parameters["n_src"].value == pytest.approx(result.counts, abs=0.5)
    assert "empty_background" in result.flags
    assert not fit(instrument(), MODEL, bkg_systematic=0.1).detected


def test_a_systematic_lowers_the_significance_and_raises_the_limit():
    source, blank = observed(7, area=40), observed(8, 0, area=40)
    sure, unsure = (fit(source, HELD, bkg_systematic=it) for it in (0, 0.1))
    excess, background = sure.counts - sure.background_counts, sure.background_counts
    spread = np.sqrt(background * (1 + 1 / 40) + (0.1 * background) ** 2)
    assert unsure.significance.sigma == pytest.approx(excess / spread, rel=0.15)
    assert sure.significance.sigma > 2 * unsure.significance.sigma
    tight, wide = (fit(blank, HELD, bkg_systematic=it).upper_limits.n_src for it in (0, 0.1))
    assert wide > 1.5 * tight


def test_the_warning_names_the_option_that_mends_it():
    def advice(area, n_bg=480, **options):
        result = fit(observed(9, 250, n_bg, area), MODEL, **options)
        warnings = dict(zip(result.warning_codes, result.warnings, strict=True))
        return warnings.get("background_matters", "")

    assert 'background="fitted"' in advice(2, background="fixed", errors="wilks")
    assert 'background="fitted"' not in advice(2)
    assert 'background="fitted"' not in advice(40) and "bkg_systematic=" in advice(40)
    assert advice(2, bkg_systematic=0.07) == advice(40, n_bg=20) == ""


def test_a_scale_far_beyond_the_systematic_is_flagged_and_stored(tmp_path):
    observation = observed(10, 300, 5000, area=40)
    halved = replace(observation.background, scale=observation.background.scale / 2)
    result = fit(replace(observation, background=halved), HELD, bkg_systematic=0.1)
    assert "background_scale" in result.flags
    result.save(tmp_path / "r.json")
    (stored,) = Result.load(tmp_path / "r.json").inputs["observations"]
    assert stored["background_scale_factor"] == pytest.approx(2, rel=0.06)
    assert "background_scale" not in fit(observation, HELD, bkg_systematic=0.1).flags


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"background": "free"}, "Choose one of auto, fixed, fitted"),
        ({"bkg_systematic": 10}, "0.1 for 10%"),
        ({"bkg_systematic": 0.1, "background": "fixed"}, "no scale to fit"),
        ({"background": "fitted", "stat": "chi2"}, "only with a fixed background"),
        ({"background": "fitted", "method": "paper"}, "only with a fixed background"),
        ({"bkg_systematic": 0.1, "errors": "mc"}, "only with a fixed background"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(observed(0), MODEL, **options)


def test_a_region_too_small_to_show_the_shape_is_flagged():
    small, enough = (fit(observed(11, 300, 500, it), HELD, bkg_systematic=0.01) for it in (0.1, 1))
    assert "background_matters" in small.flags and "larger background" in small.warnings[0]
    assert "background_matters" not in enough.flags
