"""The hierarchical fit, on sources with Gaussian errors, for which it has a closed form."""

import numpy as np
import pytest
from scipy import stats

from faintfit.population.cells import Cells
from faintfit.population.choice import space_of
from faintfit.population.gaussians import Gaussians
from faintfit.population.learning import FLEXIBLE, GAUSSIAN, Learner, SourceSamples
from faintfit.population.likelihoods import CHAINS, Likelihoods, SourceLikelihood
from faintfit.population.reweighting import Reweighter, quantiles
from faintfit.population.summaries import Summaries
from faintfit.results.records import SampledParameter
from faintfit.stats.sampling.hamiltonian import Chains, effective_draws

SAMPLES, END = 1000, 8.0
ONE_SIGMA = stats.norm.cdf([-1, 0, 1])


def space(size=1, prior=None, ordered=False):
    sampled = {
        name: SampledParameter(
            range=(-END, END),
            log_offset=None,
            prior=prior,
            at_most=("y",) if ordered and name == "x" else (),
        )
        for name in "xyzw"[:size]
    }
    return space_of(sampled, dict.fromkeys(sampled, ""))


def source(measured, error, rng, n_src=100.0):
    measured = np.atleast_1d(measured)
    ends = (-END - measured) / error, (END - measured) / error
    shares = rng.permuted(np.tile((np.arange(SAMPLES) + 0.5) / SAMPLES, (len(measured), 1)), axis=1)
    points = stats.truncnorm.ppf(shares.T, *ends, measured, error)
    return SourceSamples(points, np.broadcast_to(n_src, SAMPLES), {})


def observed(truths, error, rng):
    return [
        source(truth + error * rng.standard_normal(np.shape(truth)), error, rng) for truth in truths
    ]


def learned(where, sources, count=GAUSSIAN, seed=0):
    learner = Learner.of(where, sources)
    draws = learner.learn(count, np.random.default_rng(seed))
    return learner, draws, Summaries(learner.cells, 0.6827)


def ends_and_middle(measured):
    return np.array([measured.interval[0], measured.value, measured.interval[1]])


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_the_cells_fill_the_space_and_hold_their_points(size):
    points = np.random.default_rng(size).normal(1.0, 0.4, (3000, size))
    cells = Cells(space(size), points)
    assert cells.widths.prod(axis=1).sum() == pytest.approx((2 * END) ** size)
    assert cells.prior_masses == pytest.approx(cells.volumes)
    places = cells.of(points)
    assert ((cells.low[places] <= points) & (points < cells.high[places])).all()


def test_the_kernel_is_the_plain_sum_across_its_blocks():
    rng = np.random.default_rng(0)
    table, level = rng.random((5000, 12)) * (rng.random((5000, 12)) < 0.4), rng.random(5000)
    likelihoods, masses = Likelihoods(), rng.dirichlet(np.ones(12), CHAINS)
    for row, everywhere in zip(table, level, strict=True):
        likelihoods.add(SourceLikelihood(np.flatnonzero(row), row[row > 0], everywhere))
    each = masses @ table.T + level
    total, slopes = likelihoods(masses)
    assert total == pytest.approx(np.log(each).sum(axis=1), abs=1e-3)
    assert slopes == pytest.approx((1 / each) @ table, rel=1e-4)


@pytest.mark.parametrize(("size", "count"), [(1, 1), (2, 3), (3, 2)])
def test_the_gradient_is_that_of_the_log_posterior(size, count):
    rng = np.random.default_rng(size)
    sources = observed(rng.normal(size=(6, size)), 1.0, rng)
    learner, likelihoods = Learner(space(size), sources), Likelihoods()
    for each in sources:
        likelihoods.add(learner.likelihood_of(each, learner.cells.of(each.points)))
    gaussians, shape = Gaussians(learner.cells, count), (CHAINS, count, size)
    points = gaussians.start(rng.normal(size=shape), np.ones(shape))
    points += 0.2 * rng.normal(size=points.shape)
    step = 1e-3 * rng.normal(size=points.shape)
    ahead, behind = (gaussians.log_posterior(likelihoods, points + it)[0] for it in (step, -step))
    gradient = gaussians.log_posterior(likelihoods, points)[1]
    assert (gradient * step).sum(axis=1) == pytest.approx((ahead - behind) / 2, rel=0.01, abs=1e-5)


