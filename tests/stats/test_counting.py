import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, special, stats

from faintfit.stats.counting import chi2_quantile, significance, upper_limit
from faintfit.stats.kernels.peaks import distinct_peaks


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


@pytest.mark.slow
def test_upper_limits_cover_only_if_the_background_error_is_allowed_for():
    rng = np.random.default_rng(1)
    pairs = list(zip(rng.poisson(50 + 40, 600), rng.poisson(12.5, 600), strict=True))
    assert np.mean([upper_limit(on, 4.0 * off, 4.0, 0.9) > 40 for on, off in pairs]) > 0.87
    assert np.mean([upper_limit(on, 4.0 * off, 0.0, 0.9) > 40 for on, off in pairs]) < 0.83


def _factors(systematic, reach, size):
    """A fine grid of the scale's error, and the logarithm of each point's weight."""
    z = np.linspace(-reach, reach, size)
    return np.exp(systematic * z), stats.norm.logpdf(z) + np.log(z[1] - z[0])


@pytest.mark.parametrize("systematic", [0.003, 0.1, 0.5])
@pytest.mark.parametrize(
    ("counts", "mean", "scale"),
    [(1, 0, 0.2), (3, 0.4, 0), (20, 30, 4), (150, 50, 0.025), (600, 480, 0.5), (600, 480, 0)],
)
def test_significance_averages_over_the_systematic(counts, mean, scale, systematic):
    factors, log_weights = _factors(systematic, 15, 6001)
    if scale:
        tails = special.betainc(counts, mean / scale + 1, 1 / (1 + 1 / (scale * factors)))
    else:
        tails = special.gammainc(counts, mean * factors)
    found = significance(counts, mean, scale, systematic)[0]
    assert found == pytest.approx(tails @ np.exp(log_weights), rel=1e-4, abs=0)


@pytest.mark.parametrize("systematic", [0.003, 0.1, 0.5])
@pytest.mark.parametrize(
    ("counts", "mean", "scale"),
    [
        (0, 7, 0.5),
        (4, 0, 3),
        (3, 0.4, 0),
        (20, 30, 4),
        (150, 50, 0.025),
        (60, 150, 0.1),
        (60, 150, 0),
    ],
)
def test_upper_limits_average_over_the_systematic(counts, mean, scale, systematic):
    factors, log_weights = _factors(systematic, 12, 1201)
    k = np.arange(counts + 1)[:, None]
    if scale:
        chances = stats.nbinom.logpmf(k, mean / scale + 0.5, 1 / (1 + scale * factors))
    else:
        chances = stats.poisson.logpmf(k, mean * factors)
    weights = special.softmax(special.logsumexp(chances + log_weights, axis=1))
    limit = upper_limit(counts, mean, scale, 0.9, systematic)
    assert weights @ stats.poisson.cdf(counts - k[:, 0], limit) == pytest.approx(0.1, rel=1e-3)


@pytest.mark.parametrize(
    ("counts", "mean", "scale"),
    [(5, 0, 0), (5, 0, 2), (0, 900, 0.1), (10, 9000, 0.5), (1000, 10, 0), (10**5, 99000, 0.3)],
)
def test_a_tiny_systematic_changes_nothing(counts, mean, scale):
    given = counts, mean, scale
    assert significance(*given, 1e-7) == pytest.approx(significance(*given), rel=1e-4, abs=0)
    assert upper_limit(*given, 0.9, 1e-7) == pytest.approx(upper_limit(*given, 0.9), rel=1e-4)


@pytest.mark.parametrize("scale", [0, 0.1])
def test_with_very_many_counts_only_the_systematic_matters(scale):
    assert significance(10**7, 1e7 / np.exp(0.4), scale, 0.1)[1] == pytest.approx(4, abs=1e-3)
    assert significance(10**7, 1e7 / np.exp(5), scale, 0.1)[1] == pytest.approx(50, abs=0.1)
    # The background is below the counts, and in a tenth of those cases below this.
    least = 1e7 * np.exp(0.1 * stats.norm.ppf(0.05))
    assert upper_limit(10**7, 1e7, scale, 0.9, 0.1) == pytest.approx(1e7 - least, rel=1e-3)


def test_false_detections_are_rare_only_if_the_systematic_is_allowed_for():
    rng = np.random.default_rng(2)
    on, off = rng.poisson(480 * rng.lognormal(0, 0.1, 1500)), rng.poisson(4800, 1500)
    pairs = list(zip(on, 0.1 * off, strict=True))
    assert 0.03 < np.mean([significance(*pair, 0.1, 0.1)[0] < 0.05 for pair in pairs]) < 0.07
    assert np.mean([significance(*pair, 0.1)[0] < 0.05 for pair in pairs]) > 0.2


@given(st.integers(0, 10**6), st.floats(-1, 2))
def test_peaks_count_the_connected_pieces(seed, level):
    heights = np.random.default_rng(seed).normal(size=(9, 12))
    _, passes = distinct_peaks(heights, level, 0.0)
    assert np.count_nonzero(passes < level) == ndimage.label(heights >= level, np.ones((3, 3)))[1]


def test_a_ripple_is_no_distinct_peak():
    heights = np.array([[0.0, 5.0, 4.9, 4.95, 1.0, 3.0, 0.0]])
    peaks, passes = distinct_peaks(heights, 0.0, 0.3)
    assert (peaks.tolist(), passes.tolist()) == ([1, 5], [-np.inf, 1.0])
