import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from faintfit.errors import InputError
from faintfit.stats.binning import (
    BIN_KINDS,
    RULES,
    Binning,
    bin_edges,
    equal_share_edges,
    mean_roughness,
    number_of_bins,
    sparse_bins_warning,
)
from faintfit.stats.statistics import rebin

GRID = np.linspace(0, 8, 801)
WIDTHS = np.diff(GRID)
BELL = np.diff(norm(4, 0.5).cdf(GRID))


@pytest.mark.parametrize("n", [16, 64, 1024])
def test_sturges_is_numpys(n):
    expected = len(np.histogram_bin_edges(np.arange(n), "sturges")) - 1
    assert number_of_bins(Binning("sturges"), n, 8.0) == expected


def test_amise_on_a_gaussian_is_scotts_rule():
    roughness = mean_roughness(30 * BELL, WIDTHS)
    assert roughness == pytest.approx(1 / (4 * np.sqrt(np.pi) * 0.5**3), rel=1e-3)
    scott_width = 3.49 * 0.5 * 1000 ** (-1 / 3)
    assert number_of_bins(Binning("amise"), 1000, 8.0, roughness) == round(8 / scott_width)


def test_each_kind_of_bin_shares_its_own_quantity():
    counts = np.zeros(800)
    counts[np.random.default_rng(0).choice(800, 80, replace=False)] = 1
    sizes, observed, predicted = (
        bin_edges(Binning("fixed", kind, 10), counts, WIDTHS, BELL) for kind in BIN_KINDS
    )
    assert np.array_equal(sizes, np.arange(0, 801, 100))
    assert np.array_equal(rebin(counts, observed), [10] * 8)
    np.testing.assert_allclose(rebin(BELL, predicted), 1 / 8, atol=BELL.max())


def test_equal_size_means_energy_not_channels():
    widths = np.array([1.0] * 4 + [0.25] * 16)
    edges = bin_edges(Binning("fixed", "equal-size", 5), np.ones(20), widths)
    assert list(edges) == [0, 2, 4, 12, 20]


@pytest.mark.parametrize("where", [0, 7, 20, 39])
def test_a_crowded_channel_leaves_no_bin_empty(where):
    counts = np.ones(40)
    counts[where] = 161
    binned = rebin(counts, bin_edges(Binning("fixed", "equal-counts", 10), counts, np.ones(40)))
    assert binned.sum() == 200
    assert binned.min() >= 1
    assert len(binned) >= 4


@given(st.lists(st.sampled_from([0, 0, 1, 2, 50]), min_size=1, max_size=60), st.integers(1, 70))
def test_edges_always_cover_the_channels_with_filled_bins(counts, n_bins):
    edges = equal_share_edges(counts, n_bins)
    assert (edges[0], edges[-1]) == (0, len(counts))
    assert np.all(np.diff(edges) > 0)
    assert len(edges) - 1 <= n_bins
    assert sum(counts) == 0 or rebin(counts, edges).min() > 0


@pytest.mark.parametrize("counts", [[5, 5, 5, 4], [0, 90, 0, 0], [0, 0, 0, 0]])
def test_a_single_bin_is_refused(counts):
    with pytest.raises(InputError, match="single bin"):
        bin_edges(Binning(), counts, np.ones(4))


@pytest.mark.parametrize("binning", [Binning("amise"), Binning(bins="equal-predicted")])
def test_rules_that_need_a_model_say_so(binning):
    with pytest.raises(InputError, match="model"):
        bin_edges(binning, np.full(800, 1), WIDTHS)


@pytest.mark.parametrize(
    "arguments", [("scott",), (RULES[0], "log"), *(("fixed", "equal-size", n) for n in (0, np.nan))]
)
def test_bad_settings_are_refused(arguments):
    with pytest.raises(InputError):
        Binning(*arguments)


def test_warnings_start_below_ten_and_fifteen_counts():
    assert sparse_bins_warning("chi2", [10, 10]) is None
    assert "Pearson" in sparse_bins_warning("chi2", [9, 10])
    assert "Pearson" in sparse_bins_warning("chi2", [100, 1, 0])
    assert sparse_bins_warning("chi2n", [15, 15]) is None
    assert "15" in sparse_bins_warning("chi2n", [14, 14])
    assert sparse_bins_warning("C", [1, 0]) is None