def test_the_chains_draw_a_skewed_and_stretched_density():
    scales = np.array([1.0, 0.01])

    def log_gamma(points):
        x = points / scales
        return (2 * x - np.exp(x)).sum(axis=1), (2 - np.exp(x)) / scales

    chains, series = Chains(log_gamma, np.zeros((CHAINS, 2)), np.random.default_rng(0)), []
    chains.climb()
    chains.tune(24)
    for _ in range(400):
        chains.move()
        series.append(chains.points / scales)
    series = np.array(series)
    for drawn in np.exp(series[::4]).reshape(-1, 2).T:
        assert stats.kstest(drawn, stats.gamma(2).cdf).pvalue > 0.01
        assert stats.kstest(drawn, stats.gamma(2.3).cdf).pvalue < 1e-4
    assert effective_draws(series) > 1000
    assert effective_draws(series + np.arange(CHAINS)[:, None]) < 20


def summed_posterior(measured, error):
    """Quantiles of the mean and the width, on a grid that also spans the broad share."""
    means, widths = np.linspace(0, 2, 161), np.linspace(0.005, 2, 200)
    spread = np.hypot(widths, error)[:, None]
    core = stats.norm.pdf(measured, means[:, None, None], spread)
    broad = stats.beta(0.5, 20).ppf((np.arange(12) + 0.5) / 12)
    mass = sum(((1 - it) * core + it / (2 * END)).prod(axis=-1) for it in broad)
    return [
        quantiles(nodes, mass.sum(axis=other), ONE_SIGMA)
        for nodes, other in ((means, 1), (widths, 0))
    ]


@pytest.mark.parametrize("prior", [None, "normal(0,2)"])
def test_the_gaussian_form_is_the_closed_one_whatever_the_batchs_prior(prior):
    rng, error = np.random.default_rng(1), 0.8
    measured = rng.normal(1.0, np.hypot(0.7, error), 60)
    pull = 1 if prior is None else 1 / (1 + error**2 / 4)
    sources = [source(pull * each, error * np.sqrt(pull), rng) for each in measured]
    _, draws, summaries = learned(space(prior=prior), sources)
    form = summaries.form(draws, [("x", 1.5)])
    mean, width = summed_posterior(measured, error)
    assert ends_and_middle(form.parameters["x"].mean) == pytest.approx(mean, abs=0.03)
    assert ends_and_middle(form.parameters["x"].width) == pytest.approx(width, abs=0.04)
    assert form.above[0].value == pytest.approx(stats.norm.sf(1.5, mean[1], width[1]), abs=0.02)
    assert measured.std() > width[2] + 0.1  # which a histogram would give


def test_a_source_gets_the_prior_that_the_others_give():
    rng = np.random.default_rng(2)
    others, own = observed(rng.normal(0, 0.3, 6), 0.3, rng), source(1.6, 0.5, rng)

    def median(sources, took_part):
        learner, draws, _ = learned(space(), sources)
        weights = Reweighter(learner, draws)(own, took_part).weights
        return quantiles(own.points[:, 0], weights, np.array([0.5]))[0]

    without = median(others, took_part=False)
    assert median([*others, own], took_part=True) == pytest.approx(without, abs=0.07)
    assert median([*others, own], took_part=False) > without + 0.1


@pytest.mark.slow
def test_two_groups_are_found_and_one_is_not_split():
    rng = np.random.default_rng(3)
    truths = np.append(rng.normal(-1.5, 0.4, 70), rng.normal(1.5, 0.4, 30))
    _, draws, summaries = learned(space(), observed(truths, 0.6, rng), FLEXIBLE)
    lower, upper = summaries.flexible_form(draws, []).groups
    assert (lower.share.value, upper.share.value) == pytest.approx((0.7, 0.3), abs=0.05)
    medians = [group.parameters["x"].median.value for group in (lower, upper)]
    assert medians == pytest.approx([-1.5, 1.5], abs=0.3)
    _, draws, summaries = learned(space(), observed(rng.normal(0, 1.5, 100), 0.6, rng), FLEXIBLE)
    assert len(summaries.flexible_form(draws, []).groups) == 1


