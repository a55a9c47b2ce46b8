"""The six statistics against SciPy, Astropy and Sherpa."""

import numpy as np
import pytest
from astropy.stats import kuiper as astropy_kuiper
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats as scipy_stats

from faintfit.errors import InputError
from faintfit.stats import statistics as s
from faintfit.stats.statistics import chi2_distance


def spectrum(seed, channels=40, mean=6.0):
    rng = np.random.default_rng(seed)
    predicted = rng.gamma(3.0, mean / 3.0, channels)
    return rng.poisson(predicted), predicted


def test_likelihoods_are_scipys_up_to_terms_without_the_model():
    counts, first = spectrum(1)
    models = np.array([first, spectrum(2)[1]])
    poisson = scipy_stats.poisson.logpmf(counts, models).sum(axis=1)
    shares = models / models.sum(axis=1, keepdims=True)
    multinomial = scipy_stats.multinomial.logpmf(counts, counts.sum(), shares)
    assert np.diff(s.cash(counts, models)) == pytest.approx(np.diff(poisson))
    assert np.diff(s.log_likelihood(counts, models)) == pytest.approx(np.diff(multinomial))


def test_chi_squares_are_scipys():
    counts, predicted = spectrum(3, mean=60)
    predicted *= counts.sum() / predicted.sum()
    neyman = scipy_stats.power_divergence(counts, predicted, lambda_="neyman").statistic
    assert s.pearson(counts, predicted) == pytest.approx(
        scipy_stats.chisquare(counts, predicted).statistic
    )
    assert s.neyman(counts, predicted) == pytest.approx(neyman)


@pytest.mark.parametrize(
    ("name", "theirs"), [("C", "Cash"), ("chi2", "Chi2ModVar"), ("chi2n", "Chi2DataVar")]
)
def test_binned_statistics_are_sherpas(sherpa, name, theirs):
    from sherpa import stats
    from sherpa.data import Data1D
    from sherpa.models.basic import FixedTableModel

    counts, predicted = spectrum(4, mean=60)
    channels = np.arange(len(counts), dtype=float)
    model = FixedTableModel()
    model.load(predicted)
    value, _ = getattr(stats, theirs)().calc_stat(Data1D("d", channels, counts * 1.0), model)
    assert s.misfit(name, counts, predicted) == pytest.approx(value)


def test_d_and_v_are_scipys_and_astropys_when_channels_are_fine():
    law = scipy_stats.beta(2, 3)
    energies = np.random.default_rng(5).beta(2.5, 3, 60)
    grid = np.linspace(0, 1, 200_001)
    counts, predicted = np.histogram(energies, grid)[0], 7 * np.diff(law.cdf(grid))
    d, v = scipy_stats.kstest(energies, law.cdf).statistic, astropy_kuiper(energies, law.cdf)[0]
    assert s.kolmogorov(counts, predicted) == pytest.approx(d, abs=2e-5)
    assert s.kuiper(counts, predicted) == pytest.approx(v, abs=4e-5)
    assert v - d > 1e-3


@given(st.integers(0, 10**6))
def test_c_on_single_channels_ranks_models_as_l_does(seed):
    counts, _ = spectrum(seed, mean=0.5)
    models = np.random.default_rng(seed).dirichlet(np.ones(40), 30) * 15 + 0.1
    difference = s.cash(counts, models) - s.log_likelihood(counts, models)
    assert np.ptp(difference) < 1e-10


def test_c_on_wide_bins_ranks_models_differently():
    counts, _ = spectrum(6, mean=0.5)
    models = np.random.default_rng(6).dirichlet(np.ones(40), 30) * 15 + 0.1
    by_l = np.argsort(s.misfit("L", counts, models))
    assert np.array_equal(by_l, np.argsort(s.misfit("C", counts, models, np.arange(41))))
    assert not np.array_equal(by_l, np.argsort(s.misfit("C", counts, models, np.arange(0, 41, 8))))


@pytest.mark.parametrize("name", s.STATISTICS)
def test_leading_axes_broadcast(name):
    counts, _ = spectrum(7)
    models = np.random.default_rng(7).random((2, 3, 40)) + 0.1
    edges = np.array([0, 5, 22, 40])
    one_by_one = [[s.misfit(name, counts, model, edges) for model in row] for row in models]
    np.testing.assert_allclose(s.misfit(name, counts, models, edges), one_by_one)


@pytest.mark.filterwarnings("error")
def test_channels_without_counts_or_prediction():
    assert s.cash([0, 2], [0, 1]) == -1
    assert s.pearson([0, 2], [0, 1]) == 1
    assert s.neyman([0, 2], [5, 1]) == 0.5
    assert s.log_likelihood([1, 2], [0, 1]) == s.cash([1, 2], [0, 1]) == -np.inf
    assert s.pearson([1, 2], [0, 1]) == np.inf


def test_unknown_statistic_is_refused():
    with pytest.raises(InputError, match="chi2n"):
        s.misfit("W", [1], [1])


def test_distance_divides_by_the_true_spectrum():
    assert chi2_distance([1, 4, 0], [2, 2, 0]) == 2
    assert chi2_distance([2, 2, 0], [1, 4, 0]) == 2.5


def test_distance_gives_the_second_moment_of_the_likelihood_ratio():
    true, other = np.array([1.0, 3.0]), np.array([1.5, 2.0])
    n = np.arange(60)[:, None]
    moments = np.sum(
        scipy_stats.poisson.pmf(n, other) ** 2 / scipy_stats.poisson.pmf(n, true), axis=0
    )
    assert chi2_distance(true, other) == pytest.approx(np.log(moments.prod()))
