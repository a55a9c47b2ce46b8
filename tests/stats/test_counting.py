import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

from faintfit.stats.counting import chi2_quantile, significance, upper_limit
from faintfit.stats.peaks import distinct_peaks


@pytest.mark.parametrize("degrees", [1, 2])
def test_chi2_quantile(degrees):
    for level in (0.1, 0.68, 0.9973):
        assert chi2_quantile(level, degrees) == pytest.approx(stats.chi2.ppf(level, degrees))


@given(st.integers(1, 400), st.integers(0, 900), st.floats(0.001, 8))
def test_significance_is_the_binomial_test(on, off, scale):
    expected = stats.binomtest(on, on + off, scale / (1 + scale), alternative="greater").pvalue
    p_value, sigma = significance(on, scale * off, scale)
    assert p_value == pytest.approx(expected, rel=1e-6, abs=1e-250)
    if expected > 1e-250:
        assert sigma == pytest.approx(max(stats.norm.isf(expected), 0), abs=1e-4)


def test_significance_on_a_known_background_and_far_in_the_tail():
    assert significance(20, 9.5, 0)[0] == pytest.approx(stats.poisson.sf(19, 9.5))
    sigma = significance(1000, 10.0, 0)[1]
    assert stats.norm.logsf(sigma) == pytest.approx(stats.poisson.logpmf(1000, 10.0), abs=0.05)


def test_false_detections_are_rare_only_if_the_background_error_is_allowed_for():
    rng = np.random.default_rng(0)
    pairs = list(zip(rng.poisson(50, 3000), rng.poisson(50, 3000), strict=True))
    assert 0.03 < np.mean([significance(on, off, 1.0)[0] < 0.05 for on, off in pairs]) < 0.06
    assert np.mean([significance(on, off, 0.0)[0] < 0.05 for on, off in pairs]) > 0.09


def test_upper_limits_match_closed_forms():
    assert upper_limit(0, 0.0, 0.0, 0.9) == pytest.approx(np.log(10))
    assert upper_limit(0, 7.0, 0.5, 0.9) == pytest.approx(np.log(10))
    assert upper_limit(5, 0.0, 0.0, 0.95) == pytest.approx(stats.chi2.ppf(0.95, 12) / 2)
    limit = upper_limit(12, 10.0, 0.0, 0.9)
    assert stats.poisson.cdf(12, 10 + limit) / stats.poisson.cdf(12, 10) == pytest.approx(0.1)


def test_upper_limits_cover_only_if_the_background_error_is_allowed_for():
    rng = np.random.default_rng(1)
    pairs = list(zip(rng.poisson(50 + 40, 600), rng.poisson(12.5, 600), strict=True))
    assert np.mean([upper_limit(on, 4.0 * off, 4.0, 0.9) > 40 for on, off in pairs]) > 0.87
    assert np.mean([upper_limit(on, 4.0 * off, 0.0, 0.9) > 40 for on, off in pairs]) < 0.83


@given(st.integers(0, 10**6), st.floats(-1, 2))
def test_peaks_count_the_connected_pieces(seed, level):
    heights = np.random.default_rng(seed).normal(size=(9, 12))
    _, passes = distinct_peaks(heights, level, 0.0)
    assert np.count_nonzero(passes < level) == ndimage.label(heights >= level, np.ones((3, 3)))[1]


def test_a_ripple_is_no_distinct_peak():
    heights = np.array([[0.0, 5.0, 4.9, 4.95, 1.0, 3.0, 0.0]])
    peaks, passes = distinct_peaks(heights, 0.0, 0.3)
    assert (peaks.tolist(), passes.tolist()) == ([1, 5], [-np.inf, 1.0])
