"""The quick tests' arithmetic, against SciPy, closed forms and brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from faintfit.stats.residuals import (
    misfit_chance,
    quantile_edges,
    signed_deviance,
    weighted_chi2_tail,
)


@pytest.mark.parametrize("degrees", [1, 3, 40])
@pytest.mark.parametrize("chance", [0.999, 0.5, 0.01, 1e-6])
def test_equal_weights_give_chi2(degrees, chance):
    value = 2.5 * stats.chi2.isf(chance, degrees)
    assert weighted_chi2_tail(value, np.full(degrees, 2.5)) == pytest.approx(chance, rel=0.1, abs=0)


@pytest.mark.parametrize("degrees", [1, 3, 40])
def test_the_far_tail_errs_by_no_more_than_stirlings_formula(degrees):
    found = weighted_chi2_tail(stats.chi2.isf(1e-40, degrees), np.ones(degrees))
    assert abs(np.log(found / 1e-40)) < 1 / (6 * degrees)


def test_unequal_weights_agree_with_drawn_sums_even_at_their_mean():
    weights = 1 / np.arange(1, 13)
    sums = np.random.default_rng(0).chisquare(1, (200_000, 12)) @ weights
    for value in (weights.sum(), *np.quantile(sums, [0.1, 0.9, 0.99])):
        assert weighted_chi2_tail(value, weights) == pytest.approx(np.mean(sums > value), rel=0.08)


@given(st.integers(0, 60), st.integers(0, 200), st.floats(0.01, 40), st.floats(0.01, 5))
def test_the_deviance_is_that_of_the_best_background_level(counts, outer, source, scale):
    def both_regions(level):
        return stats.poisson.logpmf([counts, outer], [source + scale * level, level]).sum()

    bounds = (0, counts + outer + 1)
    best = optimize.minimize_scalar(
        lambda level: -both_regions(level), bounds=bounds, options={"xatol": 1e-10}
    )
    perfect = stats.poisson.logpmf([counts, outer], [counts, outer]).sum()
    found = signed_deviance(*np.array([[counts], [source], [scale * outer], [scale]]))[0]
    assert found**2 == pytest.approx(2 * (perfect + best.fun), abs=1e-5)
    assert found * (counts - source - scale * outer) >= -1e-9


def test_a_known_background_gives_the_poisson_deviance():
    found = signed_deviance(np.array([0.0, 9.0]), np.ones(2), np.full(2, 3.0), np.zeros(2))
    assert found == pytest.approx([-np.sqrt(8), np.sqrt(2 * (9 * np.log(9 / 4) - 5))])


def test_what_a_fit_can_absorb_is_not_a_misfit():
    x = np.linspace(-1, 1, 12)
    noise = np.random.default_rng(0).normal(size=12)
    line = np.column_stack([np.ones(12), x, 2 * x, np.zeros(12)])
    left = np.polyfit(x, noise, 1, full=True)[1][0]
    expected = pytest.approx(stats.chi2.sf(left, 10), rel=0.01)
    assert misfit_chance(noise + 30 * x, line, np.eye(12)) == expected
    assert misfit_chance(noise + 30 * x**2, line, np.eye(12)) < 1e-20
    assert misfit_chance(noise[:2], line[:2], np.eye(2)) is None


@given(st.lists(st.integers(0, 9), min_size=1, max_size=40).filter(any), st.integers(1, 50))
def test_bins_cover_all_channels_and_none_is_empty(weights, bins):
    edges = quantile_edges(np.array(weights, float), bins)
    assert (edges[0], edges[-1]) == (0, len(weights))
    assert len(edges) <= bins + 1
    assert np.add.reduceat(weights, edges[:-1]).all()
