"""The compiled kernels against the array functions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faintfit.stats.binning import equal_share_edges
from faintfit.stats.kernels.binned_search import (
    MisfitLattice,
    equal_count_edges,
    equal_weight_edges,
)
from faintfit.stats.kernels.datasets import DataSets
from faintfit.stats.statistics import misfit, rebin

CHANNELS = 50


def simulate(seed, models, n_src, n_bg, as_events=False):
    rng = np.random.default_rng(seed)
    templates = rng.dirichlet(np.full(CHANNELS, 2.0), models)
    background = n_bg * rng.dirichlet(np.full(CHANNELS, 5.0))
    counts = rng.poisson(n_src * templates[0] + background, (6, CHANNELS))
    counts[:, 7] += 1
    data = DataSets.from_counts(counts, background)
    if as_events:
        events = np.repeat(np.tile(np.arange(CHANNELS), 6), counts.ravel())
        data = DataSets.from_events(events, np.append(0, counts.sum(axis=1).cumsum()), background)
    return templates, background, counts, data


@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 2, 16, 37]),
    st.sampled_from([2, 40, 3000]),
    st.sampled_from([0, 50]),
    st.booleans(),
    st.booleans(),
)
@pytest.mark.slow
def test_kernels_equal_the_array_functions(seed, models, n_src, n_bg, as_events, by_counts):
    templates, background, counts, data = simulate(seed, models, n_src, n_bg, as_events)
    wanted, widths = np.array([2, 3, 8, 8, 30, 90]), np.linspace(1, 2, CHANNELS)
    edges = (
        equal_count_edges(data, wanted, CHANNELS)
        if by_counts
        else equal_weight_edges(widths, wanted)
    )
    lattice = MisfitLattice(templates)
    found = lattice.binned(data, background, edges) | lattice.unbinned(data, background)
    for row, observed in enumerate(counts):
        own_edges = equal_share_edges(observed if by_counts else widths, wanted[row])
        assert np.array_equal(np.unique(edges[row]), own_edges)
        predicted = max(observed.sum() - n_bg, 0) * templates + background
        for name, values in found.items():
            expected = misfit(name, observed, predicted, own_edges)
            if name == "C":
                expected -= misfit(name, observed, observed, own_edges)
            slack = 1e-6 * (observed.sum() if name == "C" else 1 if name in "DV" else 100)
            np.testing.assert_allclose(values[row], expected, rtol=2e-5, atol=slack, err_msg=name)


def test_each_data_set_may_have_its_own_weights():
    weights = np.array([[1.0, 1, 1, 1, 4], [4, 1, 1, 1, 1]])
    edges = equal_weight_edges(weights, np.array([2, 2]))
    assert [list(rebin(*pair)) for pair in zip(weights, edges, strict=True)] == [[4, 4], [4, 4]]


def test_empty_data_and_impossible_models_stay_finite():
    templates, background = np.array([[1.0, 0, 0], [0.2, 0.3, 0.5]]), np.zeros(3)
    data = DataSets.from_counts(np.array([[0, 0, 0], [1, 0, 4]]), background)
    lattice = MisfitLattice(templates)
    edges = equal_count_edges(data, np.array([2, 2]), 3)
    found = lattice.binned(data, background, edges) | lattice.unbinned(data, background)
    for values in found.values():
        assert np.isfinite(values).all()
        assert values[0, 0] == values[0, 1]
        assert values[1, 0] > values[1, 1]


def test_unsorted_events_are_refused():
    data = DataSets.from_events(np.array([2, 0]), np.array([0, 2]), np.zeros(3))
    with pytest.raises(ValueError, match="order"):
        MisfitLattice(np.full((1, 3), 1 / 3)).unbinned(data, np.zeros(3))