def test_a_lone_outlier_stays_where_it_is_and_the_crowd_draws_together():
    rng = np.random.default_rng(4)
    truths = rng.normal(0, 0.3, 150)
    sources = [*observed(truths, 0.8, rng), source(4.5, 0.8, rng)]
    learner, draws, _ = learned(space(), sources, FLEXIBLE)
    reweighter = Reweighter(learner, draws)
    found = [reweighter(each, took_part=True) for each in sources]
    means = np.array(
        [it.weights @ own.points[:, 0] for it, own in zip(found, sources, strict=True)]
    )
    assert means[-1] == pytest.approx(4.5, abs=0.4)  # one Gaussian alone would give 0.6
    assert [index for index, it in enumerate(found) if it.outlier_chance > 0.5] == [150]
    assert np.sqrt(np.mean((means[:-1] - truths) ** 2)) < 0.4


def test_blank_sky_says_nothing_even_if_one_shape_hides_best_in_it():
    rng, sources = np.random.default_rng(5), []
    shapes, counts = np.linspace(-END, END, 200), np.expm1(np.linspace(0.005, 4, 400))
    information = np.where(shapes > 0, 0.02, 1.0)[:, None]  # of one count, squared
    for _ in range(200):
        noise = rng.standard_normal() * np.sqrt(information)
        mass = np.exp(noise * counts - information * counts**2 / 2).ravel()
        row, column = np.divmod(rng.choice(mass.size, SAMPLES, p=mass / mass.sum()), len(counts))
        points = (shapes[row] + rng.uniform(-0.04, 0.04, SAMPLES)).clip(-END, END)[:, None]
        sources.append(SourceSamples(points, counts[column], {"n_src": counts[column]}))

    def share_above_zero(given):
        _, draws, summaries = learned(space(), given)
        return summaries.form(draws, [("x", 0.0)]).above[0].interval

    low, high = share_above_zero(sources)
    assert low < 0.3 and high > 0.7
    assert share_above_zero([SourceSamples(it.points, it.n_src, {}) for it in sources])[0] > 0.9


@pytest.mark.slow
def test_three_parameters_of_which_two_are_ordered():
    rng, covariance = np.random.default_rng(6), [[0.5, 0, 0.4], [0, 0.5, 0], [0.4, 0, 0.8]]
    truths = rng.multivariate_normal([0, 0.6, -1], covariance, 600)
    truths, sources = truths[truths[:, 0] <= truths[:, 1]][:300], []
    for measured in truths + 0.5 * rng.standard_normal(truths.shape):
        points = measured + 0.5 * rng.standard_normal((200 * SAMPLES, 3))
        points = points[points[:, 0] <= points[:, 1]][:SAMPLES]
        sources.append(SourceSamples(points, np.full(len(points), 100.0), {}))
    _, draws, summaries = learned(space(3, ordered=True), sources)
    form = summaries.form(draws, [])
    spreads = form.parameters.values()
    assert [it.mean.value for it in spreads] == pytest.approx(truths.mean(axis=0), abs=0.08)
    assert [it.width.value for it in spreads] == pytest.approx(truths.std(axis=0), abs=0.08)
    expected = np.corrcoef(truths.T)[np.triu_indices(3, 1)]
    assert [it.value for it in form.correlations] == pytest.approx(expected, abs=0.13)


@pytest.mark.slow
def test_the_intervals_of_a_small_population_hold():
    rng, holds = np.random.default_rng(7), []
    for seed in range(60):
        _, draws, summaries = learned(
            space(), observed(rng.normal(1, 0.8, 30), 0.6, rng), seed=seed
        )
        spread = summaries.form(draws, []).parameters["x"]
        cases = (spread.mean, 1.0), (spread.width, 0.8), (spread.mean, 1.4), (spread.width, 1.1)
        holds.append([it.interval[0] <= truth <= it.interval[1] for it, truth in cases])
    true_mean, true_width, wrong_mean, wrong_width = np.sum(holds, axis=0)
    low, high = stats.binom(60, 0.6827).interval(0.99)
    assert low <= true_mean <= high and low <= true_width <= high
    assert wrong_mean < low and wrong_width < low
