import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from faintfit.stats.roc import area_under_curve, roc_curve

scores = st.lists(st.integers(0, 6), min_size=1, max_size=30)


@given(scores, scores)
def test_area_is_mann_whitneys_and_lies_under_the_curve(first, second):
    area, _ = area_under_curve(first, second)
    u = stats.mannwhitneyu(second, first, method="asymptotic").statistic
    false, true = roc_curve(first, second)
    assert area == pytest.approx(u / len(first) / len(second))
    assert area == pytest.approx(np.trapezoid(true, false))
    assert (false[0], true[0], false[-1], true[-1]) == (0, 0, 1, 1)


def test_area_and_error_for_two_gaussians():
    rng = np.random.default_rng(2)
    trials = [area_under_curve(rng.normal(0, 1, 200), rng.normal(1, 1, 300)) for _ in range(400)]
    areas, errors = np.transpose(trials)
    assert areas.mean() == pytest.approx(stats.norm.cdf(2**-0.5), abs=0.004)
    assert errors.mean() == pytest.approx(areas.std(), rel=0.1)


def test_a_score_that_knows_nothing_gives_one_half():
    area, error = area_under_curve(*np.random.default_rng(4).normal(size=(2, 2000)))
    assert abs(area - 0.5) < 3 * error
