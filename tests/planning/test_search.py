"""The search for an exposure, on trials whose chance of success is known."""

import numpy as np
import pytest
from scipy import stats

from faintfit.planning.search import ExposureSearch

LIMITS = (10.0, 1e7)


def found(chance_at, chance, seed, trials=140):
    rng = np.random.default_rng(seed)

    def run(exposures, size):
        assert LIMITS[0] <= min(exposures) and max(exposures) <= LIMITS[1]
        return rng.binomial(size, chance_at(np.array(exposures)))

    return ExposureSearch(run, chance, LIMITS, trials).find(1000.0)


@pytest.mark.slow
@pytest.mark.parametrize(("width", "chance"), [(0.1, 0.5), (0.7, 0.5), (0.7, 0.9)])
def test_the_exposure_has_its_chance_within_the_stated_error(width, chance):
    truth = stats.lognorm(width, scale=3e4)  # which is not the curve that the search assumes
    curves = [found(truth.cdf, chance, seed) for seed in range(25)]
    stated = np.array([each.chance_at(each.exposure()) for each in curves])
    true = truth.cdf([each.exposure() for each in curves])
    assert true.mean() == pytest.approx(chance, abs=0.035)
    assert 0.5 < np.std((true - stated[:, 0]) / stated[:, 1]) < 1.5
    ends = np.array([(each.exposure(0.05), each.exposure(0.95)) for each in curves]).T
    held = [np.mean((ends[0] < it) & (it < ends[1])) for it in truth.ppf(chance) * np.array([1, 2])]
    assert held[0] >= 0.75 and held[1] < 0.3


@pytest.mark.parametrize("most", [0.0, 0.3])
def test_a_chance_that_levels_off_gives_no_exposure(most):
    curve = found(lambda exposures: most * exposures / (exposures + 1e4), 0.5, 0)
    assert curve.exposure() > LIMITS[1]


def test_a_goal_that_is_always_reached_needs_no_more_than_the_shortest():
    assert found(np.ones_like, 0.5, 0).exposure() < LIMITS[0]
