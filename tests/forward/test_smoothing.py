import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faintfit.forward.smoothing import KAPPA_LADDER, cross_validated, smooth

EDGES = np.linspace(0.3, 7.5, 1441)
LO, HI = EDGES[:-1], EDGES[1:]
CENTRE = (LO + HI) / 2


@given(st.integers(0, 10**6), st.integers(2, 60), st.floats(0, 3))
def test_it_keeps_the_total_and_minimises_the_goal(seed, size, kappa):
    rng = np.random.default_rng(seed)
    edges = 0.2 + np.cumsum(rng.uniform(0.005, 0.05, size + 1))
    lo, hi, counts = edges[:-1], edges[1:], rng.poisson(2, size).astype(float)
    smoothed = smooth(counts, lo, hi, kappa)
    assert smoothed.sum() == pytest.approx(counts.sum())
    assert smoothed.min() >= 0
    stiffness = (kappa * np.sqrt((lo + hi) / 2) / (hi - lo))[:-1, None]
    design = np.vstack([np.eye(size), stiffness * np.diff(np.eye(size), axis=0)])
    expected = np.linalg.lstsq(design, np.r_[counts, np.zeros(size - 1)])[0]
    assert smoothed == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("kappa", [0.05, 0.07])
@pytest.mark.parametrize("channel", [200, 600, 1100])
def test_a_pulse_gets_twice_sigma_squared(kappa, channel):
    response = smooth(np.eye(1440)[channel], LO, HI, kappa)
    width = response @ (CENTRE - CENTRE[channel]) ** 2
    assert width == pytest.approx(2 * kappa**2 * CENTRE[channel], rel=0.03)


def test_the_chosen_kappa_is_the_best_at_leaving_one_out():
    lo, hi = EDGES[:-1:12], EDGES[12::12]
    counts = np.random.default_rng(1).poisson(4 * np.exp(-lo)).astype(float)

    def score(kappa):
        total = 0.0
        for channel in np.flatnonzero(counts):
            without = counts - np.eye(len(counts))[channel]
            total += counts[channel] * np.log(smooth(without, lo, hi, kappa)[channel])
        return total

    best = max(0.05 * np.array(KAPPA_LADDER), key=score)
    smoothed, chosen = cross_validated(counts, lo, hi, 0.05)
    assert 0.05 < best == chosen[0]
    assert smoothed[0] == pytest.approx(smooth(counts, lo, hi, best))


def test_noise_is_smoothed_away_and_a_real_line_survives():
    rng, flat = np.random.default_rng(2), np.full(1440, 1 / 1440)
    line = np.exp(-0.5 * ((CENTRE - 1.49) / 0.05) ** 2)
    sparse = cross_validated(rng.poisson(200 * flat, (50, 1440)), LO, HI, 0.05)[1]
    lined = rng.poisson(2000 * (flat + 0.3 * line / line.sum()), (50, 1440))
    assert np.median(sparse) >= 0.8
    assert np.all(cross_validated(lined, LO, HI, 0.05)[1] == 0.05)
