"""The kernels around the likelihood's, each beside plain NumPy or SciPy."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import solve_banded

from faintfit.stats.kernels.cell_bounds import live_cells
from faintfit.stats.kernels.datasets import DataSets
from faintfit.stats.kernels.exponentials import blend, exponentiate
from faintfit.stats.kernels.grouping import alike_runs
from faintfit.stats.kernels.kernel import take_logarithms
from faintfit.stats.kernels.lattice import Lattice, empty_tiles
from faintfit.stats.kernels.search import LatticeSurface
from faintfit.stats.kernels.tridiagonal import solve_chains


def stencils(rng, places, nodes, width):
    first, weights = (
        rng.integers(nodes - width + 1, size=places),
        rng.dirichlet(np.ones(width), places),
    )
    matrix = np.zeros((places, nodes))
    np.put_along_axis(matrix, first[:, None] + np.arange(width), weights, axis=1)
    return (first, weights), matrix


@pytest.mark.parametrize(("across", "down", "linear"), [(6, 6, False), (2, 6, True), (1, 1, False)])
def test_templates_are_blended_as_numpy_would(across, down, linear):
    rng = np.random.default_rng(0)
    table = rng.uniform(-300, 60, (8, 7, 37))
    (along_x, x), (along_y, y) = stencils(rng, 19, 8, across), stencils(rng, 3, 7, down)
    counts = (
        np.tensordot(x, np.exp(y @ table), 1) if linear else np.exp(np.tensordot(x, y @ table, 1))
    )
    shares, tiles = np.empty(counts.shape), empty_tiles(19 * 3, 37, float)
    totals = blend(table, along_x, along_y, linear, 1e-200, False, shares)
    np.testing.assert_allclose(shares * totals[..., None], counts, rtol=1e-12)
    blend(table, along_x, along_y, linear, 1e-200, True, tiles)
    lattice = Lattice.of_tiles(tiles, (19, 3))
    np.testing.assert_array_equal(lattice.from_slots(tiles[:, 5]), shares[..., 5])
    np.testing.assert_array_equal(lattice.to_slots(shares[..., 5]), tiles[:, 5])
    blend(np.full(table.shape, -600.0), along_x, along_y, linear, 1e-200, False, shares)
    assert not shares.any()


def test_the_exponential_is_numpys():
    logarithms = np.random.default_rng(0).uniform(-600, 60, (3, 37))
    exponentiate(rows := logarithms.copy())
    np.testing.assert_allclose(rows, np.exp(logarithms), rtol=2e-15)


def test_the_logarithm_is_numpys():
    values = np.exp(np.random.default_rng(0).uniform(-660, 60, 75))
    take_logarithms(found := values.copy())
    np.testing.assert_allclose(found, np.log(values), rtol=1e-15, atol=1e-15)


@pytest.mark.parametrize("seed", range(5))
def test_starting_from_a_neighbour_finds_the_same_maxima(seed):
    rng = np.random.default_rng(seed)
    table = rng.normal(0, 4, (23, 9, 30))  # neighbours that are nothing like one another
    along = [(np.arange(size), np.ones((size, 1))) for size in table.shape[:2]]
    shares, tiles = np.empty(table.shape), empty_tiles(23 * 9, 30, float)
    for in_tiles, out in ((False, shares), (True, tiles)):
        blend(table, *along, False, 1e-200, in_tiles, out)
    background = rng.uniform(0, 2, 30) * (seed % 2)
    data = DataSets.from_counts(
        rng.poisson(background + 10.0**seed * shares[3, 4] + 0.1), background
    )
    found, expected = (
        LatticeSurface(lattice, data).fitted("profile")[0]
        for lattice in (Lattice.of_tiles(tiles, (23, 9)), Lattice.of(shares, np.float64))
    )
    np.testing.assert_allclose(found, expected, atol=3e-6, rtol=1e-12)


@pytest.mark.parametrize("shape", [(1, 2), (11, 40)])
def test_chains_are_solved_as_lapack_would(shape):
    rng = np.random.default_rng(1)
    values, links = rng.poisson(2, shape).astype(float), 10 ** rng.uniform(-3, 5, shape)
    solve_chains(found := values.copy(), links)
    for row, link, ours in zip(values, links[:, :-1], found, strict=True):
        above, below = np.append(0, link), np.append(link, 0)
        expected = solve_banded((1, 1), [-above, 1 + above + below, -below], row)
        np.testing.assert_allclose(ours, expected, rtol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_runs_keep_within_their_cost_and_their_stops(seed):
    rng = np.random.default_rng(seed)
    values = np.cumsum(rng.normal(0, 10 ** rng.uniform(-3, -1), (4, 300)), axis=1)
    weights, stops = rng.integers(1, 4, 300).astype(float), np.arange(300) + 25
    edges = [*alike_runs(values, weights, stops), 300]
    costs = 0
    for first, stop in pairwise(edges):
        own, weight = values[:, first:stop], weights[first:stop]
        costs += np.square(own - np.average(own, 1, weight, keepdims=True)) @ weight / 2
    assert edges[0] == 0
    assert costs.max() <= 1
    assert np.diff(edges).max() <= 25
    assert len(edges) < 150


def test_a_parabolas_rise_between_nodes_is_exact():
    x, y = np.array([0.0, 1, 3, 4]), np.array([0.0, 0.5, 1])
    heights, kinks = -3 * (x[:, None] - 2) ** 2 - 5 * y**2, np.zeros((4, 3), bool)
    live, along_x, along_y = live_cells(heights, x, y, kinks, -np.inf)
    np.testing.assert_allclose(along_x[:, 0], 3 * np.diff(x) ** 2 / 4)
    np.testing.assert_allclose(along_y, 5 * 0.5**2 / 4)
    live, along_x, _ = live_cells(heights, x, y, kinks, -0.1)  # above every node
    assert live.tolist() == [[False, False], [True, True], [False, False]]
    assert not along_x[~live].any()
