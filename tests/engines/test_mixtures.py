"""The general search's kernels and tables, against SciPy and exact folding."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mock_sources import mock
from scipy import optimize, stats
from small_instrument import small_source

from faintfit import Model
from faintfit.engines.general.likelihood import MixtureLikelihood
from faintfit.engines.general.mixture import Mixture
from faintfit.engines.general.space import Space
from faintfit.engines.settings import Settings
from faintfit.forward.term_spectra import GroupedChannels
from faintfit.inference.fitting import fold
from faintfit.models.flux import Fluxes
from faintfit.stats.counting import chi2_quantile
from faintfit.stats.kernels.levels import Levels
from faintfit.stats.kernels.mixtures import Blocks, Data, Fits, Rows, fit_amplitudes
from faintfit.stats.kernels.steps import steps_uphill


def fitted(blocks, shares, weights, counts, background, low, high, amplitudes):
    """The scores of the blocks, once `amplitudes` have been replaced by the best."""
    rows, sets = np.arange(len(shares))[None], np.zeros(1, np.int64)
    fits = Fits(rows, sets, np.zeros(1), low, high, amplitudes, np.zeros((1, 0)))
    data, scores = Data(counts, background, Levels.none()), np.empty((1, weights.shape[1]))
    fit_amplitudes(
        blocks, Rows(shares, weights, 0 * weights), data, fits, scores, np.empty((1, 2)), False
    )
    return scores


@given(st.integers(0, 10_000), st.integers(1, 3), st.sampled_from([0.01, 2]))
def test_constants_and_amplitudes_are_the_best_together(seed, terms, level):
    rng, spectra = np.random.default_rng(seed), 4
    shares = rng.dirichlet(np.full(16, 0.5), (terms, spectra)) + 1e-12
    weights, background = rng.dirichlet(np.ones(spectra), terms), np.full((1, 64), float(level))

    def mean(unknowns):
        constants, counts = np.append(1, unknowns[: spectra - 1]), unknowns[spectra - 1 :]
        return (
            np.einsum("k,b,kb,kbc->bc", counts, constants, weights, shares).ravel() + background[0]
        )

    truth = np.append(rng.choice([0, 0.3, 1, 5], spectra - 1), rng.choice([30, 300], terms))
    counts = rng.poisson(mean(truth))[None].astype(float)
    owners = np.tile(spectra - 1 + np.arange(terms), (spectra, 1))
    blocks = Blocks(np.arange(0, 65, 16), np.zeros(5, int), owners, np.arange(spectra) - 1)
    high = np.append(np.full(spectra - 1, 1000.0), np.full(terms, 1e100))[None]
    found = np.ones(high.shape)
    scores = fitted(
        blocks, shares.reshape(terms, -1), weights, counts, background, 0 * high, high, found
    )

    def loss(unknowns):
        return (mean(unknowns) - background[0]).sum() - counts[0] @ np.log(mean(unknowns))

    best = optimize.minimize(loss, truth + 0.1, bounds=[(0, it) for it in high[0]], tol=1e-13)
    assert scores.sum() == pytest.approx(-loss(found[0]), rel=1e-10)
    assert scores.sum() > -best.fun - 1e-3


@given(st.integers(0, 10_000), st.integers(1, 4), st.sampled_from([1e-60, 0.01, 2]))
def test_the_amplitudes_are_the_best_within_their_bounds(seed, parts, level):
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(32, 0.3), parts) + 1e-12
    shares[-1] = shares[0] if seed % 5 == 0 else shares[-1]
    background = np.full((1, 32), float(level))
    counts = rng.poisson(rng.choice([0, 3, 300], parts) @ shares + background).astype(float)
    low, high = rng.choice([0.0, 0, 2], (1, parts)), rng.choice([1e100, 1e100, 50], (1, parts))
    amplitudes = 10 ** rng.uniform(-6, 5, (1, parts))
    blocks = Blocks(np.array([0, 32]), np.array([0, 0]), np.arange(parts)[None], np.array([-1]))
    scores = fitted(blocks, shares, np.ones((parts, 1)), counts, background, low, high, amplitudes)

    def loss(n_src):
        mean = n_src @ shares + background[0]
        return n_src.sum() - counts[0] @ np.log(mean), 1 - shares @ (counts[0] / mean)

    bounds = list(zip(low[0] + 1e-9, high[0], strict=True))
    best = optimize.minimize(loss, np.full(parts, 10.0), jac=True, bounds=bounds, tol=1e-14)
    assert (low <= amplitudes).all() and (amplitudes <= high).all()
    assert scores[0, 0] == pytest.approx(-loss(amplitudes[0])[0], abs=1e-8)
    assert scores[0, 0] > -best.fun - 1e-6


@given(st.integers(0, 10_000), st.integers(2, 7))
def test_a_step_is_the_best_that_its_box_and_order_allow(seed, size):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, rng.integers(1, 9)))
    curvature, slope = root @ root.T, rng.normal(0, 3, size)
    low, high, gap = -rng.choice([0, 0.3, 2], size), rng.choice([0, 0.3, 2], size), seed % 2 * 0.2
    step, gain = np.empty((1, size)), np.empty(1)
    orders = np.array([[0, 1]]), np.array([[gap]])
    steps_uphill(curvature[None], slope[None], low[None], high[None], *orders, step, gain)
    best = optimize.minimize(
        lambda x: x @ curvature @ x / 2 - slope @ x,
        np.zeros(size),
        bounds=list(zip(low, high, strict=True)),
        constraints={"type": "ineq", "fun": lambda x: gap - x[0] + x[1]},
        tol=1e-12,
    )
    assert (low - 1e-9 <= step).all() and (step <= high + 1e-9).all()
    assert step[0, 0] - step[0, 1] <= gap + 1e-5
    assert gain[0] == pytest.approx(-best.fun, abs=1e-3)


def likelihood_of(source, model, exact, merged=1):
    folding = fold(source, model, Settings())
    channels = GroupedChannels(folding, [np.arange(len(folding.counts)) // merged])
    mixture = Mixture(channels, Space(folding.parameters), Fluxes(model, (0.3, 10)), False, exact)
    assert mixture.is_slow == exact
    data = (channels.sums(each)[None] for each in (folding.counts, folding.background))
    return MixtureLikelihood(mixture, *data)


@pytest.mark.parametrize(
    "model",
    [
        Model("apec + apec", free=["abund"], ranges={"nH": (0, 10), "kT1": (0.2, 20)}),
        Model("powerlaw + gauss", redshift=0.2, nh_galactic=0.1, ranges={"nH": (0, 10)}),
        Model("pcfabs*diskbb", ranges={"Tin": (0.2, 5), "nH": (0, 10)}),
    ],
    ids=lambda model: model.emission,
)
def test_tables_follow_exact_folding(model):
    """To the tolerances of the comparison with XSPEC, on the real EPIC-pn response."""
    table, exact = (likelihood_of(mock(), model, each, 4).mixture for each in (False, True))
    x = table.space.scattered(200, table.space.low, table.space.high)
    counts = np.ones((len(x), len(table.amplitudes)))
    ours, right = (each.spectra(x, counts) / counts.shape[1] for each in (table, exact))
    assert ((ours - right) ** 2 / (right + 1e-12)).sum(axis=1).max() < 2e-4
    ours, right = (each.measures(x, counts).per_amplitude for each in (table, exact))
    np.testing.assert_allclose(ours, right, rtol=0.01)


@pytest.mark.parametrize("pulled", [-1, 1])
@pytest.mark.parametrize("fix", [{}, {"norm2": 2e-5}])
def test_slopes_are_those_of_the_likelihood_with_its_amplitudes_refitted(fix, pulled):
    likelihood = likelihood_of(small_source(300), Model("powerlaw + bbody", fix=fix), exact=True)
    x = np.array([[axis.coordinates(np.array(0.8)) for axis in likelihood.space.axes]])

    def evaluate(x, move):
        problems = likelihood.problems(x)
        problems.pulled[:], problems.target[:] = pulled, 3e-12
        return likelihood.evaluate(problems, np.full(x.shape, move))

    up, down = (evaluate(x + step * np.eye(3), 0.0).objective for step in (0.01, -0.01))
    assert evaluate(x, 1e-4).slope[0] == pytest.approx((up - down) / 0.02, rel=2e-3, abs=2e-3)


@pytest.mark.parametrize("degrees", range(1, 9))
def test_the_threshold_has_any_number_of_degrees(degrees):
    assert chi2_quantile(0.99, degrees) == pytest.approx(stats.chi2.ppf(0.99, degrees))
