"""Both samplers against the Poisson law; the paper's pseudo-code is the negative control."""

import numpy as np
import pytest
from scipy import stats

from faintfit.errors import InputError
from faintfit.stats.samplers import SAMPLERS

EXPECTED = np.array([0.0, 1.2, 0.3, 0.0, 2.5, 0.8, 0.0])


def first_gap_used_twice(expected, rng):
    gaps = rng.standard_exponential(40)
    gaps[1] = gaps[0]
    arrivals, cumulative = np.cumsum(gaps), np.cumsum(expected)
    return np.searchsorted(cumulative, arrivals[arrivals < cumulative[-1]])


def spectra(sampler):
    rng = np.random.default_rng(11)
    return np.array([np.bincount(sampler(EXPECTED, rng), minlength=7) for _ in range(5000)])


def poisson_p_value(counts, mean):
    top = int(stats.poisson.isf(0.005, mean))
    law = np.append(stats.poisson.pmf(np.arange(top), mean), stats.poisson.sf(top - 1, mean))
    seen = np.bincount(np.minimum(counts, top), minlength=top + 1)
    return stats.chisquare(seen, law * len(counts)).pvalue


@pytest.mark.parametrize("name", SAMPLERS)
def test_channels_are_independent_poisson_numbers(name):
    counts = spectra(SAMPLERS[name])
    live = np.flatnonzero(EXPECTED)
    assert not counts[:, EXPECTED == 0].any()
    assert min(poisson_p_value(counts[:, j], EXPECTED[j]) for j in live) > 1e-3
    assert poisson_p_value(counts.sum(axis=1), EXPECTED.sum()) > 1e-3
    correlations = np.corrcoef(counts[:, live].T)[np.triu_indices(len(live), 1)]
    assert np.abs(correlations).max() < 4 / np.sqrt(len(counts))


def test_reusing_the_first_number_fails_the_same_test():
    assert poisson_p_value(spectra(first_gap_used_twice)[:, 1], EXPECTED[1]) < 1e-10


@pytest.mark.parametrize("name", SAMPLERS)
def test_events_are_sorted_and_follow_the_seed(name):
    first, second = (SAMPLERS[name](EXPECTED * 50, np.random.default_rng(3)) for _ in range(2))
    assert np.array_equal(first, second)
    assert np.all(np.diff(first) >= 0)
    assert SAMPLERS[name](np.zeros(5), np.random.default_rng(3)).size == 0


@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.parametrize("expected", [[], [1, -1], [np.nan], [[1.0]]])
def test_impossible_rates_are_refused(name, expected):
    with pytest.raises(InputError):
        SAMPLERS[name](expected, np.random.default_rng(0))
