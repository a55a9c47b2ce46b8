"""The machinery of the experiments, against brute force with the array functions."""

import pickle

import numpy as np
import pytest
from scipy import stats

from faintfit.data.packaged import packaged_instrument
from faintfit.stats.binning import bin_edges
from faintfit.stats.statistics import STATISTICS, chi2_distance, misfit
from faintfit.study.bench import Bench
from faintfit.study.paper.averages import Means, by_area, by_distance
from faintfit.study.paper.counts import breakdown
from faintfit.study.paper.discrimination import first_errors
from faintfit.study.paper.text import BINNINGS
from faintfit.study.paper.trials import CUTOFF, DEFAULT_BINNING, LatticeTrials, simulate
from faintfit.study.paper.two_models import scores
from faintfit.study.settings import StudySettings


@pytest.fixture(scope="module")
def bench():
    return Bench(StudySettings(packaged_instrument()), 13)


def spectra(data, channels):
    parts = np.split(data.channels, data.starts[1:-1])
    return np.array([np.bincount(part, minlength=channels) for part in parts])


@pytest.mark.parametrize("n_bg", [0.0, 50.0])
def test_each_statistic_picks_what_brute_force_picks(bench, n_bg):
    rng = np.random.default_rng(1)
    places = bench.random_places(25, rng)
    trials = LatticeTrials(bench, places, np.full(25, 60.0), n_bg, rng)
    picks = {name: trials.pick(misfits) for name, misfits in trials.all_misfits().items()}
    assert np.array_equal(picks["L"], trials.pick_by_likelihood())
    truths = 60 * bench.interpolated(places) + trials.background
    for row, counts in enumerate(spectra(trials.data, len(bench.widths))):
        candidates = max(counts.sum() - n_bg, 0) * bench.templates + trials.background
        distances = chi2_distance(truths[row], candidates)
        np.testing.assert_allclose(trials.distances[row], distances, rtol=1e-9, atol=1e-9)
        edges = bin_edges(DEFAULT_BINNING, counts, bench.widths)
        for name, (kept, free) in picks.items():
            exact = misfit(name, counts, candidates, edges)
            assert exact[free[row]] <= exact.min() + 1e-4
            assert distances[kept[row]] <= CUTOFF
            assert exact[kept[row]] <= exact[distances <= CUTOFF].min() + 1e-4


def test_a_best_fit_beyond_the_cutoff_is_replaced_and_counted(bench):
    rng = np.random.default_rng(2)
    trials = LatticeTrials(bench, bench.random_places(10, rng), np.full(10, 100.0), 0.0, rng)
    errors = trials.errors(*trials.pick(-trials.distances))
    assert np.all(errors[:, 0] <= CUTOFF)
    assert np.all(errors[:, -1] == 1)


def test_scores_of_two_models_are_differences_of_the_array_functions(bench):
    pair, background = bench.templates[[60, 100]], bench.background(50)
    found = scores(bench, pair, (40.0, 50.0), BINNINGS, 4, np.random.default_rng(3))
    data = simulate(
        np.tile(40 * pair[0] + background, (4, 1)), background, np.random.default_rng(3)
    )
    for row, counts in enumerate(spectra(data, len(background))):
        models = (counts.sum() - 50) * pair + background
        for j, binning in enumerate(BINNINGS):
            edges = bin_edges(binning, counts, bench.widths, roughness=bench.roughness)
            expected = np.array([-np.diff(misfit(n, counts, models, edges))[0] for n in STATISTICS])
            expected[0] /= 2
            np.testing.assert_allclose(found[0, j, :, row], expected, rtol=1e-4, atol=1e-4)


def test_data_sets_drawn_together_are_independent_poisson_data():
    expected = np.tile([[0.5, 0.0, 2.0], [4.0, 1.0, 0.0]], (3000, 1))
    counts = spectra(simulate(expected, np.zeros(3), np.random.default_rng(4)), 3).reshape(-1, 6)
    np.testing.assert_allclose(counts.mean(axis=0), expected[:2].ravel(), rtol=0.08)
    np.testing.assert_allclose(np.cov(counts.T), np.diag(expected[:2].ravel()), 0.1, 0.15)


def test_interpolation_is_exact_at_nodes_and_close_between(bench):
    nodes, between = np.array([[0.0, 12], [12, 3], [7, 7]]), np.array([[9.4, 6.6]])
    np.testing.assert_allclose(bench.interpolated(nodes), bench.exact(*bench.parameters(nodes)))
    exact = bench.exact(*bench.parameters(between))
    nearest_node = chi2_distance(exact, bench.interpolated(np.rint(between)))
    assert chi2_distance(exact, bench.interpolated(between)) < nearest_node / 10


def test_a_worker_folds_each_bench_once(bench):
    first, second = (pickle.loads(pickle.dumps(bench)) for _ in range(2))
    other = pickle.loads(pickle.dumps(Bench(StudySettings(packaged_instrument(), (1.0, 2.0)), 13)))
    assert first is second
    assert other.templates.shape != first.templates.shape


def test_tallies_add_up_to_scipys_mean_and_error():
    values = np.random.default_rng(5).gamma(2, size=(90, 3))
    total = Means.total(Means.of(part) for part in np.split(values, [7, 50]))
    np.testing.assert_allclose(total.mean, values.mean(axis=0))
    np.testing.assert_allclose(total.error, stats.sem(values))
    classes = Means.by_class(values, np.arange(90) % 2, 3)
    np.testing.assert_allclose(classes[1].mean, values[1::2].mean(axis=0))
    assert np.isnan(classes[2].mean).all()


def test_the_papers_notation():
    assert by_distance({"D": 4.0, "L": 3.0, "C": 3.1}) == "L ≿ C ≻ D"
    assert by_area({"D": 0.80, "L": 0.9, "C": 0.805}) == "L ≻ C ≿ D"


def test_first_errors_ignores_ties():
    assert list(first_errors(np.array([[2, 3, 2, 1, 0], [1, 1, 2, 3, 4]]))) == [3, 5]


def test_breakdown_finds_the_turn_and_the_lag():
    of_c = np.array([9, 7, 5, 4.5, 4, 3.8, 3.6, 3.5, 3.4, 3.3, 3.2])
    failing = of_c + np.array([0, 0, 0, 0, 0, 0.1, 0.35, 1, 2, 3, 4])
    assert breakdown(failing, of_c, 176) == {"turnaround": 16, "behind_C": 11}
    assert np.isnan(list(breakdown(of_c, of_c, 176).values())).all()
